import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, sandbox } from '../support/agent.js';
import { LAYOUT, makeScope } from '../support/cgroups.js';
import { containerId } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { GUEST, usuallyOn } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { measureWaits } from '../support/run-queue.js';
import { exitOf } from '../support/steps.js';
import { eventually } from '../support/wait.js';

const MIB = 2 ** 20;
const V2 = LAYOUT === 'v2';
const kprobes = () => fs.readFileSync('/sys/kernel/tracing/kprobe_events', 'latin1');

describe('the whole machine', () => {
  let agent;
  let events;
  let scope;
  before(async () => {
    scope = makeScope();
    agent = await Agent.start({ path: '/' }, ['--strict']);
    events = await agent.events();
  });
  after(async () => {
    await agent.stop();
    await scope.remove();
  });

  test('process events match the netlink proc connector', async (t) => {
    const connector = new Child([WORKLOAD, 'connector']);
    t.after(() => connector.stop());
    await connector.line();
    const setuid = `${temporaryFolder()}/setuid`;
    fs.copyFileSync(WORKLOAD, setuid);
    fs.chownSync(setuid, 3001, 3002);
    fs.chmodSync(setuid, 0o6755);
    const cgroup = scope.make('mixed');
    const script = `for i in 1 2 3; do ${WORKLOAD} identity & ${WORKLOAD} execs 5 & setsid -w ${setuid} rename hello; wait; done; kill -SEGV $$`;
    const shell = await cgroup.start('exec', 'sh', '-c', `ulimit -c 0; ${script}`).ended;
    await eventually('both sources', () =>
      [events.of('exit').map(({ process }) => process), connector.json.filter(({ kind }) => kind === 'exit')].every(
        (exits) => exits.some(({ pid }) => pid === shell.pid),
      ),
    );

    const values = {
      fork: (_, { ppid }) => [ppid, 0],
      exec: () => [0, 0],
      exit: ({ code, signal }) => [code, signal],
      uidChange: ({ newReal, newEffective }) => [newReal, newEffective],
      gidChange: ({ newReal, newEffective }) => [newReal, newEffective],
      sessionChange: () => [0, 0],
      commChange: ({ newComm }) => [newComm, 0],
      ptrace: ({ targetPid }) => [targetPid, 0],
      coredump: () => [0, 0],
    };
    const pids = new Set([shell.pid]);
    for (const {
      kind,
      pid,
      values: [parent],
    } of connector.json)
      if (kind === 'fork' && pids.has(parent)) pids.add(pid);
    const theirs = connector.json.filter(({ pid }) => pids.has(pid));
    const ours = events.all
      .filter(({ kind, process }) => kind in values && pids.has(process.pid))
      .map(({ kind, process, [kind]: payload }) => ({
        kind,
        pid: process.pid,
        values: values[kind](payload, process),
      }));
    const asLines = (list) => list.map((event) => JSON.stringify(event)).sort();
    assert.deepEqual(asLines(ours), asLines(theirs));
    assert.deepEqual([...new Set(theirs.map(({ kind }) => kind))].sort(), Object.keys(values).sort());
  });

  test('an OOM kill names the victim and the limit, and its counter starts at 0 and outlives the cgroup', async () => {
    const pod = scope.make('oom');
    pod.limitMemory(32 * MIB);
    const [whole, partial] = [1, 2].map((number) => pod.make(containerId(number)));
    const kills = async ({ path: id }) => {
      const scrape = await agent.scrape('oom', 'resources');
      return [scrape.get('cgwatch_oom_kills_total', { id }), scrape.get('container_oom_events_total', { id })];
    };
    assert.deepEqual(await kills(whole), [0, 0]);
    const hog = await whole.start('hog').ended;
    await whole.remove();
    const [{ child }] = (await events.during(partial, 'hogchild')).json;

    for (const [cgroup, pid] of [
      [whole, hog.pid],
      [partial, child],
    ]) {
      const [{ process, workload, oomKill }, ...more] = events.of('oomKill', cgroup);
      assert.deepEqual(
        [process.pid, process.executable, workload.containerId, more],
        [pid, WORKLOAD, cgroup.path.slice(-64), []],
      );
      assert.deepEqual(
        [oomKill.constraint, oomKill.limitBytes, oomKill.limitCgroupPath],
        ['OOM_CONSTRAINT_CGROUP', String(32 * MIB), pod.path],
      );
      for (const field of ['rssBytes', 'anonymousBytes', 'usageBytes'])
        assertNear(Number(oomKill[field]), 32 * MIB, 0.1, field);
      assert.deepEqual(await kills(cgroup), [1, 1]);
      assert.deepEqual((await exitOf(events, pid)).exit.killedBy, { source: 'SIGNAL_SOURCE_OOM_KILLER' });
    }
    assert.deepEqual(await kills(pod), [0, 0]);
  });

  test("a small victim's memory is the figure in its status file and the kernel's log", async () => {
    const cgroup = scope.make('small');
    cgroup.limitMemory(8 * MIB);
    const victim = cgroup.start('wait');
    await victim.line();
    fs.writeFileSync(`/proc/${victim.pid}/oom_score_adj`, '1000');
    const status = fs.readFileSync(`/proc/${victim.pid}/status`, 'latin1');
    await cgroup.start('exec', 'choom', '-n', '-500', WORKLOAD, 'hog').ended;
    const [{ process, oomKill }] = await events.wait('oomKill', cgroup);
    const [, counted] = /RssAnon:\s+(\d+)/.exec(status);
    assert.deepEqual([process.pid, Number(oomKill.anonymousBytes ?? 0)], [victim.pid, 1024 * counted]);
    // The log of 6.12 leaves out what each CPU holds back.
    if (GUEST !== '6.12' && GUEST !== 'rt')
      assert.match((await run(['dmesg'])).stdout, new RegExp(`Killed process ${victim.pid} .* anon-rss:${counted}kB`));
  });

  test("block requests match the cgroup's own counts for direct I/O", async () => {
    const cgroup = scope.make('direct');
    const device = fs.readFileSync('/sys/block/vda/dev', 'latin1').trim();
    // Newer kernels keep v1's counts only once a limit has been set.
    for (const operation of V2 ? [] : ['read', 'write'])
      cgroup.write(`blkio.throttle.${operation}_bps_device`, `${device} ${2 ** 40}`);
    await cgroup.run('direct', '/dev/vda', 300, 200);
    const scrape = await agent.scrape('block', 'resources');
    const labels = { id: cgroup.path, device: '/dev/vda' };
    const [line] = V2 ? cgroup.read('io.stat').match(new RegExp(`${device} .*`)) : [];
    for (const [operation, count, v1Name] of [
      ['read', 300, 'Read'],
      ['write', 200, 'Write'],
    ]) {
      const kernel = V2
        ? Number(new RegExp(`${operation[0]}ios=(\\d+)`).exec(line)[1])
        : cgroup.stat('blkio.throttle.io_serviced', `${device} ${v1Name}`);
      const ours = (name, extra) => scrape.get(`cgwatch_block_io_${name}`, { ...labels, operation, ...extra });
      assert.deepEqual(
        [kernel, ours('latency_seconds_count'), ours('latency_seconds_bucket', { le: '+Inf' })],
        [count, count, count],
      );
      assert.deepEqual([ours('bytes_total'), ours('errors_total')], [4096 * count, 0]);
      assert.ok(
        ours('latency_seconds_sum') > 0 &&
          ours('latency_seconds_sum') < events.of('exit', cgroup)[0].exit.durationSeconds,
      );
      assert.deepEqual(
        [
          scrape.get(`container_fs_${operation}s_total`, labels),
          scrape.get(`container_fs_${operation}s_bytes_total`, labels),
        ],
        [count, 4096 * count],
      );
    }
  });

  test('write-back is charged to the cgroup that dirtied the pages, and errors are counted', {
    skip: !V2 && 'v1 has no cgroup write-back',
  }, async () => {
    const cgroup = scope.make('buffered');
    const device = fs.openSync('/dev/vda', 'r');
    await cgroup.run('exec', 'dd', 'if=/dev/zero', 'of=/dev/vda', 'bs=1M', 'count=8', 'seek=100');
    fs.fsyncSync(device);
    fs.closeSync(device);
    // The harness makes this block unreadable.
    await cgroup.start('exec', 'dd', 'if=/dev/vda', 'of=/dev/null', 'bs=4k', 'count=1', 'skip=65280', 'iflag=direct')
      .ended;
    const scrape = await agent.scrape('block');
    const labels = { id: cgroup.path, device: '/dev/vda' };
    assert.equal(scrape.get('cgwatch_block_io_bytes_total', { ...labels, operation: 'write' }), 8 * MIB);
    assert.equal(scrape.get('cgwatch_block_io_errors_total', { ...labels, operation: 'read' }), 1);
  });

  test('the default probes add at most 60 series to a container that does a bit of everything', async () => {
    const cgroup = scope.make(containerId(3));
    for (const args of [
      ['identity'],
      ['tcp', '::1'],
      ['direct', '/dev/vda', 1, 1],
      ['unix_connect', 'stream', '@a', '@a'],
    ])
      await cgroup.run(...args);
    const own = (await agent.scrape())
      .of(cgroup.path)
      .filter(({ name, labelText }) => name.startsWith('cgwatch_') && !labelText.includes('/dev/vdb'));
    assert.ok(own.length > 45 && own.length <= 60, `${own.length} series`);
  });

  test("the root row has the machine's figures", async () => {
    const scrape = await agent.scrape();
    const total = 1024 * /MemTotal:\s+(\d+)/.exec(fs.readFileSync('/proc/meminfo', 'latin1'))[1];
    assert.equal(scrape.get('container_spec_memory_limit_bytes', { id: '/' }), total);
    const used = scrape.get('container_memory_working_set_bytes', { id: '/' });
    assert.ok(used > 50 * MIB && used < total);
    assert.ok(scrape.get('container_cpu_usage_seconds_total', { id: '/' }) > scope.cpuSeconds);
  });

  test('event times follow a step of the wall clock and keep their order', async () => {
    const cgroup = scope.make('clock');
    await events.during(cgroup, 'rename', 'before');
    for (const step of [3600, -3600]) {
      await run(['date', '-s', `@${(Date.now() / 1000 + step).toFixed(3)}`]);
      const start = Date.now();
      await events.during(cgroup, 'rename', `step${step}`);
      const time = Date.parse(events.of('commChange', cgroup).at(-1).time);
      assert.ok(time >= start - 10 && time <= Date.now());
    }
    assert.equal(await agent.metric('cgwatch_clock_steps_total'), 2);
  });

  test('threads whose IDs lead to one slot each have their own waits', async () => {
    fs.writeFileSync('/proc/sys/kernel/pid_max', '131072');
    const children = [];
    for (const pid of [40_000, 40_000 + 32_768]) {
      const cgroup = scope.make(`slot${pid}`);
      const child = await eventually(`PID ${pid}`, async () => {
        fs.writeFileSync('/proc/sys/kernel/ns_last_pid', String(pid - 1));
        const started = cgroup.start('compete', 0, 'spin');
        return started.pid === pid ? started : !(await started.stop());
      });
      children.push([cgroup, child]);
    }
    for (const { kernel, agent: ours } of await measureWaits(agent, children)) {
      assertNear(ours('cgwatch_runqueue_wait_seconds_sum'), kernel('seconds'), 0.05, 'the total wait');
    }
  });

  test('a reused PID is another process, whose child belongs to its own cgroup', async () => {
    const [first, second] = [scope.make('first'), scope.make('second')];
    const { pid } = await events.during(first, 'exec', 'sh', '-c', 'exit 0');
    await eventually('the PID to be reused', async () => {
      fs.writeFileSync('/proc/sys/kernel/ns_last_pid', String(pid - 1));
      return (await events.during(second, 'forks', 1)).pid === pid;
    });
    const [before] = events.of('exit', first);
    const now = await eventually('the second exit', () =>
      events.of('exit', second).find(({ process }) => process.pid === pid),
    );
    const { process: child } = events.of('fork', second).at(-1);
    assert.notEqual(now.process.id, before.process.id);
    assert.deepEqual([child.ppid, child.parentId, child.executable], [pid, now.process.id, WORKLOAD]);
  });
});

describe('fallbacks', usuallyOn('6.12'), () => {
  test("a kretprobe's misses are reported, a killed agent's entry is removed, and OOM kills are seen by every variant", async (t) => {
    const { scope, start } = sandbox(t);
    const limitOfKill = async (events, name) => {
      const cgroup = scope.make(name);
      cgroup.limitMemory(8 * MIB);
      const { pid } = await cgroup.start('hog').ended;
      const [{ process, oomKill }] = await events.wait('oomKill', cgroup);
      assert.equal(process.pid, pid);
      return oomKill.limitBytes;
    };
    const agent = await start([
      '--probes',
      'tcp,oom',
      '--probe-variant',
      'tcp=kretprobe,oom=kprobe',
      '--kretprobe-maxactive',
      '1',
    ]);
    const events = await agent.events();
    await scope.make('server').run('accepts', 500);
    await eventually('the gap', () => events.of('gap').some(({ gap }) => gap.reason === 'GAP_REASON_KRETPROBE'));
    const missed = await agent.metric('cgwatch_events_lost_total', { reason: 'kretprobe' });
    assert.deepEqual([events.of('tcpAccept').length + missed, missed > 0], [500, true]);
    assert.equal(await limitOfKill(events, 'kprobe'), String(8 * MIB));

    await agent.stop('SIGKILL');
    assert.match(kprobes(), /^r1:cgwatch\/inet_csk_accept/m);
    const next = await start(['--probes', 'oom', '--probe-variant', 'oom=tracepoint']);
    assert.equal(kprobes(), '');
    assert.equal(await limitOfKill(await next.events(), 'tracepoint'), undefined);
  });
});
