import assert from 'node:assert/strict';
import fs from 'node:fs';
import net from 'node:net';
import { describe, test } from 'node:test';
import { Agent, httpGet, PATIENT, sandbox } from '../support/agent.js';
import { MockRuntime } from '../support/cri.js';
import { MockDocker } from '../support/docker.js';
import { containerId, POD_SLICE, podSlice, UID, writeTree } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const PROBES = ['--probes', 'process,cgroup'];
const rowsOf = async (agent) =>
  (await agent.scrape('resources')).all('container_last_seen').map(({ labels }) => labels);

async function freePort() {
  const server = net.createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

async function node(t, socket = `${temporaryFolder()}/containerd.sock`) {
  const box = sandbox(t);
  const runtime = box.keep(await new MockRuntime(socket).start());
  const addApp = (number) => {
    runtime.addPod(containerId(1000 + number), 'shop', `p${number}`);
    runtime.addContainer(containerId(number), containerId(1000 + number), 'app');
    return box.scope.make(`${podSlice(number)}/cri-containerd-${containerId(number)}.scope`);
  };
  return { ...box, runtime, addApp, flags: [...PROBES, '--runtime-socket', socket] };
}

describe('the first names', HOST_ONLY, () => {
  for (const count of [1, 20]) {
    test(`until ${count} running containers are named, nothing is served and no event is lost`, async (t) => {
      const { scope, keep, runtime, addApp, flags } = await node(t);
      const apps = Array.from({ length: count }, (_, index) => addApp(index + 1));
      let open;
      const gate = new Promise((resolve) => (open = resolve));
      runtime.intercept = (name) => name === 'ContainerStatus' && gate;
      const address = `127.0.0.1:${await freePort()}`;
      const starting = Agent.start(scope, [...flags, '--metrics-listen', address, '--name-wait', '50ms']).then(keep);
      await eventually('the question', () => runtime.calls.includes('ContainerStatus'));
      await apps[0].run('execs', 3);
      await sleep(200);
      const paths = ['healthz', 'readyz', 'metrics'];
      const early = await Promise.all(paths.map(async (path) => (await httpGet(`http://${address}/${path}`)).status));
      open();

      const agent = await starting;
      assert.deepEqual(early, [200, 503, 503]);
      const inPods = (await rowsOf(agent)).filter(({ id }) => /-pod\w+\.slice/.test(id));
      assert.deepEqual(
        inPods.map(({ namespace }) => namespace),
        Array(2 * count).fill('shop'),
      );
      const events = await agent.events({ from: 'oldest', include: [{ namespaces: ['shop'], kinds: ['exec'] }] });
      await eventually('the early execs', () => events.all.length === 3);
    });
  }

  test('a runtime that is missing or hangs does not keep the agent down, nor keep it from stopping', async (t) => {
    const { scope, start, keep, runtime, addApp, flags } = await node(t);
    const app = addApp(1);
    runtime.intercept = (name) => name !== 'Version' && new Promise(() => {});
    const stopped = keep(new Agent(scope, flags));
    await eventually('the question', () => runtime.calls.includes('ListContainers'));
    stopped.process.kill('SIGTERM');
    assert.equal((await stopped.ended).status, 0);
    assert.ok(!stopped.log.some(({ msg }) => msg === 'ready'));

    for (const args of [flags, [...PROBES, '--runtime-socket', `${runtime.socket}.missing`]]) {
      const agent = await start(args);
      assert.equal((await rowsOf(agent)).find(({ id }) => id === app.path).container, '');
    }
  });

  test("a pod's cgroupCreate waits for its sandbox, and its rows never show without names", async (t) => {
    const { scope, start, runtime, flags } = await node(t);
    const agent = await start([...flags, '--name-wait', '1s']);
    const events = await agent.events();
    const pod = scope.make(POD_SLICE);
    await events.wait('cgroupCreate', { path: pod.path.replace(/\/[^/]*$/, '') });
    await sleep(1500);
    const pause = pod.make(`cri-containerd-${containerId(1)}.scope`);
    assert.deepEqual((await agent.scrape()).of(pod.path), []);
    runtime.addPod(containerId(1), 'shop', 'web');
    const [{ workload }] = await events.wait('cgroupCreate', pod);
    assert.deepEqual([workload.pod, workload.namespace, workload.podUid], ['web', 'shop', UID]);
    await events.wait('cgroupCreate', pause);
    assert.equal((await rowsOf(agent)).find(({ id }) => id === pod.path).pod, 'web');
  });

  test('a pod with no cgroup of a container is named by its UID, and an unknown one is passed on', async (t) => {
    const { scope, start, runtime, flags } = await node(t);
    runtime.addPod(containerId(1), 'shop', 'web', {}, UID);
    const pod = scope.make(POD_SLICE);
    const agent = await start([...flags, '--name-wait', '100ms']);
    assert.equal((await rowsOf(agent)).find(({ id }) => id === pod.path).pod, 'web');
    const events = await agent.events();
    const [{ workload }] = await events.wait('cgroupCreate', scope.make(podSlice(7)));
    assert.equal(workload.pod, undefined);
    assert.equal(await agent.metric('cgwatch_unnamed_containers'), 0);
  });

  for (const place of ['var/run/crio', '.']) {
    test(`a socket in ${place} below --runtime-root is found, once`, async (t) => {
      const root = writeTree(temporaryFolder(), { [`${place}/other`]: '' });
      const { start, addApp } = await node(t, `${root}/${place}/crio.sock`);
      const app = addApp(1);
      const agent = await start(['--probes', 'none', '--runtime-root', root]);
      assert.equal((await rowsOf(agent)).find(({ id }) => id === app.path).container, 'app');
      fs.symlinkSync(place === '.' ? '.' : 'var/run', `${root}/run`);
      const { runtimes, warnings } = await agent.client.getStatus();
      assert.deepEqual([runtimes.length, warnings.filter((text) => /runtime/.test(text))], [1, []]);
    });
  }

  test('containers with no runtime to ask bring one warning', async (t) => {
    const { scope, start } = sandbox(t);
    const root = temporaryFolder();
    const agent = await start([...PROBES, '--runtime-root', root]);
    const events = await agent.events();
    const warnings = () => agent.log.filter(({ msg }) => msg.includes('no socket of their runtime'));
    await events.wait('cgroupCreate', scope.make(`system.slice/nerdctl-${containerId(1)}.scope`));
    assert.deepEqual([(await agent.client.getStatus()).warnings.join().includes(root), warnings()], [false, []]);
    for (const number of [2, 3])
      await events.wait('cgroupCreate', scope.make(`${POD_SLICE}/crio-${containerId(number)}.scope`));
    await eventually('the warning', () => warnings().length > 0);
    assert.deepEqual([(await agent.client.getStatus()).warnings.join().includes(root), warnings().length], [true, 1]);
    const later = await start([...PROBES, '--runtime-root', root]);
    await eventually('the warning at a start', () => later.stderr.includes('no socket of their runtime'));
  });

  test("--container-labels gives the allowed labels cAdvisor's names, on every series", async (t) => {
    const { scope, start, keep, runtime, addApp } = await node(t);
    const docker = keep(await new MockDocker(`${temporaryFolder()}/docker.sock`).start());
    const labels = {
      'com.docker.compose.service': 'a"b\\\nc',
      'com.docker.compose.empty': '',
      a_b: 'second',
      'a.b': 'first',
      'org.label-schema.group': 'monitoring',
      secret: 'not allowed',
    };
    docker.containers.set(containerId(2), { name: 'db', labels, restarts: 2 });
    const [app, db] = [addApp(1), scope.make(`docker/${containerId(2)}`)];
    runtime.containers[0].labels = { 'io.kubernetes.pod.uid': UID };
    const allowed =
      'com.docker.compose.*, a_b,container_label_org_label_schema_group,restartcount,io.kubernetes.pod.uid';
    const sockets = `${runtime.socket},${docker.socket}`;
    const agent = await start([...PROBES, ...PATIENT, '--runtime-socket', sockets, '--container-labels', allowed]);
    const scrape = await agent.scrape();
    for (const name of ['container_cpu_usage_seconds_total', 'cgwatch_process_execs_total']) {
      const extra = ({ path }) =>
        Object.entries(scrape.all(name, { id: path })[0].labels).filter(([key]) => key.includes('label_'));
      assert.deepEqual(Object.fromEntries(extra(db)), {
        container_label_a_b: 'first',
        container_label_com_docker_compose_service: 'a"b\\\nc',
        container_label_org_label_schema_group: 'monitoring',
        container_label_restartcount: '2',
      });
      assert.deepEqual([extra(app), extra(scope)], [[['container_label_io_kubernetes_pod_uid', UID]], []]);
    }
  });
});
