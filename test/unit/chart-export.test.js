import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { parseAllDocuments } from 'yaml';
import { readOtlpSettings } from '../../dist/export/otlp/settings.js';
import { chartObjects, renderChart, runHelm } from '../harness/chart.js';
import { writeTree } from '../support/fixtures.js';
import { manualBlocks } from '../support/otlp.js';
import { agentConfig } from '../support/pod-config.js';
import { temporaryFolder } from '../support/processes.js';

const POLICY = 'networkPolicy.enabled=true';
const endpoint = (url) => `export.otlp.endpoint=${url}`;
const podOf = (...settings) => renderChart(...settings).DaemonSet.spec.template.spec;

describe("the chart's exporters", () => {
  test("the manual's values push with a Secret's headers, and may reach only the receiver and DNS", () => {
    const values = `${writeTree(temporaryFolder(), { values: manualBlocks('yaml')[1] })}/values`;
    const text = runHelm('template', 'cgwatch', 'helm/cgwatch', '--kube-version', '1.33.0', '--values', values);
    const specOf = (kind) =>
      parseAllDocuments(text)
        .find((document) => document.get('kind') === kind)
        .toJS().spec;
    const pod = specOf('DaemonSet').template.spec;
    const config = agentConfig(pod);
    const { url, files, attributes } = readOtlpSettings(config, {});
    assert.deepEqual(
      [url.href, files.headers, attributes, config.otlpExclude],
      ['http://collector.monitoring:4318/v1/logs', '/otlp/headers-file', { 'k8s.cluster.name': 'prod' }, ['kind=fork']],
    );
    assert.deepEqual(pod.containers[0].volumeMounts.at(-1), { name: 'otlp', mountPath: '/otlp', readOnly: true });
    assert.deepEqual(pod.volumes.find(({ name }) => name === 'otlp').projected.sources, [
      { secret: { name: 'otlp', items: [{ key: 'headers', path: 'headers-file' }] } },
    ]);
    assert.deepEqual(
      specOf('NetworkPolicy').egress.map(({ to, ports }) => [
        to.map(({ podSelector }) => podSelector.matchLabels),
        ports.map(({ port }) => port),
      ]),
      [
        [[{ 'app.kubernetes.io/name': 'collector' }], [4318]],
        [[{ 'k8s-app': 'kube-dns' }], [53, 53]],
      ],
    );
  });

  test('an address needs neither peers nor DNS, and without a receiver nothing gets out', () => {
    const egress = (...settings) => renderChart(POLICY, ...settings).NetworkPolicy.spec.egress;
    const only = (cidr, port) => [{ to: [{ ipBlock: { cidr } }], ports: [{ protocol: 'TCP', port }] }];
    assert.deepEqual(egress(endpoint('https://192.0.2.7/otlp')), only('192.0.2.7/32', 443));
    assert.deepEqual(
      egress(endpoint('http://[2001:db8::1]:80'), 'networkPolicy.otlpPort=4318'),
      only('2001:db8::1/128', 4318),
    );
    assert.equal(egress('export.file.path=-'), undefined);
  });

  test("TLS files, the node's address and a file reach the agent, with no further privilege", () => {
    const pod = podOf(
      endpoint('https://$(NODE_IP):4317'),
      'export.otlp.protocol=grpc',
      ...['name=tls', 'cert=tls.crt', 'key=tls.key'].map((value) => `export.otlp.tlsSecret.${value}`),
      ...['path=/var/log/cgwatch/events.json', 'size=20971520', 'keep=2', `mode=${0o640}`].map(
        (value) => `export.file.${value}`,
      ),
    );
    const [{ env, securityContext }] = pod.containers;
    const { otlpCa, otlpCert, otlpKey, otlpProtocol, exportFile, exportFileSize, exportFileKeep, exportFileMode } =
      agentConfig(pod);
    assert.deepEqual([otlpCa, otlpCert, otlpKey, otlpProtocol], ['/otlp/ca', '/otlp/cert', '/otlp/key', 'grpc']);
    assert.deepEqual(
      [exportFile, exportFileSize, exportFileKeep, exportFileMode],
      ['/export/events.json', 20 * 2 ** 20, 2, 0o640],
    );
    assert.deepEqual(env.at(-1), { name: 'NODE_IP', valueFrom: { fieldRef: { fieldPath: 'status.hostIP' } } });
    assert.equal(pod.volumes.find(({ name }) => name === 'export').hostPath.path, '/var/log/cgwatch');
    assert.deepEqual(securityContext, podOf().containers[0].securityContext);
  });

  test('under --reuse-values from a chart that lacked them, the defaults are those of values.yaml', () => {
    const given = [
      endpoint('http://a.test'),
      'export.otlp.headersSecret.name=h',
      POLICY,
      'networkPolicy.otlpTo[0].ipBlock.cidr=192.0.2.0/24',
    ];
    const missing = [
      'export.file',
      'export.otlp.protocol',
      'export.otlp.tlsSecret',
      'export.otlp.headersSecret.key',
      'networkPolicy.dnsTo',
    ];
    assert.deepEqual(chartObjects(...given, ...missing.map((key) => `${key}=null`)), chartObjects(...given));
    assert.deepEqual(chartObjects('export=null'), chartObjects());
  });

  test('what cannot work is refused by name', () => {
    for (const [message, ...settings] of [
      [/expected a URL/, endpoint('collector:4318')],
      [/any secret in export.otlp.headersSecret/, endpoint('https://me:pw@a.test')],
      [/otlpTo must name/, endpoint('http://a.test'), POLICY],
      [/but no endpoint/, 'export.otlp.headersSecret.name=h'],
      [/needs an endpoint with https/, endpoint('http://a.test'), 'export.otlp.tlsSecret.name=tls'],
      [/a folder of its own/, 'export.file.path=/var/log/events.json'],
    ])
      assert.throws(() => renderChart(...settings), message);
  });
});
