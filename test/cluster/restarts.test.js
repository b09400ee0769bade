import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { httpGet } from '../support/agent.js';
import { eventually, sleep } from '../support/wait.js';
import { apply, onNode, until } from './harness/access.js';
import * as pods from './support/pods.js';
import { idOf, install, NAMESPACE, nextAgent, readyAgent, restartRollout } from './support/release.js';

describe('restarts', () => {
  test('a new agent has names in its first scrape after /readyz, and in its first events', async (t) => {
    const steady = await pods.steadyPods();
    await install();
    await restartRollout();
    const agent = await nextAgent(({ status }) => status.podIP);
    const answer = (path) =>
      eventually(path, async () => (await httpGet(agent.url + path)).status === 200, 20, 15 * 60_000);
    // On an emulated node the runtime is quicker than a scrape, so it is held up for a moment.
    const signalRuntime = (name) => onNode(`systemctl kill --kill-whom=main --signal=${name} containerd`);
    t.after(() => signalRuntime('CONT'));
    await signalRuntime('STOP');
    const release = async () => {
      // The first answer can come before the probes are loaded.
      for (const pauseMs of [200, 1000]) await answer('/healthz').then(() => sleep(pauseMs));
      await signalRuntime('CONT');
    };
    const [first] = await Promise.all([answer('/readyz').then(() => agent.scrape()), release()]);
    const running = Object.values(steady).flatMap((pod) =>
      pods
        .statusesOf(pod)
        .flatMap(({ name, containerID, state }) =>
          state.running ? [[idOf(containerID), pod.metadata.name, name]] : [],
        ),
    );
    const rows = first.all('container_last_seen').map(({ labels }) => labels);
    const named = running
      .map(([id]) => rows.find((row) => row.id.includes(id)))
      .map(({ name, pod, container }) => [name, pod, container]);
    assert.deepEqual(named, running);

    // The sidecar renames itself all the time, so it did while the agent knew no names.
    const stop = new AbortController();
    t.after(() => stop.abort());
    const [all, filtered] = [
      { cgroups: [rows.find(({ container }) => container === 'sidecar').id] },
      { namespaces: [pods.STEADY] },
    ].map((filter) => agent.follow(stop.signal, { from: 'oldest', include: [{ kinds: ['commChange'], ...filter }] }));
    const firstNumbers = (events) => events.flatMap(({ payload }) => payload.value.newComm ?? []).slice(0, 20);
    await until('its events', () => [all, filtered].every((events) => firstNumbers(events).length === 20));
    assert.deepEqual(firstNumbers(filtered), firstNumbers(all));
    await readyAgent();
  });

  test('while containerd is down the names stay, and afterwards a new pod gets its own from the same agent', async (t) => {
    await pods.steadyPods();
    const agent = await install();
    const scratch = await pods.scratchNamespace('restart');
    t.after(() => Promise.all([scratch.remove(), onNode('systemctl start containerd')]));
    const has = (metrics, pod) => metrics.all('container_last_seen', { pod, container: 'app' }).length === 1;
    const whenRuntimeIs = (value) =>
      until(`cgwatch_runtime_up to be ${value}`, async () => {
        const metrics = await agent.scrape();
        return metrics.get('cgwatch_runtime_up') === value && metrics;
      });
    const pid = await agent.pid();

    await onNode('systemctl stop containerd');
    assert.ok(has(await whenRuntimeIs(0), 'guaranteed'));
    await onNode('systemctl start containerd');
    await apply(pods.pod(scratch.name, 'later', { containers: [pods.container('app', 'pause')] }));
    await pods.readyPod(scratch.name, 'later');
    await until('its names', async () => has(await whenRuntimeIs(1), 'later'));
    await pods.readyPod(NAMESPACE, agent.name);
    assert.equal(await agent.pid(), pid);
  });
});
