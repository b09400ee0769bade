import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { describe, test } from 'node:test';
import { parse } from 'yaml';
import { packageVersion } from '../../dist/common/package.js';
import { plainManifest, renderChart, runHelm } from '../harness/chart.js';
import { projectFile, ROOT } from '../harness/paths.js';
import { agentConfig } from '../support/pod-config.js';
import { run } from '../support/processes.js';

const read = (file) => fs.readFileSync(projectFile(file), 'utf8');
const EVERYTHING = [
  ...['podMonitor', 'prometheusRule', 'dashboard', 'networkPolicy', 'grpc'].map((part) => `${part}.enabled=true`),
  ...[
    'grpc.tlsSecret=tls',
    'probes=+syscalls',
    'podLabelAllowList={app,team}',
    'runtime.socketName=x.sock',
    'mountTracefs=true',
    'persistence.enabled=true',
    'persistence.size=2GiB',
    'persistence.age=7d',
    'image.repository=reg:5000/cgwatch',
    'persistence.pinTimeout=10m',
  ],
];

describe('deployment files', () => {
  test('the chart passes strict lint, and the plain manifest is its rendering', () => {
    for (const settings of [[], EVERYTHING])
      runHelm('lint', '--strict', 'helm/cgwatch', ...settings.flatMap((setting) => ['--set', setting]));
    assert.equal(read('deploy/kubernetes.yaml'), plainManifest(), 'run node scripts/render-manifest.js');
    assert.equal(parse(read('helm/cgwatch/Chart.yaml')).appVersion, packageVersion());
  });

  test('a ConfigMap of probes is mounted whole, so that its changes arrive, and brings no privilege', () => {
    const specOf = (...settings) => renderChart(...settings).DaemonSet.spec.template.spec;
    const [spec, plain] = [specOf('custom.configMap=probes', 'custom.names={a,b.yaml}'), specOf('custom=null')];
    const { customDir, customNames } = agentConfig(spec);
    const [{ volumeMounts, securityContext }] = spec.containers;
    assert.deepEqual(customNames, ['a', 'b']);
    assert.deepEqual(volumeMounts.at(-1), { name: 'custom', mountPath: customDir, readOnly: true });
    assert.deepEqual(spec.volumes, [
      ...plain.volumes,
      { name: 'custom', configMap: { name: 'probes', optional: true } },
    ]);
    assert.deepEqual(securityContext, plain.containers[0].securityContext);
    assert.equal(agentConfig(plain).customDir, undefined);
    assert.throws(() => specOf('custom.names={a}'), /custom.names needs custom.configMap/);
  });

  test('the DaemonSet is unprivileged, has no token, and mounts the host read-only', () => {
    const { DaemonSet, ...others } = renderChart();
    const {
      containers: [{ securityContext, volumeMounts }],
      volumes,
      automountServiceAccountToken,
    } = DaemonSet.spec.template.spec;
    assert.deepEqual(
      [securityContext.privileged, securityContext.readOnlyRootFilesystem, automountServiceAccountToken, others],
      [false, true, false, {}],
    );
    const hostMounts = volumeMounts.filter(({ name }) => volumes.find((volume) => volume.name === name).hostPath);
    assert.deepEqual(
      hostMounts.map(({ readOnly }) => readOnly),
      [true, true, true, true],
    );
    // Mounts below a read-only one stay writable unless it is recursive, which rules out propagation.
    const [cgroups, runtime] = hostMounts;
    for (const { recursiveReadOnly, mountPropagation } of [cgroups, runtime])
      assert.deepEqual([recursiveReadOnly, mountPropagation], ['IfPossible', undefined]);
  });

  test("the runtime's folder is found however it is written", () => {
    const usual = '--runtime-root=/host';
    const named = '--runtime-socket=/host/run/crio/crio.sock';
    const forms = [
      ['/run/crio', '/run/crio', '/host/run/crio', usual],
      ['/var/run/crio', '/var/run/crio', '/host/run/crio', usual],
      [' /var/run//crio/ ', '/var/run/crio', '/host/run/crio', usual],
      ['/var/run', '/var/run', '/host/run', usual],
      ['/var/runtime', '/var/runtime', '/host/var/runtime', '--runtime-root=/host/var/runtime'],
      ['/run/crio/crio.sock', '/run/crio', '/host/run/crio', named],
      ['unix:///var/run/crio/crio.sock', '/var/run/crio', '/host/run/crio', named],
      ['unix://run/crio/crio.sock', '/run/crio', '/host/run/crio', named],
    ];
    for (const [typed, ...expected] of forms) {
      const { containers, volumes } = renderChart(`runtime.socketDir=${typed}`).DaemonSet.spec.template.spec;
      const isRuntime = ({ name }) => name === 'runtime';
      const [{ args, volumeMounts }] = containers;
      assert.deepEqual(
        [volumes.find(isRuntime).hostPath.path, volumeMounts.find(isRuntime).mountPath, args[3]],
        expected,
      );
    }
  });

  test('the seccomp profile is a value', () => {
    const profile = (...settings) =>
      renderChart(...settings).DaemonSet.spec.template.spec.containers[0].securityContext.seccompProfile;
    assert.deepEqual(profile(), { type: 'RuntimeDefault' });
    assert.deepEqual(profile('seccompProfile.type=Localhost', 'seccompProfile.localhostProfile=bpf.json'), {
      type: 'Localhost',
      localhostProfile: 'bpf.json',
    });
  });

  test('hashing adds its flag and one capability, and a list of digests its ConfigMap', () => {
    const [on, listed] = ['hashing.enabled=true', 'hashing.knownDigests.configMap=approved'].map(
      (setting) => renderChart(setting).DaemonSet.spec.template.spec,
    );
    const usual = parse(read('helm/cgwatch/values.yaml')).capabilities;
    for (const { containers } of [on, listed])
      assert.deepEqual(containers[0].securityContext.capabilities.add, [...usual, 'DAC_READ_SEARCH']);
    assert.deepEqual([agentConfig(on).hashExecutables, agentConfig(on).knownDigests], [true, undefined]);
    const { name, configMap } = listed.volumes.find((volume) => volume.configMap);
    const { mountPath } = listed.containers[0].volumeMounts.find((mount) => mount.name === name);
    assert.deepEqual(
      [agentConfig(listed).knownDigests, configMap.name, configMap.items[0].key],
      [`${mountPath}/${configMap.items[0].path}`, 'approved', 'SHA256SUMS'],
    );
  });

  test('values that an older release lacks have their defaults under --reuse-values', () => {
    assert.deepEqual(renderChart('hashing=null', 'seccompProfile=null', 'startupSeconds=null'), renderChart());
  });

  test('the alerts and the dashboard in deploy/ are the very files that a packaged chart holds', (t) => {
    const folder = fs.mkdtempSync(`${os.tmpdir()}/cgwatch-chart-`);
    t.after(() => fs.rmSync(folder, { recursive: true }));
    runHelm('package', 'helm/cgwatch', '--destination', folder);
    const [archive] = fs.readdirSync(folder);
    for (const name of ['alerts.yaml', 'dashboard.json']) {
      assert.equal(
        fs.realpathSync(projectFile('helm/cgwatch/files', name)),
        fs.realpathSync(projectFile('deploy', name)),
      );
      const packed = execFileSync('tar', ['-xOf', `${folder}/${archive}`, `cgwatch/files/${name}`], {
        encoding: 'utf8',
      });
      assert.equal(packed, read(`deploy/${name}`));
    }
  });

  test('with everything on, the arguments are ones that the agent accepts', () => {
    const { DaemonSet, Service, PrometheusRule, ConfigMap, NetworkPolicy } = renderChart(...EVERYTHING);
    const config = agentConfig(DaemonSet.spec.template.spec);
    assert.deepEqual(
      [config.podLabels, config.runtimeSocket, config.grpcListen.length],
      [['app', 'team'], ['/host/run/containerd/x.sock'], 2],
    );
    assert.equal(Service.spec.clusterIP, 'None');
    assert.deepEqual(PrometheusRule.spec, parse(read('deploy/alerts.yaml')));
    assert.deepEqual(JSON.parse(ConfigMap.data['cgwatch.json']), JSON.parse(read('deploy/dashboard.json')));
    // With no peers named, gRPC is open to nobody.
    assert.deepEqual(
      NetworkPolicy.spec.ingress.map(({ ports }) => ports),
      [[{ port: 'metrics' }]],
    );
  });

  test('resources are scraped only with replaceCadvisor, and workload labels are honoured', () => {
    const endpoint = (replace) =>
      renderChart('podMonitor.enabled=true', `replaceCadvisor=${replace}`).PodMonitor.spec.podMetricsEndpoints[0];
    assert.deepEqual(
      [endpoint(false).params, endpoint(true).params, endpoint(false).honorLabels],
      [{ 'exclude[]': ['resources'] }, undefined, true],
    );
  });

  test('wrong values are refused by name', () => {
    assert.throws(() => renderChart('replaceCAdvisor=true'), /replaceCAdvisor/);
    assert.throws(() => renderChart('grpc.enabled=true'), /grpc.tlsSecret/);
    assert.throws(() => renderChart('image.repository=reg:5000/cgwatch:0.1.0'), /as image.tag/);
    assert.throws(() => renderChart('seccompProfile.type=Localhost'), /localhostProfile/);
    for (const folder of ['run/crio', '/', '/run/..', '/crio.sock', 'tcp://127.0.0.1:2375'])
      assert.throws(() => renderChart(`runtime.socketDir=${folder}`), /runtime.socketDir/, folder);
    assert.throws(() => renderChart('runtime.socketDir=/run/a.sock', 'runtime.socketName=b.sock'), /a.sock.*b.sock/);
  });

  test('promtool accepts the example, and each alert fires when it should and not otherwise', async () => {
    await run(['promtool', 'check', 'config', 'deploy/prometheus.yaml'], { cwd: ROOT });
    await run(['promtool', 'test', 'rules', 'test/unit/alerts.test.yaml'], { cwd: ROOT });
    const tested = read('test/unit/alerts.test.yaml');
    for (const [, alert] of read('deploy/alerts.yaml').matchAll(/alert: (\w+)/g))
      assert.ok(tested.includes(alert), alert);
  });
});
