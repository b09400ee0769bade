import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import https from 'node:https';
import { describe, test } from 'node:test';
import { chartObjects, renderChart } from '../harness/chart.js';
import { issue, LOOPBACK } from '../support/certificates.js';
import { writeTree } from '../support/fixtures.js';
import { agentConfig } from '../support/pod-config.js';
import { Child, temporaryFolder } from '../support/processes.js';

const ON = 'persistence.enabled=true';
const PINS = '/sys/fs/bpf/cgwatch-cgwatch_cgwatch';
const podSpecs = (...settings) => chartObjects(...settings).flatMap(({ spec }) => spec?.template?.spec ?? []);

/** The host's folders that any container of these pods can write. */
function writable(...specs) {
  const paths = specs.flatMap(({ initContainers = [], containers, volumes }) =>
    [...initContainers, ...containers]
      .flatMap(({ volumeMounts = [] }) => volumeMounts.filter(({ readOnly }) => !readOnly))
      .flatMap(({ name }) => volumes.find((volume) => volume.name === name).hostPath?.path ?? []),
  );
  return [...new Set(paths)];
}

describe("the chart's persistence", () => {
  test('one value pins and journals, in folders of its own and with no further privilege', () => {
    const specs = podSpecs(ON);
    assert.deepEqual(writable(...specs), [PINS, '/var/lib/cgwatch/cgwatch_cgwatch']);
    const [agent, cleanup] = specs;
    const { securityContext } = podSpecs()[0].containers[0];
    for (const container of [agent.containers[0], cleanup.initContainers[0]])
      assert.deepEqual(container.securityContext, securityContext);
    assert.deepEqual([agent.automountServiceAccountToken, cleanup.automountServiceAccountToken], [false, false]);
    const { pinDir, journalDir } = agentConfig(agent);
    assert.deepEqual([pinDir, journalDir], ['/pins', '/var/lib/cgwatch/journal']);
  });

  test('sizes, ages and keys reach the agent', () => {
    const values = [
      'size=2147483648',
      'age=24h',
      'pinTimeout=10m',
      'secret.name=keys',
      'secret.signingKey=a.pem',
      'secret.recipients=b',
      'secret.identity=c',
    ];
    const [spec] = podSpecs(ON, ...values.map((value) => `persistence.${value}`));
    const { args, env } = spec.containers[0];
    assert.deepEqual(args.slice(-5), [
      '--journal-age=24h',
      '--journal-size=2147483648',
      '--pin-timeout=10m',
      '--journal-identity=/journal-keys/identity',
      '--journal-signing-key=/journal-keys/signing-key',
    ]);
    assert.deepEqual(env.at(-1), {
      name: 'CGWATCH_JOURNAL_RECIPIENT',
      valueFrom: { secretKeyRef: { name: 'keys', key: 'b' } },
    });
    assert.deepEqual(spec.volumes.at(-1).secret.items, [
      { key: 'c', path: 'identity' },
      { key: 'a.pem', path: 'signing-key' },
    ]);
  });

  test('removePins cleans up before the agent starts, which itself can write nothing', () => {
    const [agent] = podSpecs('persistence.removePins=true');
    assert.deepEqual([agent.initContainers[0].args[0], writable(agent)], ['cleanup', [PINS]]);
    assert.deepEqual(writable({ ...agent, initContainers: [] }), []);
    assert.equal(podSpecs(ON, 'persistence.removePins=true')[0].initContainers, undefined);
  });

  test('under --reuse-values from a chart that lacked them, the defaults are those of values.yaml', () => {
    const missing = ['bpffs', 'hostPath', 'size', 'age', 'pinTimeout', 'secret', 'removePins', 'uninstall'];
    assert.deepEqual(chartObjects(ON, ...missing.map((key) => `persistence.${key}=null`)), chartObjects(ON));
    assert.deepEqual(chartObjects('persistence=null'), chartObjects());
  });

  test('what cannot work is refused by name', () => {
    const refusals = [
      [/maxSurge/, 'updateStrategy.rollingUpdate.maxSurge=1'],
      [/maxSurge/, 'updateStrategy.rollingUpdate.maxSurge=10%'],
      [/persistence.secret needs/, 'persistence.secret.name=keys'],
      [/persistence.secret needs/, 'persistence.secret.signingKey=a'],
      [
        /recipients is the name of an entry/,
        'persistence.secret.name=keys',
        `persistence.secret.recipients=age1${'q'.repeat(58)}`,
      ],
      [/size is "2G"/, 'persistence.size=2G'],
      [/size is "500MB"/, 'persistence.size=500MB'],
      [/age is "a week"/, 'persistence.age=a week'],
      [/hostPath/, 'persistence.hostPath=journal'],
    ];
    for (const [message, ...settings] of refusals) assert.throws(() => renderChart(ON, ...settings), message);
  });

  // The cluster tier runs this against a real API server, where all goes well.
  test('the uninstall hook fails, naming the node, when a node that answers has not removed its pins', async (t) => {
    const { cert, key } = issue('api', { extensions: [LOOPBACK] });
    const pod = (nodeName, status) => ({
      metadata: { ownerReferences: [{ uid: 'ours' }] },
      spec: { nodeName },
      status,
    });
    const done = pod('done', { startTime: 'then', conditions: [{ type: 'Initialized', status: 'True' }] });
    const stuck = pod('stuck', {
      startTime: 'then',
      initContainerStatuses: [{ state: { waiting: { reason: 'ErrImagePull' } } }],
    });
    let items;
    const daemonSet = {
      metadata: { uid: 'ours' },
      spec: { selector: { matchLabels: {} } },
      status: { observedGeneration: 1, desiredNumberScheduled: 2 },
    };
    const server = https.createServer({ cert: fs.readFileSync(cert), key: fs.readFileSync(key) }, ({ url }, response) =>
      response.end(JSON.stringify(url.includes('/pods?') ? { items } : daemonSet)),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    const env = {
      ACCOUNT: writeTree(temporaryFolder(), { 'ca.crt': fs.readFileSync(cert), token: 't', namespace: 'n' }),
      SECONDS: '0.01',
      KUBERNETES_SERVICE_HOST: '127.0.0.1',
      KUBERNETES_SERVICE_PORT: server.address().port,
    };
    const { command } = renderChart(ON).Job.spec.template.spec.containers[0];
    const cases = [
      [[done, done], 0, /^$/],
      [[done, pod('away', {})], 0, /away cannot be reached/],
      [[done, stuck], 1, /stuck: .*ErrImagePull/],
      [[done], 1, /only 1 of 2/],
    ];
    for (const [pods, status, message] of cases) {
      items = pods;
      const child = await new Child([process.execPath, ...command.slice(1)], { env }).ended;
      assert.equal(child.status, status, child.stdout + child.stderr);
      assert.match(child.stdout, message);
    }
  });
});
