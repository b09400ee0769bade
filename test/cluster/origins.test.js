import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { SignalEffect, SignalSource } from '../../dist/client/index.js';
import { apply, kubectl, onNode, until } from './harness/access.js';
import * as pods from './support/pods.js';
import { idOf, install, taskFolder } from './support/release.js';

const { container, pod } = pods;

describe('who started a process, and who killed it', () => {
  const stop = new AbortController();
  let agent;
  let scratch;
  let events;
  /** The events of a pod's own program, without those of runc as it sets a process up. */
  const of = (name, kind) =>
    events.filter(
      ({ workload, process, payload }) =>
        workload?.pod === name &&
        workload.container === 'app' &&
        payload.case === kind &&
        process.executable === '/workload',
    );
  const execOf = (name, word) =>
    until(`the exec of ${word}`, () => of(name, 'exec').find(({ payload }) => payload.value.args.at(-1) === word));
  const exitOf = (name, { process }) =>
    until(`the exit of ${name}`, () => of(name, 'exit').find((exit) => exit.process.id === process.id));

  before(async () => {
    agent = await install();
    scratch = await pods.scratchNamespace('origins');
    const include = [{ namespaces: [scratch.name], kinds: ['exec', 'exit', 'signal'] }];
    events = agent.follow(stop.signal, { from: 'oldest', include });
    const livenessProbe = {
      exec: { command: ['/workload', 'exit', '1', 'probe'] },
      timeoutSeconds: 120,
      failureThreshold: 1,
    };
    const once = (name, ...app) =>
      pod(scratch.name, name, { restartPolicy: 'Never', containers: [container('app', ...app)] });
    await apply(
      once('visited', 'pause'),
      once('unhealthy', 'pause', { livenessProbe }),
      once('greedy', 'hog', { resources: { limits: { memory: '48Mi' } } }),
    );
  });
  after(() => {
    stop.abort();
    return scratch.remove();
  });

  test("kubectl exec is marked and counted, with its descendants, and the container's own process is not", async () => {
    await pods.readyPod(scratch.name, 'visited');
    await kubectl('exec', '-n', scratch.name, 'visited', '--', '/workload', 'execs', '1');
    await until('three execs', () => of('visited', 'exec').length === 3);
    const [own, visitor, child] = of('visited', 'exec');
    assert.deepEqual(
      [own, visitor, child].map(({ process }) => process.marks),
      [[], ['entered'], ['entered']],
    );
    const { ancestors } = child.payload.value;
    assert.deepEqual([ancestors[0].id, ancestors.at(-1).pid], [visitor.process.id, 1]);
    assert.ok(ancestors.some(({ executable }) => executable.endsWith('/containerd-shim-runc-v2')));
    const marked = (await agent.scrape()).all('cgwatch_process_marked_execs_total', {
      namespace: scratch.name,
      pod: 'visited',
    });
    assert.deepEqual(Object.fromEntries(marked.map(({ labels, value }) => [labels.mark, value])), { entered: 2 });
  });

  test("a liveness kill is the runtime's, after a probe that failed and a request that was ignored", async () => {
    const [own, probe] = [await execOf('unhealthy', 'pause'), await execOf('unhealthy', 'probe')];
    assert.deepEqual([probe.process.marks, (await exitOf('unhealthy', probe)).payload.value.code], [['entered'], 1]);
    const { signal, killedBy } = (await exitOf('unhealthy', own)).payload.value;
    assert.deepEqual(
      [signal, killedBy.source, killedBy.process.comm, killedBy.workload.unit],
      [9, SignalSource.PROCESS, 'runc', 'containerd.service'],
    );
    const sent = of('unhealthy', 'signal').filter(({ process }) => process.id === own.process.id);
    assert.deepEqual(
      [sent[0], sent.at(-1)].map(({ payload: { value } }) => [value.signal, value.effect, value.sender.process.comm]),
      [
        [15, SignalEffect.IGNORED, 'runc'],
        [9, SignalEffect.ENDS, 'runc'],
      ],
    );
  });

  test("an OOM kill and an operator's kill have other senders", async () => {
    const oom = (await exitOf('greedy', await execOf('greedy', 'hog'))).payload.value.killedBy;
    assert.deepEqual([oom.source, oom.process], [SignalSource.OOM_KILLER, undefined]);

    const [{ containerID }] = (await pods.readyPod(scratch.name, 'visited')).status.containerStatuses;
    const shell = await onNode(`sh -c 'echo $$; kill -KILL $(cat ${taskFolder(containerID)}/init.pid)'`);
    const { workload, payload } = await exitOf('visited', await execOf('visited', 'pause'));
    assert.deepEqual([workload.containerId, payload.value.killedBy.process.pid], [idOf(containerID), Number(shell)]);
  });
});
