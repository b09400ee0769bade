import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { CGWATCH } from '../support/agent.js';
import { run } from '../support/processes.js';
import { apply, clusterFile, until } from './harness/access.js';
import { AGENTS_NAME, NODE_NAME } from './harness/layout.js';
import * as pods from './support/pods.js';
import { install } from './support/release.js';

const { container, pod } = pods;

describe('cgwatch why', () => {
  let agent;
  let scratch;
  const statusOf = async (name) => (await pods.podNamed(scratch.name, name)).status.containerStatuses[0];
  /** Asks until the agent has the events that the kubelet has already acted on. */
  const explained = (target, check) =>
    until(`an answer about ${target}`, async () => {
      const [cert, key] = ['tls.crt', 'tls.key'].map(clusterFile);
      const tls = ['--tls-ca', cert, '--tls-cert', cert, '--tls-key', key, '--tls-server-name', AGENTS_NAME];
      const { json, stdout } = await run([
        ...CGWATCH,
        'why',
        target,
        '--server',
        agent.client.server,
        '--output=json',
        ...tls,
      ]);
      assert.ok(check(json[0]), stdout);
      return json[0];
    });
  const ends = ({ findings }) => findings.filter(({ severity }) => severity === 'critical');

  before(async () => {
    agent = await install('probes=process\\,cgroup\\,oom\\,tcp');
    scratch = await pods.scratchNamespace('why');
    const greedy = container('app', 'hog', { resources: { limits: { memory: '48Mi' } } });
    await apply(
      pod(scratch.name, 'looping', { containers: [container('app', 'needy here')] }),
      pod(scratch.name, 'greedy', { restartPolicy: 'Never', containers: [greedy, container('helper', 'exit 0')] }),
      pod(scratch.name, 'done', { restartPolicy: 'Never', containers: [container('app', 'exit 0')] }),
    );
  });
  after(() => scratch.remove());

  test('explains an OOM-killed pod by its name', async () => {
    await until('the kill', async () => (await statusOf('greedy')).state.terminated?.reason === 'OOMKilled');
    const report = await explained('pod/greedy', (answer) => ends(answer).length > 0);
    const [{ rule, workload, facts }] = report.findings;
    assert.deepEqual(
      [report.node, ends(report).length, rule, workload, facts.limitBytes, facts.process],
      [NODE_NAME, 1, 'oom-own-limit', `${scratch.name}/greedy/app`, 48 * 2 ** 20, 'workload'],
    );
  });

  test('explains a crash-looping pod by its name, with the connect that failed', async () => {
    await until('two restarts', async () => (await statusOf('looping')).restartCount >= 2);
    const report = await explained(`${scratch.name}/looping`, ({ findings }) => findings[0]?.facts.count >= 2);
    const [{ rule, facts }] = report.findings;
    const { lastState, restartCount } = await statusOf('looping');
    assert.deepEqual(
      [rule, facts.code, facts.failure],
      ['exited', lastState.terminated.exitCode, 'connect to 127.0.0.1:7000: ECONNREFUSED'],
    );
    assert.ok(facts.count <= restartCount + 1);
  });

  test('finds no fault with the end of a pod that completed', async () => {
    const report = await explained(`${scratch.name}/done`, ({ workload }) => workload.state === 'gone');
    assert.deepEqual(
      report.findings.filter(({ time }) => time),
      [],
    );
  });
});
