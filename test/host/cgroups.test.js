import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { CgroupOrder } from '../../dist/client/index.js';
import { projectFile, WORKLOAD } from '../harness/paths.js';
import { httpGet, sandbox, sharedAgent } from '../support/agent.js';
import { Cgroup, CHARGED_AHEAD, HIERARCHIES, LAYOUT, WITH_CONTROLLERS } from '../support/cgroups.js';
import { containerId } from '../support/fixtures.js';
import { HAS_CGROUP_ITERATOR } from '../support/kernel.js';
import { assertNear } from '../support/metrics.js';
import { HOST_ONLY, sizeFor, usuallyOn } from '../support/places.js';
import { run } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const MIB = 2 ** 20;
const paths = ({ cgroups }) => cgroups.map(({ workload }) => workload.cgroupPath);
const inBulk = (verb, parent, count, name = 'c%25d') =>
  run([WORKLOAD, 'cgroups', verb, `${parent.folders[0]}/${name}`, count]);

describe('cgroups', () => {
  const shared = sharedAgent(() => ['--probes', 'process,cgroup']);

  test('create, attach and remove each give an event with the ID, the path and the process', async () => {
    const { scope, events } = shared;
    const cgroup = scope.make('brief');
    const workload = { cgroupId: cgroup.id, cgroupPath: cgroup.path };
    const { pid } = await cgroup.run('exit', 0);
    await cgroup.remove();
    await events.wait('cgroupRemove', cgroup);
    const seen = events.all.filter((event) => event.workload.cgroupPath === cgroup.path);
    assert.deepEqual(
      seen.map((event) => [event.kind, event.process.pid, event.workload]),
      [
        ['cgroupCreate', process.pid, workload],
        ['cgroupAttach', pid, workload],
        ['exit', pid, workload],
        ['cgroupRemove', process.pid, workload],
      ],
    );
  });

  test('ListCgroups walks in every order', async () => {
    const { scope, agent } = shared;
    const top = scope.make('tree');
    const leaf = top.make('a/y');
    for (const name of ['b', 'a/x']) top.make(name);
    const list = async (path, order) =>
      paths(await agent.client.listCgroups({ path, order })).map((found) => found.slice(scope.path.length));
    assert.deepEqual(await list(top.path), ['/tree', '/tree/a', '/tree/a/x', '/tree/a/y', '/tree/b']);
    assert.deepEqual(await list(top.path, CgroupOrder.POST), ['/tree/a/x', '/tree/a/y', '/tree/a', '/tree/b', '/tree']);
    assert.deepEqual(await list(leaf.path, CgroupOrder.ANCESTORS), ['/tree/a/y', '/tree/a', '/tree', '']);
    assert.deepEqual(paths(await agent.client.listCgroups({ id: BigInt(leaf.id), order: CgroupOrder.SELF })), [
      leaf.path,
    ]);
    await assert.rejects(list('/nowhere'), { code: 5, message: /no cgroup \/nowhere/ });
  });

  test('the command draws a tree', HOST_ONLY, async () => {
    const top = shared.scope.make('drawn');
    for (const name of ['a/y', 'b', 'a/x']) top.make(name);
    const { lines } = await shared.agent.command('cgroups', top.path).succeeded();
    assert.deepEqual(
      lines.map((line) => line.replace(/^\S+ +/, '').replace(/ +WORKLOAD/, '')),
      ['CGROUP', top.path, '├─a', '│ ├─x', '│ └─y', '└─b'],
    );
  });

  test("ListCgroups shows a container's namespaces and its own view of its PID", async () => {
    const cgroup = shared.scope.make(`docker/${containerId(1)}`);
    const outer = cgroup.start('exec', 'unshare', '--pid', '--net', '--fork', WORKLOAD, 'wait');
    await outer.line();
    const [{ process: inner }] = await shared.events.wait('fork', cgroup);
    new Cgroup(shared.scope.make('aside').path).folders.forEach((folder) => {
      fs.writeFileSync(`${folder}/cgroup.procs`, String(outer.pid));
    });
    const [listed] = (await shared.agent.client.listCgroups({ path: cgroup.path, includeNamespaces: true })).cgroups;
    assert.deepEqual([listed.pid, listed.namespacePid, inner.namespacePid], [inner.pid, 1, 1]);
    for (const type of ['net', 'pid', 'mnt', 'user'])
      assert.equal(listed.namespaces[type], fs.statSync(`/proc/${inner.pid}/ns/${type}`).ino);
  });

  for (const order of LAYOUT === 'v2' ? ['in one hierarchy'] : ['tracked hierarchy first', 'tracked hierarchy last']) {
    test(
      `a container that lives 100 ms between scrapes keeps its CPU time and peak memory, removed ${order}`,
      WITH_CONTROLLERS,
      async () => {
        const { scope, agent, events } = shared;
        const parent = scope.make(order.replaceAll(' ', '-'));
        const container = parent.make(`crio-${containerId(2)}.scope`);
        await container.make('container').run('use', 100, 50);
        // Reading the container's own files first would do the agent's work for it, so the parent is the oracle.
        await container.remove(order.endsWith('last') ? container.folders.reverse() : container.folders);
        const [{ cgroupRemove }] = await events.wait('cgroupRemove', container);
        assertNear(cgroupRemove.cpuSeconds, parent.cpuSeconds, 0.05, 'the final CPU time');
        assertNear(Number(cgroupRemove.peakMemoryBytes), 50 * MIB, 0.05, 'the peak');

        const scrape = await agent.scrape();
        const id = container.path;
        assertNear(scrape.get('container_cpu_usage_seconds_total', { id }), parent.cpuSeconds, 0.05);
        assertNear(scrape.get('container_memory_max_usage_bytes', { id }), 50 * MIB, 0.05);
        assert.equal(scrape.get('cgwatch_process_exits_total', { id }), 1);
        const gauges = scrape.of(id).filter(({ name }) => scrape.types.get(name) === 'gauge');
        assert.deepEqual(
          gauges.map(({ name }) => name),
          ['container_memory_max_usage_bytes'],
        );
      },
    );
  }

  test('counters go on when a service restarts at the same path', async () => {
    const { scope, agent } = shared;
    let total = 0;
    for (const round of [1, 2, 3]) {
      const service = scope.make('web.service');
      await service.run('use', 30, 0);
      total += await service.finalCpuSeconds();
      if (round < 3) await service.remove();
      const scrape = await agent.scrape();
      assertNear(scrape.get('container_cpu_usage_seconds_total', { id: service.path }), total, 0.05);
      assert.equal(scrape.get('cgwatch_process_exits_total', { id: service.path }), round);
    }
  });

  test('a renamed v1 cgroup is listed under its new name', {
    skip: LAYOUT !== 'v1' && 'only v1 can rename',
  }, async () => {
    const old = shared.scope.make('rename/old', { hierarchies: [HIERARCHIES[0]] });
    const renamed = old.path.replace(/old$/, 'new');
    await shared.events.wait('cgroupCreate', old);
    fs.renameSync(old.folders[0], HIERARCHIES[0].folder + renamed);
    assert.deepEqual(paths(await shared.agent.client.listCgroups({ path: `${shared.scope.path}/rename` })).slice(1), [
      renamed,
    ]);
  });

  test("thousands of existing cgroups are all listed, and CPU and memory agree with the kernel's files", {
    skip: WITH_CONTROLLERS.skip || usuallyOn('6.1').skip,
  }, async (t) => {
    const { scope, start } = sandbox(t);
    const count = sizeFor(5000, 400);
    const many = scope.make('many');
    const busy = [1, 2, 3].map((number) => scope.make(`busy${number}`));
    await inBulk('make', many, count, 'a-name-long-enough-to-make-the-rows-outgrow-their-first-ring-%25d');
    for (const [index, cgroup] of busy.entries())
      await cgroup.start('use', 20 * (index + 1), 16 * (index + 1), 'wait').line();
    const agent = await start(['--probes', 'cgroup']);
    assert.equal((await agent.client.getStatus()).cgroupSource, HAS_CGROUP_ITERATOR ? 'iterator' : 'directories');

    const listed = (await agent.client.listCgroups({ path: many.path })).cgroups.slice(1);
    assert.equal(new Set(listed.map(({ workload }) => workload.cgroupPath)).size, count);
    for (const { workload } of listed.filter((_, index) => index % 50 === 0))
      assert.equal(String(workload.cgroupId), new Cgroup(workload.cgroupPath).id);
    const { body } = await httpGet(`${agent.url}/metrics?collect[]=resources`);
    assert.equal(body.split('\ncontainer_last_seen{').length - 1, count + 5);
    for (const cgroup of busy) {
      const value = (name) => Number(new RegExp(`\\n${name}{container="",id="${cgroup.path}".* (.*)`).exec(body)[1]);
      const inactive = cgroup.stat('memory.stat', LAYOUT === 'v2' ? 'inactive_file' : 'total_inactive_file');
      assertNear(value('container_cpu_usage_seconds_total'), cgroup.cpuSeconds, 0.01);
      assertNear(value('container_memory_usage_bytes'), cgroup.memoryBytes, 0, 'usage', CHARGED_AHEAD);
      assertNear(
        value('container_memory_working_set_bytes'),
        cgroup.memoryBytes - inactive,
        0,
        'working set',
        CHARGED_AHEAD,
      );
    }
    await agent.stop();
    await inBulk('remove', many, count, 'a-name-long-enough-to-make-the-rows-outgrow-their-first-ring-%25d');
  });

  test(
    'the table is repaired after its events are lost, and overflow is counted and logged once',
    usuallyOn(),
    async (t) => {
      const { scope, start } = sandbox(t);
      const doomed = scope.make('doomed');
      const many = scope.make('many', { hierarchies: [HIERARCHIES[0]] });
      const agent = await start([
        '--probes',
        'process,cgroup',
        '--ring-size',
        '64KiB',
        '--max-cgroups',
        '302',
        '--exited-retention',
        '0',
      ]);
      await agent.whileFrozen(async () => {
        await inBulk('make', many, 300);
        await doomed.remove();
      });
      await eventually('the repair', async () => (await agent.metric('cgwatch_cgroups', { state: 'live' })) === 302);
      assert.ok((await agent.metric('cgwatch_events_lost_total', { reason: 'ring_full' })) > 0);
      const expected = [scope.path, many.path, ...Array.from({ length: 300 }, (_, index) => `${many.path}/c${index}`)];
      assert.deepEqual(paths(await agent.client.listCgroups()).sort(), expected.sort());

      const overflowBefore = await agent.metric('cgwatch_cgroups_overflow_total');
      for (const name of ['extra1', 'extra2']) await many.make(name).run('execs', 5);
      await eventually(
        'the unattributed counts',
        async () => (await agent.scrape('process')).get('cgwatch_process_execs_total', { id: 'unattributed' }) === 10,
      );
      assert.equal(await agent.metric('cgwatch_cgroups_overflow_total'), overflowBefore + 2);
      assert.equal(await agent.metric('cgwatch_cgroups', { state: 'live' }), 302);
      assert.equal(agent.log.filter(({ msg }) => msg.includes('--max-cgroups')).length, 1);
    },
  );

  test('cgroups nested beyond the longest path are counted, and their events still come', async () => {
    const { scope, agent, events } = shared;
    const top = scope.make('nest');
    const [name, depth] = ['n'.repeat(250), 60];
    const nest = top.start('nest', top.folders[0], name, depth);
    await nest.line();
    try {
      const fitting = Math.floor((3072 - top.path.length) / (name.length + 1));
      const listed = async () => (await agent.client.listCgroups({ path: top.path })).cgroups.length;
      await eventually('those that fit', async () => (await listed()) === 1 + fitting);
      const renamed = await eventually('the event', () =>
        events.of('commChange').find(({ process }) => process.pid === nest.pid),
      );
      assert.deepEqual(Object.keys(renamed.workload), ['cgroupId']);
      // A walk of directories cannot go on below the longest path that the kernel takes.
      const counted = (count) => (HAS_CGROUP_ITERATOR ? count === depth - fitting : count > 0);
      await eventually('the rest', async () => counted(await agent.metric('cgwatch_cgroups_overflow_total')));
      assert.equal(agent.log.filter(({ msg }) => msg.includes('too long a path')).length, 1);
    } finally {
      nest.go();
      await nest.succeeded();
    }
  });

  test('the verifier accepts the loops over CPUs for a machine with 1,024', usuallyOn('5.10', '6.1'), async () => {
    const { json } = await run([process.execPath, projectFile('test/support/many-cpus.js'), shared.scope.path, 1024]);
    assert.deepEqual(json, [[]]);
  });

  test('an agent in a cgroup namespace of its own gives the same paths', usuallyOn('6.12'), async (t) => {
    const { scope, start } = sandbox(t);
    const neighbour = scope.make('pods/neighbour');
    const wrapper = [WORKLOAD, 'exec', 'unshare', '--cgroup'];
    const agent = await start(['--probes', 'process,cgroup'], {
      wrapper,
      env: { CGROUPS: scope.make('pods/agent').folders.join('\n') },
    });
    const events = await agent.events();
    const later = scope.make('pods/later');
    for (const cgroup of [neighbour, later]) await events.during(cgroup, 'execs', 1);
    const ids = (await agent.scrape())
      .all('container_last_seen')
      .map(({ labels }) => labels.id.slice(scope.path.length));
    assert.deepEqual(ids.sort(), ['', '/pods', '/pods/agent', '/pods/later', '/pods/neighbour']);
    assert.deepEqual([events.of('exec', neighbour).length, events.of('exec', later).length], [1, 1]);
  });
});
