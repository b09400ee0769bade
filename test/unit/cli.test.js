import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import stringWidth from 'string-width';
import { RUN_FLAGS } from '../../dist/agent/config.js';
import { fit } from '../../dist/cli/top/table.js';
import { resolveFlags } from '../../dist/common/flags.js';
import { packageVersion } from '../../dist/common/package.js';
import { quantile } from '../../dist/common/quantile.js';
import { CGWATCH } from '../support/agent.js';
import { Child, run } from '../support/processes.js';
import { fc, holds } from '../support/property.js';

const resolve = (given, environment = {}) => resolveFlags(RUN_FLAGS, given, environment);

describe('flags', () => {
  test('sizes, durations, addresses and switches come from flags, then variables, then defaults', () => {
    const environment = {
      CGWATCH_RING_SIZE: '1MiB',
      CGWATCH_EXITED_RETENTION: '1m30s',
      CGWATCH_STRICT: 'false',
      CGWATCH_GRPC_LISTEN: 'unix:///a,[::1]:9',
    };
    const { ringSize, exitedRetention, strict, grpcListen, replaySize, scope } = resolve(
      { ringSize: ['64KiB'], scope: ['a//b/'] },
      environment,
    );
    assert.deepEqual(
      [ringSize, exitedRetention, strict, replaySize, scope],
      [65_536, 90_000, false, 16 * 2 ** 20, '/a/b'],
    );
    assert.deepEqual(grpcListen, [{ path: '/a' }, { host: '::1', port: 9 }]);
  });

  test('--probes replaces or changes the default', () => {
    const names = (list) =>
      resolve({ probes: list && [list] })
        .probes.map(({ name }) => name)
        .join(' ');
    assert.equal(names(), 'process cgroup namespace tcp dns drops unix oom bpf sched block');
    assert.equal(names('-tcp,-unix,-namespace,+syscalls'), 'process cgroup dns drops oom bpf sched block syscalls');
    assert.deepEqual([names('tcp,process'), names('none')], ['process tcp', '']);
  });

  test('a wrong flag or value exits 2 with one line that names it', async () => {
    // The missing scope keeps a regression here from starting an agent.
    const agent = ['run', '--scope', '/no/such/cgroup', '--runtime-socket', 'none'];
    const mistakes = [
      ['--ring-size', [...agent, '--ring-size', '100KiB']],
      ['--replay-size', [...agent, '--replay-size', '16MB']],
      ['--probes', [...agent, '--probes', 'tpc']],
      ['--probe-variant', [...agent, '--probe-variant', 'tcp=magic']],
      ['--exited-retention', [...agent, '--exited-retention', '30']],
      ['--name-wait', [...agent, '--name-wait', '11s']],
      ['--metrics-listen', [...agent, '--metrics-listen', '9847']],
      ['--grpc-plaintext', [...agent, '--grpc-listen', '127.0.0.1:0']],
      ['--grpc-tls-key', [...agent, '--grpc-tls-cert', 'cert.pem']],
      ['--redact-pattern', [...agent, '--redact-pattern', '(']],
      ['--scoep', [...agent, '--scoep', '/']],
      ['CGWATCH_MAX_CGROUPS', agent, { CGWATCH_MAX_CGROUPS: 'many' }],
      ['--kind', ['events', '--server', 'unix:/nonexistent', '--kind', 'exce']],
      ['--from', ['events', '--server', 'unix:/nonexistent', '--from', 'then\n']],
      ['evnets', ['evnets']],
    ];
    for (const [name, args, env] of mistakes) {
      const { status, stderr, stdout } = await new Child([...CGWATCH, ...args], { env }).ended;
      assert.deepEqual(
        [status, stdout, stderr.includes(name), /^cgwatch: [^\n]+\n$/.test(stderr)],
        [2, '', true, true],
        stderr,
      );
    }
  });

  test('--version and --help', async () => {
    assert.equal((await run([...CGWATCH, '--version'])).stdout, `${packageVersion()}\n`);
    assert.match((await run([...CGWATCH, '--help'])).stdout, /run .*events .*top .*cgroups .*doctor/s);
  });
});

describe("top's arithmetic", () => {
  test('a quantile is interpolated within its bucket', () => {
    const bounds = [1, 3];
    const quantiles = [
      [10, 0, 0],
      [0, 10, 0],
      [1, 1, 98],
      [0, 0, 0],
    ].map((counts) => quantile(0.5, { bounds, counts }));
    assert.deepEqual(quantiles, [0.5, 2, 3, undefined]);
  });

  test('any name fills exactly its column', () => {
    holds(
      fc.string({ unit: fc.constantFrom('a', '漢', '😀', '\x1b', 'é'), maxLength: 60 }),
      fc.integer({ min: 1, max: 40 }),
      (name, width) => {
        assert.equal(stringWidth(fit(name, width)), width);
      },
    );
  });
});
