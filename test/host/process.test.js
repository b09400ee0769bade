import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, sandbox, sharedAgent } from '../support/agent.js';
import { makeScope } from '../support/cgroups.js';
import { ONCE_PER_KERNEL, sizeFor, usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

describe('processes', ONCE_PER_KERNEL, () => {
  const shared = sharedAgent(async (early) => {
    early.old = early.scope.make('old');
    early.elder = early.old.start('wait');
    await early.elder.line();
    return [];
  });

  test('execs appear once each in the JSON output and in the counter, and nothing from outside does', async (t) => {
    const { scope, agent, events } = shared;
    const outside = makeScope();
    t.after(() => outside.remove());
    const cgroup = scope.make('execs');
    const count = sizeFor(500, 50);
    const start = Date.now();
    const [parent] = await Promise.all([events.during(cgroup, 'execs', count), outside.run('execs', 20)]);

    const client = agent.command('events', '--output', 'json', '--from', 'oldest');
    t.after(() => client.stop());
    const isLast = (line) => line.includes(`"pid":${parent.pid},`) && line.includes('"exit":');
    await eventually('the output', () => client.lines.some(isLast));
    // Skipped hooks are counted for the whole machine, so such a gap can come at any time.
    const printed = client.json.filter(({ gap }) => gap?.reason !== 'GAP_REASON_RECURSION');
    assert.ok(printed.every(({ workload }) => workload.cgroupPath.startsWith(`${scope.path}/`)));
    const [execs, forks, exits] = ['exec', 'fork', 'exit'].map((kind) => printed.filter((event) => event[kind]));
    assert.deepEqual([execs.length, forks.length, exits.length], [count, count, count + 1]);
    const { id: cgroupId } = cgroup;
    for (const [index, { exec, process, workload, node, time }] of execs.entries()) {
      assert.deepEqual(exec.args, ['child', 'exit', String(index % 200), String(index)]);
      assert.deepEqual(
        [exec.filename, exec.argsTruncated, process.executable],
        ['/proc/self/exe', undefined, WORKLOAD],
      );
      assert.deepEqual([process.ppid, process.uid, process.tid, process.comm], [parent.pid, 0, process.pid, 'exe']);
      assert.deepEqual([process.parentId, node], [exits[count].process.id, os.hostname()]);
      assert.deepEqual(workload, { cgroupId, cgroupPath: cgroup.path });
      assert.deepEqual([forks[index].process.id, exits[index].process.id], [process.id, process.id]);
      assert.deepEqual([exits[index].exit.code, exits[index].exit.signal], [index % 200, 0]);
      assert.ok(Date.parse(time) >= start - 5 && Date.parse(time) <= Date.now());
    }
    assert.equal(new Set(execs.map(({ process }) => process.id)).size, count);

    const scrape = await agent.scrape('process');
    assert.equal(scrape.get('cgwatch_process_execs_total', { id: cgroup.path }), count);
    assert.equal(scrape.sum('cgwatch_process_execs_total'), count);
    assert.equal(scrape.get('cgwatch_process_exits_total', { id: cgroup.path }), count + 1);
  });

  test('a process with threads forks and exits once, with the status that wait() gives', async () => {
    const cgroup = shared.scope.make('threads');
    await shared.events.during(cgroup, 'threads', 20);
    assert.equal(shared.events.of('fork', cgroup).length, 20);
    const codes = shared.events.of('exit', cgroup).map(({ exit }) => exit.code);
    assert.deepEqual(codes, [...Array(20).fill(7), 0]);
  });

  test('a process from before the agent has its executable, and a kill its signal', async () => {
    await shared.elder.stop('SIGKILL');
    const [{ process, exit }] = await shared.events.wait('exit', shared.old);
    assert.deepEqual([process.pid, process.executable, exit.code, exit.signal], [shared.elder.pid, WORKLOAD, 0, 9]);
  });

  test('long arguments are cut and marked, and empty ones kept', async () => {
    const cgroup = shared.scope.make('long');
    await shared.events.during(cgroup, 'exec', WORKLOAD, 'exit', 0, '', 'x'.repeat(20_000));
    const [{ exec }] = shared.events.of('exec', cgroup);
    assert.deepEqual(exec.args.slice(1, 4), ['exit', '0', '']);
    assert.equal(exec.args.join(' ').length, 8192);
    assert.equal(exec.argsTruncated, true);
  });

  test('secrets are masked before they reach the log', async () => {
    const cgroup = shared.scope.make('secrets');
    await shared.events.during(cgroup, 'exec', WORKLOAD, 'exit', 0, '--password', 'hunter2', 'db://app:hunter2@host/x');
    assert.deepEqual(shared.events.of('exec', cgroup)[0].exec.args.slice(3), [
      '--password',
      '***',
      'db://app:***@host/x',
    ]);
  });

  test(
    'names that are not UTF-8 or hold quotes, newlines and escape codes stay text everywhere',
    usuallyOn(),
    async (t) => {
      const { scope, agent, events } = shared;
      const folder = temporaryFolder();
      // The process's name is the first 15 bytes, which end within a character.
      const program = `${folder}/\xff"\n\x1b[2J${'a'.repeat(7)}\xc3\xa9`;
      fs.copyFileSync(WORKLOAD, Buffer.from(program, 'latin1'));
      const names = {
        'q"\\\x1b[31m\xc3\xa9': 'q"\\\x1b[31mé',
        'b\xfe': 'b\\xFE',
        'b\xff': 'b\\xFF',
        'b\\xFF': 'b\\x5CxFF',
      };
      const [text, json] = ['text', 'json'].map((output) =>
        agent.command('events', '--output', output, '--from', 'oldest', '--cgroup', `${scope.path}/odd`),
      );
      t.after(() => Promise.all([text.stop(), json.stop()]));
      for (const name of Object.keys(names))
        await events.during(scope.make(`odd/${name}`), 'exec', program, 'exit', 0, '\x9b\xc2\x9b\r');

      const scrape = await agent.scrape();
      for (const shown of Object.values(names)) {
        const path = `${scope.path}/odd/${shown}`;
        const [{ exec, process }] = events.of('exec', { path });
        assert.equal(exec.filename, `${folder}/\\xFF"\n\x1b[2Jaaaaaaaé`);
        assert.equal(exec.args[3], '\\x9B\u009b\r');
        assert.equal(process.comm, '\\xFF"\n\x1b[2Jaaaaaaa\\xC3');
        assert.equal(scrape.get('cgwatch_process_execs_total', { id: path }), 1);
        assert.ok(scrape.get('container_cpu_usage_seconds_total', { id: path }) > 0);
        assert.equal((await agent.client.listCgroups({ path })).cgroups.length, 1);
      }
      await eventually(
        'both clients',
        () => text.stdout.match(/ code 0 /g).length === 4 && json.stdout.match(/"exit":/g).length === 4,
      );
      for (const { stdout } of [text, json]) assert.doesNotMatch(stdout, /(?!\n)\p{Cc}/u);
      assert.ok(text.lines.slice(1).every((line) => /^\d\d:\d\d:\d\d\.\d{3} \w+ /.test(line)));
      assert.equal(json.json.find(({ exec }) => exec).exec.args[3], '\\x9B\u009b\r');
    },
  );

  test(
    'a process keeps its ID across a restart of the agent, and arguments can stay in the kernel',
    usuallyOn(),
    async (t) => {
      const { scope, start } = sandbox(t);
      const first = await start(['--probes', 'cgroup']);
      const before = await first.events();
      const cgroup = scope.make('survivor');
      const survivor = cgroup.start('exec', 'sh', '-c', `read line; exec ${WORKLOAD} exit 0 hidden`);
      const [attach] = await before.wait('cgroupAttach', cgroup);
      await first.stop();

      const later = await (await start(['--probes', 'process', '--capture-args', 'false'])).events();
      survivor.go();
      const [{ process, exec }] = await later.wait('exec', cgroup);
      assert.equal(process.id, attach.process.id);
      assert.deepEqual([exec.filename, exec.args, exec.argsTruncated], [WORKLOAD, undefined, true]);
    },
  );

  test('an agent in a time namespace gives the same times and IDs', usuallyOn(), async (t) => {
    const { keep } = sandbox(t);
    const wrapper = ['unshare', '--time', '--boottime', '100000', '--monotonic', '5000'];
    const shifted = keep(await Agent.start(shared.scope, ['--probes', 'process'], { wrapper }));
    assert.match(fs.readFileSync(`/proc/${shifted.pid}/timens_offsets`, 'latin1'), /^boottime +100000 /m);
    assert.notEqual(fs.readlinkSync(`/proc/${shifted.pid}/ns/time`), fs.readlinkSync('/proc/self/ns/time'));
    const events = await shifted.events();
    const cgroup = shared.scope.make('shifted');
    const start = Date.now();
    await shared.events.during(cgroup, 'exit', 0);
    const [[plain], [{ time, process, exit }]] = [shared.events.of('exit', cgroup), await events.wait('exit', cgroup)];
    assert.ok(Date.parse(time) >= start - 5 && Date.parse(time) <= Date.now(), time);
    assert.equal(process.id, plain.process.id);
    assert.ok(exit.durationSeconds > 0 && exit.durationSeconds <= (Date.now() - start + 5) / 1000);
  });
});
