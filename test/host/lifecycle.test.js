import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { projectFile, WORKLOAD } from '../harness/paths.js';
import { Agent, CGWATCH, httpGet, sandbox } from '../support/agent.js';
import { kernelHas } from '../support/kernel.js';
import { GUEST, HOST_ONLY, usuallyOn } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const withCapabilities = (...names) => [
  'setpriv',
  `--bounding-set=${['-all', ...names.map((name) => `+${name}`)]}`,
  '--inh-caps=-all',
];

/** The IDs of the BPF objects of a type that a process has open. */
function heldIds(pid, type) {
  const infos = fs
    .readdirSync(`/proc/${pid}/fdinfo`)
    .map((fd) => fs.readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'latin1'));
  return infos.flatMap((info) => new RegExp(`^${type}_id:\\s+(\\d+)`, 'm').exec(info)?.[1] ?? []).map(Number);
}

async function assertRefuses(agent, status, message) {
  await agent.ended;
  assert.equal(agent.status, status, agent.stderr);
  assert.match(agent.stderr, /^cgwatch: [^\n]+\n$/);
  assert.match(agent.stderr, message);
}

describe('starting and stopping', () => {
  test(
    'with few capabilities and one broken probe the rest work, and after kill -9 nothing is left',
    usuallyOn('6.1-v1'),
    async (t) => {
      const { scope, start } = sandbox(t);
      const objects = temporaryFolder();
      fs.cpSync(projectFile('dist/bpf'), objects, { recursive: true });
      // Under another licence, the kernel refuses the helpers that the program calls.
      for (const file of ['unix', 'direct/unix', 'direct/tcp'].map((name) => `${objects}/${name}.bpf.o`))
        fs.writeFileSync(file, fs.readFileSync(file, 'latin1').replace('Dual MIT/GPL\0', 'Not the GPL.\0'), 'latin1');
      const agent = await start(['--bpf-objects', objects], {
        wrapper: withCapabilities('bpf', 'perfmon', 'sys_resource'),
      });

      const scrape = await agent.scrape('agent');
      const failed = scrape.all('cgwatch_probe_part_attached').filter(({ value }) => value === 0);
      assert.deepEqual(
        failed.map(({ labels }) => labels),
        [{ probe: 'unix', part: 'connect', variant: 'none' }],
      );
      assert.deepEqual(
        [scrape.get('cgwatch_probe_attached', { probe: 'unix' }), scrape.sum('cgwatch_probe_attached')],
        [0, 10],
      );
      if (GUEST) assert.equal(scrape.get('cgwatch_probe_attached', { probe: 'tcp', variant: 'fexit' }), 1);
      assert.match(
        agent.log.find(({ level, probe }) => level === 'error' && probe === 'unix').reason,
        /verifier rejected it: .*GPL/,
      );
      assert.deepEqual(
        agent.rejectedObjects,
        kernelHas('bpf_rdonly_cast') ? ['direct/tcp', 'direct/unix', 'unix'] : ['unix'],
      );
      const cgroup = scope.make('work');
      const events = await agent.events();
      await events.during(cgroup, 'tcp', '127.0.0.1');
      assert.equal(events.of('tcpAccept', cgroup).length, 1);

      const held = { prog: heldIds(agent.pid, 'prog'), map: heldIds(agent.pid, 'map') };
      const stillThere = async (type) =>
        (await run([WORKLOAD, 'bpf_ids', type])).json.filter((id) => held[type].includes(id));
      assert.ok((await stillThere('prog')).length > 15 && (await stillThere('map')).length > 15);
      await agent.stop('SIGKILL');
      for (const type of ['prog', 'map'])
        await eventually(`each ${type} to go`, async () => (await stillThere(type)).length === 0);
    },
  );

  test(
    'the socket is private, a live one is kept, a stale one replaced, and SIGTERM ends cleanly',
    HOST_ONLY,
    async (t) => {
      const { scope, start } = sandbox(t);
      const none = ['--probes', 'none'];
      const first = await start(none);
      const { socket } = first;
      assert.equal(fs.statSync(socket).mode & 0o777, 0o600);
      await assertRefuses(new Agent(scope, none, { socket }), 1, /--grpc-listen.*in use/);
      await assertRefuses(
        new Agent(scope, [...none, '--metrics-listen', first.ready.metrics]),
        1,
        /--metrics-listen.*in use/,
      );
      assert.equal((await first.client.getStatus()).scope, scope.path);
      await first.stop('SIGKILL');
      assert.ok(fs.existsSync(socket));

      const second = await start([], { socket });
      for (const path of ['/', '/healthz', '/readyz']) assert.equal((await httpGet(second.url + path)).status, 200);
      await second.events();
      await second.stop('SIGTERM');
      assert.deepEqual([second.status, fs.existsSync(socket), second.stdout], [0, false, '']);
      fs.writeFileSync(socket, 'precious');
      await assertRefuses(new Agent(scope, none, { socket }), 1, /not a socket/);
      assert.equal(fs.readFileSync(socket, 'utf8'), 'precious');
      await assertRefuses(second.command('events'), 1, /no agent answers at unix:/);
    },
  );

  test(
    'without BPF it serves resource metrics and says so, and with --strict it names the cause',
    HOST_ONLY,
    async (t) => {
      const { scope, start } = sandbox(t);
      const hideBtf = ['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none /sys/kernel/btf && exec "$@"', '-'];
      await assertRefuses(
        new Agent(scope, ['--strict'], { wrapper: withCapabilities('bpf') }),
        1,
        /lacks CAP_PERFMON; grant/,
      );
      await assertRefuses(new Agent(scope, ['--strict'], { wrapper: hideBtf }), 1, /no BTF.*--btf/);
      await assertRefuses(new Agent(scope, ['--strict', '--btf', '/dev/null']), 1, /cannot read BTF from \/dev\/null/);
      await assertRefuses(
        new Agent(scope, ['--strict', '--libbpf', 'libnothing.so']),
        1,
        /cannot load libbpf.*install libbpf/,
      );
      await assertRefuses(new Agent({ path: `${scope.path}/nowhere` }), 2, /--scope: there is no cgroup/);
      await assertRefuses(new Agent(scope, ['--cgroup-root', temporaryFolder()]), 1, /no cgroup file system/);

      const agent = await start([], { wrapper: withCapabilities() });
      assert.match(agent.log.find(({ level }) => level === 'error').msg, /BPF is unavailable/);
      const cgroup = scope.make('later');
      await cgroup.run('use', 20, 0);
      const scrape = await agent.scrape();
      assert.ok(scrape.get('container_cpu_usage_seconds_total', { id: cgroup.path }) >= 0.02);
      assert.deepEqual([scrape.sum('cgwatch_probe_attached'), scrape.all('cgwatch_process_execs_total')], [0, []]);

      const btf = `${temporaryFolder()}/vmlinux`;
      fs.writeFileSync(btf, fs.readFileSync('/sys/kernel/btf/vmlinux'));
      const supplied = await start(['--btf', btf, '--probes', 'process', '--verifier-log', '1'], { wrapper: hideBtf });
      const events = await supplied.events();
      await events.during(cgroup, 'execs', 1);
      assert.deepEqual(events.of('exec')[0].exec.args, ['child', 'exit', '0', '0']);
      assert.match(supplied.stderr, /prog 'on_exec'.*PROG LOAD LOG[\s\S]*processed \d+ insns/);
    },
  );

  test('doctor names each variant, or why there is none and what to change', HOST_ONLY, async (t) => {
    const { scope } = sandbox(t);
    const doctor = (wrapper, ...args) =>
      new Child([...wrapper, ...CGWATCH, 'doctor', '--scope', scope.path, '--runtime-socket', 'none', ...args]).ended;
    const healthy = await doctor([]);
    assert.equal(healthy.status, 0, healthy.stdout);
    assert.match(healthy.stdout, /^process +life +tracepoint +exec fork exit$/m);
    assert.match(healthy.stdout, /^syscalls +calls +off/m);
    const crippled = await doctor(withCapabilities('perfmon'), '--output', 'json');
    const [accept] = crippled.json[0].probes.find(({ name }) => name === 'tcp').parts;
    assert.deepEqual([crippled.status, accept.variant, accept.kinds], [1, '', ['tcpAccept']]);
    assert.deepEqual(accept.rejected[0], {
      variant: 'fexit',
      reason: 'this process lacks CAP_BPF',
      advice: 'grant what is missing',
    });
  });

  test('collect[] and exclude[] choose groups, and a removed scope is not ready', HOST_ONLY, async (t) => {
    const { scope, keep } = sandbox(t);
    const inner = scope.make('inner');
    const agent = keep(await Agent.start(inner));
    const body = async (query) => (await httpGet(`${agent.url}/metrics?${query}`)).body;
    assert.deepEqual((await body('collect[]=resources')).match(/^(?!#|container_|machine_).+/gm), null);
    assert.doesNotMatch(await body('exclude%5B%5D=resources&exclude[]=tcp'), /^(container_|machine_|cgwatch_tcp)/m);
    assert.match(await body('collect[]=tcp&collect[]=agent'), /^cgwatch_tcp_accepts_total[\s\S]*^cgwatch_build_info/m);
    const wrong = await httpGet(`${agent.url}/metrics?collect[]=cpu`);
    assert.deepEqual([wrong.status, /"cpu".*resources, process/.test(wrong.body)], [400, true]);
    await inner.remove();
    await eventually('readiness to fail', async () => (await httpGet(`${agent.url}/readyz`)).status === 503);
  });
});
