import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { parse } from 'yaml';
import { AGENT_IMAGE, projectFile, RENDERED_CHART } from '../harness/paths.js';
import { Agent, httpGet } from '../support/agent.js';
import { issue, LOOPBACK } from '../support/certificates.js';
import { Containerd, NODE_NAMESPACE, TOOLS_IMAGE } from '../support/containerd.js';
import { writeTree } from '../support/fixtures.js';
import { Scrape } from '../support/metrics.js';
import { DAEMONSET_GUEST, onlyOn } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const MIB = 2 ** 20;
const PROMETHEUS = '127.0.0.1:19090';
/** What the kubelet hides in a container that is not privileged. */
const KUBELET_PATHS = {
  maskedPaths: ['/proc/acpi', '/proc/kcore', '/proc/keys', '/proc/timer_list', '/proc/sched_debug', '/sys/firmware'],
  readonlyPaths: ['/proc/bus', '/proc/fs', '/proc/irq', '/proc/sys', '/proc/sysrq-trigger'],
};

/** Starts the DaemonSet's container as the kubelet would, less one capability if told. */
function startAgentContainer(pod, spec, { without, args } = {}) {
  const [container] = spec.containers;
  const { securityContext: security } = container;
  assert.equal(security.seccompProfile.type, 'RuntimeDefault');
  for (const { hostPath } of spec.volumes)
    if (hostPath?.type === 'DirectoryOrCreate') fs.mkdirSync(hostPath.path, { recursive: true });
  const mounts = container.volumeMounts.map(({ name, mountPath, readOnly }) => ({
    containerPath: mountPath,
    hostPath: spec.volumes.find((volume) => volume.name === name).hostPath?.path ?? temporaryFolder(),
    readonly: readOnly,
  }));
  return pod.run(container.name, [], {
    image: container.image,
    args: args ?? container.args,
    envs: container.env.map(({ name }) => ({ key: name, value: 'node-a' })),
    mounts,
    resources: { memoryLimitInBytes: Number.parseInt(container.resources.limits.memory, 10) * MIB },
    security: {
      ...KUBELET_PATHS,
      privileged: security.privileged,
      capabilities: {
        dropCapabilities: security.capabilities.drop,
        addCapabilities: security.capabilities.add.filter((name) => name !== without),
      },
      runAsUser: { value: security.runAsUser },
      readonlyRootfs: security.readOnlyRootFilesystem,
      noNewPrivs: !security.allowPrivilegeEscalation,
      seccomp: { profileType: 0 },
    },
  });
}

describe('the DaemonSet', onlyOn(DAEMONSET_GUEST), () => {
  let chart;
  let spec;
  let containerd;
  let agentPod;
  let agentContainer;
  let shop;
  let url;
  const scrape = async () => new Scrape((await httpGet(`${url}/metrics`)).body);
  const startAgent = async (options) => {
    agentContainer = await startAgentContainer(agentPod, spec, options);
    const ready = async () => (await httpGet(url + spec.containers[0].readinessProbe.httpGet.path)).status === 200;
    await eventually('the agent', ready).catch(() => assert.fail(agentContainer.output()));
  };

  before(async () => {
    chart = JSON.parse(fs.readFileSync(RENDERED_CHART, 'utf8'));
    spec = chart.DaemonSet.spec.template.spec;
    containerd = await Containerd.start(AGENT_IMAGE);
    const namespaces = {
      ...(spec.hostPID && { pid: NODE_NAMESPACE }),
      ...(spec.hostNetwork && { network: NODE_NAMESPACE }),
    };
    [agentPod, shop] = [
      await containerd.runPod('cgwatch', 'cgwatch-abcde', { namespaces }),
      await containerd.runPod('shop', 'web'),
    ];
    url = `http://${agentPod.address}:${spec.containers[0].ports[0].containerPort}`;
    await startAgent();
  });
  after(() => containerd.stop());

  test('serves the page', async () => {
    assert.match((await httpGet(`${url}/ui/`)).body, /<title>cgwatch<.*uPlot.*MIT License/s);
    const { rows } = JSON.parse((await httpGet(`${url}/ui/data`)).body);
    assert.ok(rows.find(({ id }) => id === '/').usage.cpuSeconds > 0);
  });

  test('attaches every default probe, names a neighbouring pod, and runs top', async () => {
    const app = await shop.run('app', ['/workload', 'datagrams', 5, '10.88.0.1']);
    const metrics = await scrape();
    const parts = metrics.all('cgwatch_probe_part_attached');
    assert.deepEqual(
      [
        metrics.sum('cgwatch_probe_attached'),
        parts.filter(({ value, labels }) => !value || /syscall/.test(labels.variant)),
      ],
      [11, []],
    );
    const labels = { id: app.path, namespace: 'shop', pod: 'web', container: 'app', image: TOOLS_IMAGE };
    assert.ok(metrics.get('container_memory_working_set_bytes', labels) > 0);
    // runc runs itself in the container before the program.
    assert.ok(metrics.get('cgwatch_process_execs_total', labels) >= 1);
    assert.ok(metrics.get('container_network_transmit_bytes_total', { pod: 'web' }) >= 5000);

    const top = await containerd.call('ExecSync', {
      id: agentContainer.id,
      cmd: ['cgwatch', 'top', '--interval', '200ms'],
    });
    assert.match(String(top.stdout), /^shop\/web\/app +\d/m, String(top.stderr));

    const check = new Child(['promtool', 'check', 'metrics']);
    check.process.stdin.end(metrics.text);
    const objections = (await check.ended).stderr.match(/.+/g) ?? [];
    assert.equal(check.status, objections.length > 0 ? 3 : 0);
    assert.deepEqual(
      objections.filter((line) => !/^(container|machine)_/.test(line)),
      [],
    );
  });

  test("hides other containers' files, though neither this kernel nor this runtime has recursive read-only mounts", async () => {
    const tasks = '/run/containerd/io.containerd.runtime.v2.task/k8s.io';
    const rootfs = `${tasks}/${shop.id}/rootfs`;
    const shared = `/run/containerd/io.containerd.grpc.v1.cri/sandboxes/${shop.id}/shm`;
    const pid = fs.readFileSync(`${tasks}/${agentContainer.id}/init.pid`, 'utf8');
    for (const folder of [rootfs, shared])
      assert.deepEqual([fs.existsSync(folder), fs.existsSync(`/proc/${pid}/root/host${folder}`)], [true, false]);
    assert.ok(fs.existsSync(`/proc/${pid}/root/host${containerd.socket}`));
  });

  test('under a real Prometheus, every dashboard and alert query returns data for a workload that causes it', async (t) => {
    // A second agent has the faults: a probe that cannot attach, a missing runtime and user's probe, too little room, a
    // certificate that is about to expire and whose key is then lost, and a journal and an export whose disk then fills.
    const faults = [
      '--probes',
      'process,namespace',
      '--probe-variant',
      'namespace.exec=tracepoint',
      '--event-rate-limit',
      '10',
      '--max-cgroups',
      '2',
    ];
    const { cert, key } = issue('expiring', { isAuthority: true, extensions: [LOOPBACK] });
    faults.push(
      '--grpc-listen',
      '127.0.0.1:0',
      '--grpc-tls-cert',
      cert,
      '--grpc-tls-key',
      key,
      '--grpc-tls-client-ca',
      cert,
    );
    const disk = temporaryFolder();
    await run(['mount', '-t', 'tmpfs', '-o', 'size=256k', 'tmpfs', disk]);
    faults.push('--journal-dir', `${disk}/journal`, '--export-file', `${disk}/events.json`);
    faults.push('--custom-dir', temporaryFolder(), '--custom-names', 'absent');
    const faulty = await Agent.start({ path: '/' }, [...faults, '--runtime-socket', '/run/nothing.sock']);
    fs.rmSync(key);
    assert.throws(() => fs.writeFileSync(`${disk}/filler`, Buffer.alloc(MIB)), /ENOSPC/);
    const [endpoint] = chart.PodMonitor.spec.podMetricsEndpoints;
    const job = (name, target, labels, params) => ({
      job_name: name,
      honor_labels: endpoint.honorLabels,
      params,
      static_configs: [{ targets: [target], labels }],
    });
    const jobs = [
      job('cgwatch', url.slice('http://'.length), { namespace: 'cgwatch', pod: 'cgwatch-abcde' }, endpoint.params),
      job('faulty', faulty.ready.metrics, {}, { 'collect[]': ['agent'] }),
    ];
    // It is the time limit too, and scrapes are slow while containers start.
    const folder = writeTree(temporaryFolder(), {
      'prometheus.yaml': JSON.stringify({ global: { scrape_interval: '8s' }, scrape_configs: jobs }),
    });
    const prometheus = new Child([
      'prometheus',
      `--config.file=${folder}/prometheus.yaml`,
      `--storage.tsdb.path=${folder}/data`,
      `--web.listen-address=${PROMETHEUS}`,
    ]);
    t.after(() => Promise.all([faulty.stop(), prometheus.stop()]));
    const query = async (expression) => {
      const { status, data, error } = JSON.parse(
        (await httpGet(`http://${PROMETHEUS}/api/v1/query?query=${encodeURIComponent(expression)}`)).body,
      );
      assert.equal(status, 'success', error);
      return data.result;
    };
    await eventually('the first scrapes', async () => (await query('up == 1')).length === 2);

    const forever = ['/workload', 'compete', 0, 'spin'];
    const busy = [
      await shop.run('hog', ['/workload', 'hogchild'], { resources: { memoryLimitInBytes: 24 * MIB } }),
      await shop.run('throttled', forever, { resources: { cpuPeriod: 100_000, cpuQuota: 2000 } }),
      await shop.run('lossy', ['/workload', 'retransmitting', 40], {
        security: { capabilities: { addCapabilities: ['SYS_ADMIN', 'NET_ADMIN'] } },
      }),
      await shop.run('troubled', ['/workload', 'troubled'], {
        security: { capabilities: { addCapabilities: ['SYS_ADMIN', 'NET_ADMIN', 'NET_BIND_SERVICE'] } },
      }),
      await shop.run('disk', ['/workload', 'direct', '/disk', 2e9, 0], {
        devices: [{ containerPath: '/disk', hostPath: '/dev/vda', permissions: 'rw' }],
        resources: { cpuPeriod: 100_000, cpuQuota: 3000 },
      }),
      await shop.run('left', forever),
      await shop.run('right', forever),
    ];
    t.after(() => Promise.all(busy.map((container) => containerd.removeContainer(container))));
    const visit = 'steps copy /dropped fork terminal exec /dropped exit 0'.split(' ');
    await containerd.call('ExecSync', { id: busy.at(-1).id, cmd: ['/workload', ...visit] });
    await faulty.scrape('agent');

    const dashboard = JSON.parse(fs.readFileSync(projectFile('deploy/dashboard.json'), 'utf8'));
    const { groups } = parse(fs.readFileSync(projectFile('deploy/alerts.yaml'), 'utf8'));
    // The alerts' windows are shortened to what the test has.
    const expressions = [
      ...dashboard.panels.flatMap(({ targets = [] }) =>
        targets.map(({ expr }) =>
          expr
            .replaceAll('$__rate_interval_ms', '600000')
            .replaceAll('$__rate_interval', '10m')
            .replaceAll('$namespace', 'shop')
            .replaceAll('$pod', '.*'),
        ),
      ),
      ...dashboard.templating.list.flatMap(
        (variable) => /^label_values\((.*), \w+\)$/.exec(variable.query.replace('$namespace', 'shop'))?.[1] ?? [],
      ),
      ...groups.flatMap(({ rules }) =>
        // No agent here has a list of digests, so another mark stands in.
        rules.map(({ expr }) =>
          expr
            .replace(/\b5m\b/g, '30s')
            .replace('/ 300', '/ 30')
            .replaceAll('unknown_digest', 'entered'),
        ),
      ),
    ];
    assert.equal(expressions.length, 43);
    // The journal and the export lose events only after many megabytes of them.
    const relaxed = (text) =>
      text.replace(/((?:journal_events|export)_lost.*)> 0/, '$1>= 0').replace('lag_seconds > 300', 'lag_seconds > 5');
    const empty = new Set(expressions.map(relaxed));
    const askAgain = async () => {
      for (const expression of empty) if ((await query(expression)).length > 0) empty.delete(expression);
      assert.equal([...empty].join('\n'), '');
      return true;
    };
    await eventually('data for every query', askAgain, 1000, 400_000);
    const [{ metric }] = await query('max_over_time(cgwatch_oom_kills_total[10m]) > 0');
    assert.deepEqual([metric.namespace, metric.pod, metric.container], ['shop', 'web', 'hog']);
  });

  test('dropping any one capability loses something', async () => {
    const losses = {
      BPF: /lacks CAP_BPF/,
      PERFMON: /lacks CAP_PERFMON/,
      SYS_RESOURCE: /did not attach/,
      SYS_PTRACE: undefined,
    };
    assert.deepEqual(Object.keys(losses).sort(), [...spec.containers[0].securityContext.capabilities.add].sort());
    for (const [without, message] of Object.entries(losses)) {
      await containerd.removeContainer(agentContainer);
      await startAgent({ without, args: [...spec.containers[0].args, '--probes=cgroup'] });
      const metrics = await scrape();
      const hasPodNetwork = metrics
        .all('container_network_transmit_bytes_total')
        .some(({ labels }) => labels.id.startsWith(shop.path));
      assert.deepEqual(
        [without, metrics.sum('cgwatch_probe_attached'), hasPodNetwork],
        [without, message ? 0 : 1, without !== 'SYS_PTRACE'],
      );
      if (message) assert.match(agentContainer.output(), message);
    }
  });
});
