import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { Agent, CGWATCH, PATIENT, sandbox } from '../support/agent.js';
import { WITH_CONTROLLERS } from '../support/cgroups.js';
import { MockRuntime } from '../support/cri.js';
import { containerId, POD_SLICE } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { assertNumbered, kernelIds, killsAndUpgrades, OTHER_OBJECTS, resultOf, succession } from '../support/pins.js';
import { GUEST, HOST_ONLY, onlyOn, sizeFor, usuallyOn } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const FEW = ['--probes', 'process,cgroup'];
const EXECS = 'cgwatch_process_execs_total';
const gapsOf = (events) => events.of('gap').map(({ gap }) => gap);
const UNKNOWN = { reason: 'GAP_REASON_RESTART', count: '0', countUnknown: true };
const execsAndGaps = (events) => events.all.flatMap(({ exec, gap }) => exec?.args[3] ?? gap ?? []);
const execsIn = (events, cgroup) => events.of('exec', cgroup).map(({ exec }) => Number(exec.args[3]));

/** An agent with a client, in a box. */
async function pinned(t, ...flags) {
  const box = sandbox(t);
  const agents = await succession(box, ...flags);
  const agent = await agents.start();
  return { ...box, agents, agent, events: await agents.follow(agent) };
}

async function withRuntime(t) {
  const runtime = await new MockRuntime(`${temporaryFolder()}/containerd.sock`).start();
  const parts = await pinned(t, ...FEW, ...PATIENT, '--runtime-socket', runtime.socket);
  parts.keep(runtime);
  runtime.addPod(containerId(100), 'shop', 'web');
  const cgroupOf = (number) => parts.scope.make(`${POD_SLICE}/cri-containerd-${containerId(number)}.scope`);
  return { ...parts, runtime, cgroupOf };
}

describe('pins', () => {
  test('a numbered workload comes once and in order through kills and upgrades', async (t) => {
    const flags = GUEST ? FEW : ['--journal-dir', temporaryFolder()];
    await killsAndUpgrades(sandbox(t), { kills: sizeFor(8, 2), pauseMicroseconds: GUEST ? 50_000 : 2000, flags });
  });

  test('calls that are inside a hook at the moment of an upgrade are counted once', usuallyOn('newest'), async (t) => {
    const { scope, keep, agents, agent: first } = await pinned(t, '--probes', 'process', '--event-rate-limit', '10');
    const cgroup = scope.make('restless');
    const workloads = [1, 2].map(() => keep(cgroup.start('restless')));
    const signal = (name) => workloads.map((workload) => workload.process.kill(name));
    let agent = first;
    for (let generation = 2; generation < 2 + sizeFor(6, 2); generation++) {
      await agent.stop();
      // They would only slow the loading down. The hand-over comes a quarter of a second after the first pin.
      signal('SIGSTOP');
      const starting = agents.start('--event-rate-limit', 10 + generation);
      await eventually('the new pins', () => fs.existsSync(`${agents.pins}/generation-${generation}`), 20);
      signal('SIGCONT');
      agent = await starting;
    }
    let steps = 0;
    for (const workload of workloads) steps += (await resultOf(workload)).steps;
    const scrape = await agent.scrape('process');
    const counts = ['comm', 'uid'].map((what) =>
      scrape.get(`cgwatch_process_${what}_changes_total`, { id: cgroup.path }),
    );
    assert.deepEqual(counts, [steps, steps]);
  });

  test(
    'every probe is adopted and handed over, and cleanup leaves nothing in the kernel',
    usuallyOn('6.1-v1'),
    async (t) => {
      const { scope, agents, agent: first, events } = await pinned(t, '--probes', '+syscalls');
      const variants = async ({ client }) => (await client.getStatus()).probes;
      const [before, pins] = [await variants(first), agents.list().filter((name) => name.includes('/'))];
      await first.stop('SIGTERM');
      const second = await agents.start();
      assert.deepEqual([await variants(second), agents.list().filter((name) => name.includes('/'))], [before, pins]);
      await second.stop();
      const cgroup = scope.make('calls');
      await cgroup.run('syscalls', 1000);
      const third = await agents.start('--max-cgroups', '99');
      assert.deepEqual(await variants(third), before);
      assert.equal(
        (await third.scrape('syscalls')).get('cgwatch_syscalls_total', { id: cgroup.path, syscall: 'getppid' }),
        1000,
      );
      await events.wait('exit', cgroup);
      assert.deepEqual(gapsOf(events), []);

      const idsOf = (kind) =>
        [...pins, ...agents.list()].flatMap((name) => new RegExp(`/${kind}-.*?(\\d+)$`).exec(name)?.[1] ?? []);
      const ids = { prog: idsOf('program'), map: idsOf('map') };
      assert.ok(ids.prog.length > 20 && ids.map.length > 20);
      const refused = await agents.cleanup();
      assert.deepEqual([refused.status, /in use by a running agent/.test(refused.stderr)], [1, true]);
      const cleaning = agents.cleanup('--wait', '5m');
      await third.stop('SIGTERM');
      assert.deepEqual([(await cleaning).status, fs.existsSync(agents.pins)], [0, false]);
      for (const [kind, own] of Object.entries(ids))
        await eventually(`each ${kind} to go`, () => kernelIds(kind).then((left) => !own.some((id) => left.has(id))));
    },
  );

  test('kprobes that cannot be pinned make a restart a gap, and the tracepoints go on', onlyOn('5.10'), async (t) => {
    const { scope, agents, agent, events } = await pinned(
      t,
      '--probes',
      'process',
      '--probe-variant',
      'process=kprobe',
    );
    assert.match(agent.stderr, /cannot pin kprobes/);
    await agent.stop('SIGTERM');
    const cgroup = scope.make('meanwhile');
    await cgroup.run('execs', 3);
    await agents.start();
    await events.wait('gap');
    assert.deepEqual([gapsOf(events), execsIn(events, cgroup)], [[UNKNOWN], [0, 1, 2]]);
  });

  test(
    'kprobes and kretprobes that can be pinned go on, and an upgrade of the latter is a gap',
    onlyOn('6.1'),
    async (t) => {
      const variants = ['--probe-variant', 'process=kprobe,tcp=kretprobe'];
      const { scope, keep, agents, agent, events } = await pinned(t, '--probes', 'process,cgroup,tcp', ...variants);
      const cgroup = scope.make('numbered');
      const workload = keep(cgroup.start('numbered', 50_000));
      await events.wait('tcpAccept');
      await agent.stop('SIGTERM');
      const second = await agents.start();
      await assertNumbered(events, second, cgroup, await resultOf(workload));
      await second.stop();
      await (await agents.start('--max-cgroups', '99')).stop();
      await agents.cleanup();
      assert.doesNotMatch(fs.readFileSync('/sys/kernel/tracing/kprobe_events', 'latin1'), /cgwatch/);
    },
  );
});

describe('pins and the downtime', HOST_ONLY, () => {
  for (const [kind, flags] of Object.entries({
    'a restart': [],
    'an upgrade': [...OTHER_OBJECTS, '--max-cgroups', '99'],
  })) {
    test(
      `containers and processes that ended before ${kind} keep their names and figures`,
      WITH_CONTROLLERS,
      async (t) => {
        const { keep, agents, agent, events, runtime, cgroupOf } = await withRuntime(t);
        for (const [number, name] of Object.entries(['gone', 'old', 'brief']))
          runtime.addContainer(containerId(+number), containerId(100), name);
        const used = new Map();
        const end = async (cgroup) => {
          await cgroup.run('execs', 5);
          await cgroup.run('use', 50, 0);
          used.set(cgroup, await cgroup.finalCpuSeconds());
          await cgroup.remove();
        };
        const [gone, old] = [cgroupOf(0), cgroupOf(1)];
        const sleeper = keep(old.start('pause'));
        await end(gone);
        await events.wait('cgroupRemove', gone);
        await events.wait('cgroupAttach', old);
        await agent.scrape();
        await agent.stop('SIGTERM');
        await sleeper.stop();
        await end(old);
        runtime.containers.splice(0, 2);
        const brief = cgroupOf(2);
        await end(brief);

        const next = await agents.start(...flags);
        await events.wait('cgroupRemove', brief);
        await events.wait('cgroupRemove', old);
        const scrape = await next.scrape();
        for (const [cgroup, container] of [
          [gone, 'gone'],
          [old, 'old'],
          [brief, 'brief'],
        ]) {
          const labels = { id: cgroup.path, container, pod: 'web' };
          assertNear(scrape.get('container_cpu_usage_seconds_total', labels), used.get(cgroup), 0.02, container);
          assertNear(events.of('cgroupRemove', cgroup)[0].cgroupRemove.cpuSeconds, used.get(cgroup), 0.02, container);
          assert.equal(scrape.get(EXECS, labels), 5, container);
          assert.deepEqual(
            events.of('exec', cgroup).map(({ workload }) => workload.container),
            Array(5).fill(container),
          );
        }
        const exit = events.of('exit').find(({ process }) => process.pid === sleeper.pid);
        assert.deepEqual(
          [exit.workload.container, /\/workload$/.test(exit.process.executable), gapsOf(events)],
          ['old', true, []],
        );
      },
    );
  }

  test('events that were held for their names at a kill come once, named, though others had passed them', async (t) => {
    const { scope, agents, agent, events, runtime, cgroupOf } = await withRuntime(t);
    runtime.addContainer(containerId(2), containerId(100), 'known');
    await events.wait('cgroupCreate', cgroupOf(2));
    const [late, plain] = [cgroupOf(1), scope.make('plain')];
    await late.run('execs', 4);
    await events.during(plain, 'execs', 3);
    assert.deepEqual([execsIn(events, late), (await agent.metric('cgwatch_events_held')) > 0], [[], true]);
    await agent.stop();
    runtime.addContainer(containerId(1), containerId(100), 'late');
    await agents.start();
    await events.during(late, 'exit', 0);
    assert.deepEqual([execsIn(events, late), execsIn(events, plain), gapsOf(events)], [[0, 1, 2, 3], [0, 1, 2], []]);
    assert.deepEqual(new Set(events.of('exec', late).map(({ workload }) => workload.container)), new Set(['late']));
  });

  test('a ring that fills is a gap with an exact count, told once, and counters are exact', async (t) => {
    const {
      scope,
      agents,
      agent: first,
      events,
    } = await pinned(t, ...FEW, '--ring-size', '64KiB', '--event-rate-limit', '0');
    const cgroup = scope.make('storm');
    await events.wait('cgroupCreate', cgroup);
    let [agent, rounds] = [first, 0];
    for (const flags of [[], [], OTHER_OBJECTS, OTHER_OBJECTS]) {
      await agent.stop();
      await cgroup.run('renames', 5000);
      agent = await agents.start(...flags);
      rounds++;
      const accounted = () => events.all.length - events.of('gap').length + events.lost;
      // Besides, the cgroup was made once, and each round moves a process in and ends it.
      await eventually('the events', () => accounted() >= 1 + 5002 * rounds);
      assert.equal(accounted(), 1 + 5002 * rounds);
      assert.equal(await agent.metric('cgwatch_events_lost_total', { reason: 'ring_full' }), events.lost);
      assert.equal(
        (await agent.scrape('process')).get('cgwatch_process_comm_changes_total', { id: cgroup.path }),
        5000 * rounds,
      );
    }
    assert.deepEqual(new Set(gapsOf(events).map(({ reason }) => reason)), new Set(['GAP_REASON_RING_FULL']));
  });

  test("a restarted service's counters go on from those of its earlier cgroups", WITH_CONTROLLERS, async (t) => {
    const { scope, agents, agent: first, events } = await pinned(t, '--probes', 'process,cgroup,sched');
    let [agent, runs, used, preemptions] = [first, 0, 0, 0];
    for (const flags of [[], ['--max-cgroups', '99'], OTHER_OBJECTS, OTHER_OBJECTS]) {
      const service = scope.make('web.service');
      const id = service.path;
      await service.run('execs', 7);
      used += await service.finalCpuSeconds();
      await service.remove();
      await events.wait('cgroupRemove', service, ++runs);
      const waits = (await agent.scrape()).get('cgwatch_runqueue_wait_seconds_count', { id });
      await agent.stop();
      agent = await agents.start(...flags);
      const scrape = await agent.scrape();
      assert.deepEqual(
        [scrape.get(EXECS, { id }), scrape.get('cgwatch_runqueue_wait_seconds_count', { id })],
        [7 * runs, waits],
      );
      assertNear(scrape.get('container_cpu_usage_seconds_total', { id }), used, 0.05);
      assert.ok(waits > preemptions);
      preemptions = waits;
    }
  });

  test('probes and the scope can change, and what the old ones saw still comes', async (t) => {
    const { scope, keep, agents, agent, events } = await pinned(t, ...FEW);
    const inner = scope.make('inner');
    await agent.stop();
    const meanwhile = inner.make('meanwhile');
    await meanwhile.run('execs', 3);
    const narrow = await agents.start('--scope', inner.path, '--probes', 'none', '--probes', 'sched');
    await events.wait('exec', meanwhile, 3);
    await meanwhile.run('execs', 2);
    await narrow.stop();
    await agents.start();
    keep(meanwhile.start('execs', 1));
    await events.wait('exec', meanwhile, 4);
    assert.deepEqual([execsIn(events, meanwhile), gapsOf(events)], [[0, 1, 2, 0], []]);
  });

  test('programs go quiet after --pin-timeout, and a gap of unknown size says so', async (t) => {
    const { scope, agents, agent, events } = await pinned(t, ...FEW, '--pin-timeout', '1s');
    const cgroup = scope.make('app');
    await events.during(cgroup, 'execs', 1);
    await agent.stop('SIGTERM');
    await sleep(1100);
    await cgroup.run('execs', 5);
    const next = await agents.start('--pin-timeout', '1h');
    await events.during(cgroup, 'execs', 2);
    assert.deepEqual(execsAndGaps(events), ['0', UNKNOWN, '0', '1']);
    assert.equal((await next.scrape('process')).get(EXECS, { id: cgroup.path }), 3);
    assert.match(next.stderr, /longer than --pin-timeout/);
  });

  test('so they do while the agent stands still, and they wake with it', async (t) => {
    const { scope, agent, events } = await pinned(t, ...FEW, '--pin-timeout', '4s');
    const cgroup = scope.make('app');
    await agent.whileFrozen(async () => {
      await cgroup.run('execs', 1);
      await sleep(6100);
      await cgroup.run('execs', 5);
    });
    await events.wait('gap');
    await events.during(cgroup, 'execs', 2);
    assert.deepEqual(execsAndGaps(events), ['0', UNKNOWN, '0', '1']);
  });

  test('what an agent without the pins has put in the journal meanwhile does not come again', async (t) => {
    const journal = ['--journal-dir', temporaryFolder()];
    const { scope, start, agents, agent, events } = await pinned(t, ...FEW, ...journal);
    const cgroup = scope.make('app');
    await events.during(cgroup, 'execs', 1);
    await agent.stop('SIGTERM');
    const plain = await start([...FEW, ...journal]);
    await (await plain.events()).during(cgroup, 'execs', 2);
    await plain.stop('SIGTERM');
    await cgroup.run('execs', 3);
    await (await agents.start()).stop('SIGTERM');
    const { json } = await run([...CGWATCH, 'journal', 'read', journal[1], '--output', 'json']);
    const order = json.flatMap(({ exec, gap }) => exec?.args[3] ?? (gap ? 'gap' : []));
    assert.equal(order.join(' ').replace(/( gap)+/g, ' gap'), '0 gap 0 1 gap 0 1 2');
  });

  test(
    "a container's second run, wholly in the downtime, counts in the series for short containers",
    WITH_CONTROLLERS,
    async (t) => {
      const { agents, agent, events, runtime, cgroupOf } = await withRuntime(t);
      runtime.addContainer(containerId(1), containerId(100), 'app');
      const runOnce = async () => {
        const cgroup = cgroupOf(1);
        await cgroup.run('use', 50, 0);
        const cpuSeconds = await cgroup.finalCpuSeconds();
        await cgroup.remove();
        return cpuSeconds;
      };
      await runOnce();
      await events.wait('cgroupRemove');
      await agent.stop('SIGTERM');
      const used = await runOnce();
      const next = await agents.start();
      await next.scrape('containers');
      assertNear(
        (await next.scrape('containers')).get('cgwatch_container_cpu_seconds_total', { container: 'app' }),
        used,
        0.02,
      );
    },
  );
});

describe('the pin folder', HOST_ONLY, () => {
  const refusal = async (child) => [(await child.ended).status, child.stderr];

  test('a second agent is refused, and the first goes on', async (t) => {
    const { scope, agents, events } = await pinned(t, ...FEW);
    const [status, message] = await refusal(new Agent(scope, ['--pin-dir', `${agents.pins}/`]));
    assert.deepEqual([status, /in use by a running agent/.test(message)], [1, true], message);
    await events.during(scope.make('app'), 'execs', 2);
    assert.deepEqual([events.of('exec').length, gapsOf(events)], [2, []]);
  });

  test("one that is not on bpffs, is another's or is newer is refused, and nothing in it changes", async (t) => {
    const { scope, agents, agent } = await pinned(t, ...FEW);
    await agent.stop();
    const [plain, others] = [temporaryFolder(), `${agents.mount}/others`];
    fs.mkdirSync(others);
    fs.linkSync(`${agents.pins}/${agents.list().find((name) => name.includes('map-drops'))}`, `${others}/theirs`);
    fs.unlinkSync(`${agents.pins}/format`);
    fs.symlinkSync('cgwatch-pins-2', `${agents.pins}/format`);
    const before = agents.list();
    const causes = {
      [`${plain}/pins`]: /not on a BPF file system/,
      [others]: /holds theirs/,
      [agents.mount]: /a folder of its own/,
      [agents.pins]: /format 2/,
    };
    for (const [folder, cause] of Object.entries(causes)) {
      for (const child of [
        () => new Agent(scope, ['--pin-dir', folder]),
        () => new Child([...CGWATCH, 'cleanup', '--pin-dir', folder]),
      ]) {
        const [status, message] = await refusal(child());
        assert.deepEqual([status, cause.test(message)], [1, true], message);
      }
    }
    assert.match((await refusal(new Agent(scope, ['--pin-dir', `${agents.mount}/a.b`])))[1], /no dot/);
    assert.deepEqual([agents.list(), fs.readdirSync(others), fs.readdirSync(plain)], [before, ['theirs'], []]);
  });

  test('whichever pin is lost, the next agent works, and nothing is missed without a gap', async (t) => {
    const { scope, agents, agent: first, events } = await pinned(t, ...FEW);
    let agent = first;
    for (const part of [
      'link-',
      'map-events',
      'map-cgroup_events',
      'manifest',
      'duty',
      'progress',
      'history',
      'records',
      'memory',
    ]) {
      await agent.stop();
      const gaps = events.of('gap').length;
      for (const name of agents.list().filter((name) => name.includes(part))) fs.unlinkSync(`${agents.pins}/${name}`);
      const cgroup = scope.make(part);
      await cgroup.run('execs', 1);
      agent = await agents.start();
      await events.during(cgroup, 'execs', 2);
      const isHarmless = ['history', 'records', 'memory'].includes(part);
      const isMissed = ['link-', 'map-events', 'manifest'].includes(part);
      assert.deepEqual(execsIn(events, cgroup), isMissed ? [0, 1] : [0, 0, 1], part);
      assert.deepEqual(gapsOf(events).slice(gaps), isHarmless ? [] : [UNKNOWN], part);
    }
    assert.equal(agents.list().filter((name) => /^generation-\d+$/.test(name)).length, 1);
  });

  test('an agent whose pins are deleted goes on and says so, and the next one begins with a gap', async (t) => {
    const { scope, agents, agent: first, events } = await pinned(t, ...FEW);
    await first.stop();
    const agent = await agents.start();
    assert.equal(await agent.metric('cgwatch_pins_intact'), 1);
    for (const name of fs.readdirSync(agents.pins))
      fs.rmSync(`${agents.pins}/${name}`, { recursive: true, force: true });
    await eventually(
      'the warning',
      async () => /was removed/.test((await agent.client.getStatus()).warnings.join()),
      500,
    );
    const cgroup = scope.make('app');
    await events.during(cgroup, 'execs', 2);
    assert.deepEqual(
      [execsIn(events, cgroup), gapsOf(events), await agent.metric('cgwatch_pins_intact')],
      [[0, 1], [], 0],
    );
    await agent.stop('SIGTERM');
    await agents.start();
    await events.wait('gap');
    assert.deepEqual(gapsOf(events), [UNKNOWN]);
  });

  test("another's object in the place of a pin is neither used nor removed", async (t) => {
    const { scope, agents, agent, events } = await pinned(t, ...FEW);
    await agent.stop();
    const [ring, stranger] = ['map-events', 'map-drafts'].map((part) =>
      agents.list().find((name) => name.includes(part)),
    );
    fs.renameSync(`${agents.pins}/${stranger}`, `${agents.pins}/${ring}`);
    const next = await agents.start();
    await events.during(scope.make('app'), 'execs', 1);
    assert.deepEqual(gapsOf(events), [UNKNOWN]);
    await next.stop();
    const { status, stderr } = await agents.cleanup();
    assert.deepEqual([status, stderr.includes(ring), agents.list()], [1, true, ['format', 'generation-1', ring]]);
  });
});
