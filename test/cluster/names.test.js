import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { TOOLS_IMAGE } from '../support/containerd.js';
import { apply, until } from './harness/access.js';
import { NODE_NAME } from './harness/layout.js';
import * as pods from './support/pods.js';
import { idOf, install } from './support/release.js';

const { container, pod } = pods;

describe('names', () => {
  const stop = new AbortController();
  let steady;
  let agent;
  let scratch;
  let events;
  const ofKind = (kind) => events.filter(({ payload }) => payload.case === kind);
  /** Found by the kernel's path, so that events without names are among them. */
  const ofPod = (kind, { metadata }) =>
    ofKind(kind).filter(({ workload }) => workload?.cgroupPath.includes(metadata.uid.replaceAll('-', '_')));
  const startsOf = (found) => ofPod('exec', found).filter(({ payload }) => payload.value.filename === '/workload');
  const restartedPod = (name) =>
    until(`${name} to restart`, async () => {
      const found = await pods.podNamed(scratch.name, name);
      return found.status.containerStatuses[0].restartCount >= 2 && found;
    });

  before(async () => {
    steady = await pods.steadyPods();
    agent = await install();
    scratch = await pods.scratchNamespace('names');
    events = agent.follow(stop.signal, { from: 'oldest', include: [{ cgroups: ['/kubepods.slice'] }] });
    await apply(
      pod(scratch.name, 'staged', {
        initContainers: [container('init', 'exit 0'), container('sidecar', 'pause', { restartPolicy: 'Always' })],
        containers: [container('app', 'pause')],
      }),
      pod(scratch.name, 'crashing', { containers: [container('app', 'exit 3')] }),
      pod(scratch.name, 'greedy', {
        containers: [container('app', 'hog', { resources: { limits: { memory: '48Mi' } } })],
      }),
      pods.job(scratch.name, 'brief', 'use 200 4'),
    );
  });
  after(() => {
    stop.abort();
    return scratch.remove();
  });

  test('the first exec of an init container, a sidecar and a main container has all its names', async () => {
    const staged = await pods.readyPod(scratch.name, 'staged');
    await until('the execs of the sandbox and three containers', () => startsOf(staged).length >= 4);
    // The sandbox's can wait longer for its names than the next one does.
    const [, ...starts] = startsOf(staged).sort((a, b) => timestampMs(a.time) - timestampMs(b.time));
    assert.deepEqual(
      starts.map(({ node, workload: { namespace, pod, podUid, container, containerId, image } }) => [
        node,
        namespace,
        pod,
        podUid,
        container,
        containerId,
        image,
      ]),
      pods
        .statusesOf(staged)
        .map(({ name, containerID }) => [
          NODE_NAME,
          scratch.name,
          'staged',
          staged.metadata.uid,
          name,
          idOf(containerID),
          TOOLS_IMAGE,
        ]),
    );
  });

  test("the creation of a pod's cgroup has the pod's names", async () => {
    const staged = await pods.readyPod(scratch.name, 'staged');
    const { workload } = await until('the event', () =>
      ofPod('cgroupCreate', staged).find(({ workload }) => workload.cgroupPath.endsWith('.slice')),
    );
    assert.deepEqual(
      [workload.namespace, workload.pod, workload.podUid],
      [scratch.name, 'staged', staged.metadata.uid],
    );
  });

  test('a Job that lasts a fraction of a second has its names and its final usage', async () => {
    const [done] = await pods.finishedJob(scratch.name, 'brief');
    const id = idOf(done.status.containerStatuses[0].containerID);
    const { workload, payload } = await until('its removal', () =>
      ofPod('cgroupRemove', done).find(({ workload }) => workload.containerId === id),
    );
    assert.deepEqual([workload.pod, workload.container], [done.metadata.name, 'work']);
    const { cpuSeconds, peakMemoryBytes } = payload.value;
    assert.ok(cpuSeconds >= 0.2 && peakMemoryBytes >= 4 * 2 ** 20, `${cpuSeconds} s, ${peakMemoryBytes} bytes`);
  });

  test('each run of a crash-looping container has its names and its exit code', async () => {
    const crashing = await restartedPod('crashing');
    const exits = () => ofPod('exit', crashing).filter(({ process }) => process.executable === '/workload');
    await until('three exits', () => exits().length >= 3);
    assert.equal(new Set(exits().map(({ workload }) => workload.containerId)).size, exits().length);
    for (const { workload, payload } of exits())
      assert.deepEqual([workload.pod, workload.container, payload.value.code], ['crashing', 'app', 3]);
  });

  test('the container that the kubelet calls OOMKilled has an oomKill event, with its limit', async () => {
    const greedy = await restartedPod('greedy');
    const { containerID } = greedy.status.containerStatuses[0].lastState.terminated;
    const { workload, payload } = await until('the kill', () =>
      ofPod('oomKill', greedy).find(({ workload }) => workload.containerId === idOf(containerID)),
    );
    assert.deepEqual(
      [workload.pod, workload.container, Number(payload.value.limitBytes)],
      ['greedy', 'app', 48 * 2 ** 20],
    );
  });

  test("a static pod has its mirror's name, and its config hash as podUid", async () => {
    const { metadata, status } = steady[pods.STATIC_POD];
    const id = idOf(status.containerStatuses[0].containerID);
    const { workload } = (await agent.client.listCgroups()).cgroups.find(({ workload }) => workload.containerId === id);
    assert.deepEqual(
      [workload.pod, workload.podUid],
      [pods.STATIC_POD, metadata.annotations['kubernetes.io/config.hash']],
    );
    assert.notEqual(workload.podUid, metadata.uid);
  });
});
