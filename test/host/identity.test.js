import assert from 'node:assert/strict';
import fs from 'node:fs';
import net from 'node:net';
import { after, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, CGWATCH, PATIENT, sandbox, sharedAgent } from '../support/agent.js';
import { WITH_CONTROLLERS } from '../support/cgroups.js';
import { MockRuntime } from '../support/cri.js';
import { MockDocker } from '../support/docker.js';
import { containerId, podSlice, writeTree } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { HOST_ONLY, usuallyOn } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const MIB = 2 ** 20;
const labelsOf = (scrape, { path }) => scrape.all('container_last_seen', { id: path })[0]?.labels;
const isNamed = async (agent, cgroup) => labelsOf(await agent.scrape('resources'), cgroup).name !== '';

describe('identity', usuallyOn('6.1'), () => {
  const shared = sharedAgent(async (early) => {
    // Only k3s's place has a runtime.
    const root = writeTree(temporaryFolder(), { 'run/k3s/containerd/other': '' });
    early.runtime = await new MockRuntime(`${root}/run/k3s/containerd/containerd.sock`, 'cri-o').start();
    return [
      '--probes',
      'process,cgroup,syscalls',
      '--runtime-root',
      root,
      '--pod-labels',
      'app.kubernetes.io/name',
      '--syscall-pod',
      'shop/traced-*',
      ...PATIENT,
    ];
  });
  after(() => shared.runtime.stop());

  let numbers = 0;
  /** A pod as CRI-O lays it out, with an empty sandbox. */
  function addPod(name) {
    const sandboxId = containerId(++numbers);
    shared.runtime.addPod(sandboxId, 'shop', name, { 'app.kubernetes.io/name': name, secret: 'not allowed' });
    const cgroup = shared.scope.make(podSlice(numbers));
    const addContainer = (container, id = containerId(++numbers)) => {
      shared.runtime.addContainer(id, sandboxId, container);
      return Object.assign(cgroup.make(`crio-${id}.scope`), { containerId: id });
    };
    return { cgroup, sandbox: cgroup.make(`crio-${sandboxId}`), addContainer };
  }

  test("a container's first exec has its names, and rows have the kubelet's shapes", async () => {
    const { agent, events } = shared;
    const pod = addPod('web');
    const app = pod.addContainer('app');
    await events.during(app, 'execs', 1);
    const [{ workload }] = events.of('exec', app);
    assert.deepEqual(workload, {
      cgroupId: app.id,
      cgroupPath: app.path,
      containerId: app.containerId,
      container: 'app',
      image: 'images.test/app:1',
      pod: 'web',
      podUid: '00000001-9c3b-4f60-8a17-2b6e0c9d4f31',
      namespace: 'shop',
      unit: `crio-${app.containerId}.scope`,
      podLabels: { 'app.kubernetes.io/name': 'web' },
    });
    const kinds = events.all.filter((event) => event.workload.cgroupPath === app.path).map(({ kind }) => kind);
    assert.deepEqual(kinds, ['cgroupCreate', 'cgroupAttach', 'fork', 'exec', 'exit', 'exit']);

    await eventually("the sandbox's names", () => isNamed(agent, pod.sandbox));
    const scrape = await agent.scrape('resources');
    const common = { namespace: 'shop', pod: 'web', label_app_kubernetes_io_name: 'web' };
    assert.deepEqual(labelsOf(scrape, app), {
      ...common,
      id: app.path,
      container: 'app',
      image: 'images.test/app:1',
      name: 'k8s_app_web_shop_u1_0',
    });
    assert.deepEqual(labelsOf(scrape, pod.cgroup), {
      ...common,
      id: pod.cgroup.path,
      container: '',
      image: '',
      name: '',
    });
    assert.deepEqual(
      [labelsOf(scrape, pod.sandbox).container, labelsOf(scrape, pod.sandbox).name],
      ['POD', 'k8s_POD_web_shop_u1_0'],
    );
    assert.equal(scrape.get('container_creation_time_seconds', { id: app.path }), 1_700_000_000);
  });

  test("crun's child and systemd's services count once, as the container, and conmon does not", async () => {
    const { agent, events } = shared;
    const pod = addPod('nested');
    const app = pod.addContainer('app');
    const inner = [app.make('container'), app.make('system.slice/app.service')];
    const conmon = pod.cgroup.make(`crio-conmon-${app.containerId}.scope`);
    for (const cgroup of [...inner, conmon]) await events.during(cgroup, 'exec', WORKLOAD, 'use', 100, 0);

    for (const cgroup of inner) {
      const [{ workload }] = events.of('exec', cgroup);
      assert.deepEqual(
        [workload.container, workload.pod, workload.unit],
        ['app', 'nested', `crio-${app.containerId}.scope`],
      );
    }
    assert.equal(events.of('exec', conmon)[0].workload.containerId, undefined);
    const scrape = await agent.scrape();
    const rows = scrape.all('container_cpu_usage_seconds_total', { pod: 'nested', container: 'app' });
    assert.deepEqual([rows.length, inner.flatMap(({ path }) => scrape.of(path))], [1, []]);
    assertNear(rows[0].value, inner[0].cpuSeconds + inner[1].cpuSeconds, 0.01);
    for (const cgroup of inner) await cgroup.remove();
    assert.equal((await agent.scrape('process')).get('cgwatch_process_execs_total', { id: app.path }), 2);
  });

  test('network series appear once for a pod or a stand-alone container, and never for host networking', async () => {
    const { agent, scope } = shared;
    const [pod, hostPod] = [addPod('networked'), addPod('host-networked')];
    const [app, sidecar] = [pod.addContainer('app'), pod.addContainer('sidecar')];
    const [alone, borrower] = [1, 2].map((number) => scope.make(`docker/${containerId(900 + number)}`));
    const isolated = async (cgroup, name) => {
      const child = cgroup.start(
        'exec',
        'unshare',
        '--net',
        'sh',
        '-c',
        `ip link add ${name} type veth peer name veth0 && exec ${WORKLOAD} wait`,
      );
      return (await child.line()).pid;
    };
    await pod.cgroup.make(`crio-conmon-${app.containerId}.scope`).start('wait').line();
    await hostPod.addContainer('app').start('wait').line();
    await sidecar.start('exec', 'nsenter', '--net', '--target', await isolated(app, 'eth7'), WORKLOAD, 'wait').line();
    await borrower
      .start('exec', 'nsenter', '--net', '--target', await isolated(alone, 'eth8'), WORKLOAD, 'wait')
      .line();
    await eventually("the sandbox's names", () => isNamed(agent, pod.sandbox));

    const series = (await agent.scrape('resources')).all('container_network_receive_bytes_total');
    assert.deepEqual(
      series
        .filter(({ labels }) => labels.interface.startsWith('eth'))
        .map(({ labels }) => [labels.id, labels.pod, labels.interface]),
      [
        [pod.sandbox.path, 'networked', 'eth7'],
        [alone.path, '', 'eth8'],
      ],
    );
  });

  test('memory does not double when a container is replaced', WITH_CONTROLLERS, async () => {
    const pod = addPod('replaced');
    for (const last of [false, true]) {
      const app = pod.addContainer('app');
      await app.start('use', 0, 100, 'wait').line();
      await eventually('names', () => isNamed(shared.agent, app));
      if (!last) await app.remove();
    }
    const scrape = await shared.agent.scrape('resources');
    assertNear(
      scrape.sum('container_memory_working_set_bytes', { pod: 'replaced', container: 'app' }),
      100 * MIB,
      0.05,
    );
    assert.equal(scrape.all('container_cpu_usage_seconds_total', { pod: 'replaced', container: 'app' }).length, 2);
  });

  test(
    'other layouts: Quadlet with few controllers, a mount unit, kind, LXC and unfamiliar hosts',
    WITH_CONTROLLERS,
    async () => {
      const { scope, agent, events } = shared;
      const [quadletId, dockerId, nodeId, ...innerIds] = [910, 911, 912, 913, 914].map(containerId);
      const hierarchies = scope.hierarchies.filter(({ isV2, controllers }) => isV2 || /memory|pids/.test(controllers));
      const quadlet = scope.make(
        `user.slice/user-1000.slice/user@1000.service/app.slice/web.service/libpod-payload-${quadletId}`,
        {
          hierarchies,
          controllers: ['memory', 'pids'],
        },
      );
      const expected = [
        [quadlet, quadletId, 'web.service'],
        [scope.make(`docker/${dockerId}`), dockerId],
        [
          scope.make(`system.slice/var-lib-docker-containers-${dockerId}-shm.mount`),
          undefined,
          `var-lib-docker-containers-${dockerId}-shm.mount`,
        ],
        ...innerIds.map((id) => [
          scope.make(`system.slice/docker-${nodeId}.scope/kubelet.slice/${podSlice(99)}/cri-containerd-${id}.scope`),
          id,
          `cri-containerd-${id}.scope`,
        ]),
        [
          scope.make(`system.slice/docker-${nodeId}.scope/system.slice/containerd.service`),
          nodeId,
          `docker-${nodeId}.scope`,
        ],
        [scope.make('lxc.payload.web/system.slice/smbd.service'), 'web'],
        [scope.make('podruntime/kubelet')],
        [scope.make('made-up.slice/x.service'), undefined, 'x.service'],
      ];
      const linesBefore = agent.log.length;
      await Promise.all(expected.map(([cgroup]) => events.during(cgroup, 'execs', 5)));
      for (const [cgroup, id, unit] of expected) {
        const seen = events.of('exec', cgroup).map(({ workload }) => [workload.containerId, workload.unit]);
        assert.deepEqual(seen, Array(5).fill([id, unit]), cgroup.path);
      }
      assert.equal(agent.log.length, linesBefore);
      const scrape = await agent.scrape('resources');
      const has = (name) => scrape.get(name, { id: quadlet.path }) !== undefined;
      assert.deepEqual(['container_memory_usage_bytes', 'container_threads', 'container_spec_cpu_shares'].map(has), [
        true,
        true,
        false,
      ]);
      assert.equal(scrape.all('container_last_seen').filter(({ labels }) => labels.id.includes(dockerId)).length, 1);
      assert.equal(
        scrape.get('container_last_seen', { container: 'web', id: `${scope.path}/lxc.payload.web` }) > 0,
        true,
      );
    },
  );

  test('filters select by namespace, pod, container and label, and syscalls by pod', async () => {
    const { agent, events } = shared;
    const [traced, other] = [addPod('traced-1').addContainer('db'), addPod('other').addContainer('db')];
    const filters = [
      { namespaces: ['sh*'], pods: ['traced-*'] },
      { containers: [traced.containerId.slice(0, 12)] },
      { containers: ['db'], podLabels: { 'app.kubernetes.io/name': 'traced*' } },
    ];
    const logs = await Promise.all(
      filters.map((filter) => agent.events({ include: [{ ...filter, kinds: ['exit'] }] })),
    );
    await eventually('names', async () => (await isNamed(agent, traced)) && isNamed(agent, other));
    for (const cgroup of [other, traced]) await events.during(cgroup, 'syscalls', 100);
    for (const log of logs) {
      await log.wait('exit', traced);
      assert.equal(log.all.length, 1);
    }
    const calls = (await agent.scrape('syscalls')).all('cgwatch_syscalls_total', { syscall: 'getppid' });
    assert.deepEqual(
      calls.map(({ labels, value }) => [labels.pod, value]),
      [['traced-1', 100]],
    );
  });

  test('a runtime that stops costs only names, shows in a metric, and is found again', async () => {
    const { agent, events, runtime } = shared;
    const up = () => agent.metric('cgwatch_runtime_up', { socket: runtime.socket });
    assert.equal((await agent.scrape('agent')).all('cgwatch_runtime_up').length, 1);
    const linesBefore = agent.log.length;
    runtime.stop();
    const app = addPod('orphan').addContainer('app');
    await events.during(app, 'execs', 1);
    const [{ workload }] = events.of('exec', app);
    assert.deepEqual([workload.containerId, workload.pod], [app.containerId, undefined]);
    assert.equal(await up(), 0);
    assert.equal(await isNamed(agent, app), false);
    await sleep(2500);

    await runtime.start();
    await eventually('names', () => isNamed(agent, app));
    assert.equal(await up(), 1);
    assert.equal(agent.log.length - linesBefore, 2);
  });

  test(
    "with a /proc of another PID namespace, it says so and takes no process's details from there",
    HOST_ONLY,
    async (t) => {
      const { scope, start } = sandbox(t);
      const container = scope.make(`docker/${containerId(1)}`);
      // Within the agent's PID namespace this process is number 2, which in the host's /proc is a kernel thread.
      const script = `CGROUPS="$INNER" ${WORKLOAD} pause & exec "$@"`;
      const wrapper = ['unshare', '--pid', '--fork', '--kill-child', 'sh', '-c', script, '-'];
      const agent = await start(['--probes', 'process,cgroup'], {
        wrapper,
        env: { INNER: container.folders.join('\n') },
      });
      assert.ok(agent.log.some(({ msg }) => msg.includes('--proc-root')));
      const events = await agent.events();
      const { pid } = await events.during(container, 'execs', 1);
      const [{ process }] = events.of('exec', container);
      assert.deepEqual([process.ppid, process.executable], [pid, WORKLOAD]);
      const [listed] = (
        await agent.client.listCgroups({ path: container.path, includeNamespaces: true, includeUsage: true })
      ).cgroups;
      assert.deepEqual([listed.usage.processes, listed.pid, listed.namespaces], [1, 0, undefined]);
    },
  );

  test('a runtime that hangs delays neither scrapes nor the names from another', HOST_ONLY, async (t) => {
    const { scope, start } = sandbox(t);
    const folder = temporaryFolder();
    const id = containerId(1);
    const hanging = net.createServer((socket) => socket.unref()).listen(`${folder}/hanging.sock`);
    const docker = await new MockDocker(`${folder}/engine.sock`).start();
    docker.containers.set(id, { name: 'db' });
    t.after(() => Promise.all([hanging.close(), docker.stop()]));
    const agent = await start([
      '--probes',
      'process,cgroup',
      '--runtime-socket',
      `${folder}/hanging.sock,${folder}/engine.sock`,
      ...PATIENT,
    ]);
    const events = await agent.events();
    const container = scope.make(`docker/${id}`);
    await events.during(container, 'execs', 1);
    const [{ workload }] = events.of('exec', container);
    assert.deepEqual([workload.container, workload.image, docker.count('other')], ['db', 'db:2', 0]);
    await eventually(
      'the signal',
      async () => (await agent.metric('cgwatch_runtime_up', { socket: `${folder}/hanging.sock` })) === 0,
    );
    assert.ok(fs.existsSync(agent.socket) && agent.log.length < 5);
  });

  test(
    'an idle runtime is left alone, and a container renamed while stopped has its new name',
    HOST_ONLY,
    async (t) => {
      const { scope, start, keep } = sandbox(t);
      const docker = keep(await new MockDocker(`${temporaryFolder()}/docker.sock`).start());
      const flags = ['--probes', 'process,cgroup', '--runtime-socket', docker.socket];
      const agent = await start([...flags, ...PATIENT]);
      const events = await agent.events();
      assert.equal(await agent.metric('cgwatch_runtime_up'), 1);
      assert.match((await agent.command('status').succeeded()).stdout, /docker\.sock: not asked/);
      const doctor = () => new Child([...CGWATCH, 'doctor', '--scope', scope.path, ...flags]).ended;
      assert.match((await doctor()).stdout, /docker\.sock: not asked/);
      assert.equal(docker.connections, 0);

      for (const name of ['before', 'after']) {
        docker.containers.set(containerId(1), { name });
        const container = scope.make(`docker/${containerId(1)}`);
        await container.run('execs', 1);
        const [{ workload }] = await eventually('the exec', () => {
          const own = events.of('exec', container).filter((event) => event.workload.cgroupId === container.id);
          return own.length > 0 && own;
        });
        const [listed] = (await agent.client.listCgroups({ path: container.path })).cgroups;
        const labels = labelsOf(await agent.scrape('resources'), container);
        assert.deepEqual([workload.container, listed.workload.container, labels.name], [name, name, name]);
        if (name === 'before') await container.remove();
      }
      assert.match((await doctor()).stdout, /docker\.sock: docker\n/);
    },
  );

  test("on v2, shares are the runtime's for as long as they account for the weight", HOST_ONLY, async (t) => {
    const docker = await new MockDocker(`${temporaryFolder()}/docker.sock`).start();
    docker.containers.set(containerId(1), { name: 'db', shares: 1024 });
    const id = `/docker/${containerId(1)}`;
    const root = writeTree(temporaryFolder(), { 'cgroup.controllers': '', [`${id}/cpu.weight`]: '100\n' });
    const flags = ['--probes', 'none', '--cgroup-root', root, '--runtime-socket', docker.socket];
    const agent = await Agent.start({ path: '/' }, flags);
    t.after(() => Promise.all([agent.stop(), docker.stop()]));
    const shares = async () => (await agent.scrape('resources')).get('container_spec_cpu_shares', { id });
    await eventually('the names', () => isNamed(agent, { path: id }));
    assert.equal(await shares(), 1024);
    docker.containers.get(containerId(1)).shares = 2000;
    writeTree(root, { [`${id}/cpu.weight`]: '170\n' });
    assert.notEqual(await shares(), 1024);
    await eventually('the update', async () => (await shares()) === 2000);
  });
});
