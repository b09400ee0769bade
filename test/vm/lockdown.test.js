// Lockdown lasts until the next boot, so this file runs last.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { before, describe, test } from 'node:test';
import { CGWATCH, sandbox } from '../support/agent.js';
import { deepPrograms } from '../support/deep-programs.js';
import { answer, query } from '../support/dns-messages.js';
import { kernelHas } from '../support/kernel.js';
import { usuallyOn } from '../support/places.js';
import { Child, run } from '../support/processes.js';

const READS_DIRECTLY = kernelHas('bpf_rdonly_cast');

describe('lockdown=confidentiality', usuallyOn('6.1', 'newest'), () => {
  before(async () => {
    await run(['mount', '-t', 'securityfs', 'none', '/sys/kernel/security']);
    fs.writeFileSync('/sys/kernel/security/lockdown', 'confidentiality');
  });

  test('leaves every probe working', { skip: !READS_DIRECTLY && 'needs bpf_rdonly_cast' }, async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start(['--strict', '--hook-copies', '1']);
    const events = await agent.events();
    const cgroup = scope.make(`${'long-'.repeat(40)}name`);
    const program = deepPrograms().at(-1);
    await events.during(cgroup, 'exec', program, 'tcp', '::1');
    await events.during(cgroup, 'unix_connect', 'stream', '@locked', '@locked');
    await events.during(cgroup, 'rename', 'locked');
    await events.during(cgroup, 'bpf', 'blink');
    const exchange = [query('locked.test'), answer('locked.test', 'A', [['A', [192, 0, 2, 1]]])];
    await events.during(cgroup, 'exchange', '::1', 'paged', 0, ...exchange.map((message) => message.toString('hex')));
    await events.during(cgroup, 'direct', '/dev/vda', 5, 0);

    const [{ process, exec }] = events.of('exec', cgroup);
    assert.deepEqual([process.executable, exec.filename, exec.args], [program, program, [program, 'tcp', '::1']]);
    const only = (kind) => events.of(kind, cgroup).at(-1)[kind];
    assert.deepEqual(
      [
        only('tcpAccept').remoteAddress,
        only('unixConnect').path,
        only('commChange').newComm,
        only('bpfProgramLoad').name,
        only('dnsQuery').answers,
      ],
      ['::1', '@locked', 'locked', 'blink', ['192.0.2.1']],
    );
    const labels = { id: cgroup.path, device: '/dev/vda', operation: 'read' };
    assert.equal((await agent.scrape('block')).get('cgwatch_block_io_bytes_total', labels), 5 * 4096);
    assert.equal((await agent.client.getStatus()).cgroupSource, 'iterator');
  });

  test('is named as the cause', { skip: READS_DIRECTLY && 'the probes load here' }, async (t) => {
    const { scope } = sandbox(t);
    const flags = ['--scope', scope.path, '--runtime-socket', 'none', '--probes', 'process,unix'];
    const { status, stdout, stderr } = await new Child([...CGWATCH, 'doctor', ...flags]).ended;
    assert.equal(status, 1);
    assert.match(stdout, /lockdown=confidentiality[\s\S]*boot with lockdown=integrity/);
    assert.doesNotMatch(stdout + stderr, /report this/);
  });
});
