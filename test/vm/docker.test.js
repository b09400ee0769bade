import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import { after, before, describe, test } from 'node:test';
import { parse } from 'yaml';
import { projectFile } from '../harness/paths.js';
import { askPrometheus, loadImages, scrapeAgent, TOOLS_IMAGE, upProject, upStack } from '../support/compose.js';
import { DockerEngine } from '../support/docker-engine.js';
import { assertNear } from '../support/metrics.js';
import { DOCKER_GUEST, EXHAUSTIVE, onlyOn } from '../support/places.js';
import { isAsleep } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const MIB = 2 ** 20;
const AGENT = 'cgwatch-cgwatch-1';
const WEB = 'shop-web-1';
const DB = 'shop-db-1';
const IDLE = 'exec /workload pause';
const AWKWARD = 'a "b" \\ c\nnaïve';

const SHOP = {
  web: {
    script: 'dd if=/dev/zero of=/data bs=1M count=6 conv=fsync && /workload use 200 20 pause',
    labels: { 'org.label-schema.group': AWKWARD, secret: 'not allowed' },
    mem_limit: '64m',
    mem_reservation: '32m',
    cpus: 1.5,
  },
  db: {
    script: IDLE,
    healthcheck: { test: ['CMD', '/bin/busybox', 'test', '!', '-e', '/sick'], interval: '15s', retries: 1 },
  },
};

const statOf = (container, file, key) => Number(new RegExp(`^${key} (\\d+)`, 'm').exec(container.read(file))[1]);
const secondsOf = (time) => Date.parse(time) / 1000;

/** The counters that dashboards take rates of, from the kernel's files. */
function countersOf(container) {
  const traffic = /eth0:(.*)/.exec(fs.readFileSync(`/proc/${container.State.Pid}/net/dev`, 'latin1'))[1].match(/\d+/g);
  return {
    container_cpu_usage_seconds_total: statOf(container, 'cpu.stat', 'usage_usec') / 1e6,
    container_cpu_user_seconds_total: statOf(container, 'cpu.stat', 'user_usec') / 1e6,
    container_network_receive_bytes_total: Number(traffic[0]),
    container_network_transmit_bytes_total: Number(traffic[8]),
    container_fs_writes_bytes_total: Number(/wbytes=(\d+)/.exec(container.read('io.stat'))[1]),
  };
}

const query = async (expression, time) =>
  (await askPrometheus('query', { query: expression, ...(time && { time }) })).result;

/** A query's answer for each container. */
async function byName(expression, time) {
  return Object.fromEntries(
    (await query(expression, time)).map(({ metric, value }) => [metric.name, Number(value[1])]),
  );
}

/** Waits for a scrape that starts after this call, and returns its time. */
async function nextScrape() {
  const now = Date.now() / 1000;
  const later = async () => (await query('up[5m]'))[0].values.find(([time, up]) => time > now && up === '1');
  return (await eventually('a scrape', later, 1000))[0];
}

/** Waits until the agent has a series of the metric with these labels, and with the value if one is given. */
function served(name, labels, value) {
  const find = async () =>
    (await scrapeAgent(['resources']))
      .all(name, labels)
      .find((series) => value === undefined || series.value === value);
  return eventually(`${name} ${JSON.stringify(labels)} ${value ?? ''}`, find, 2000);
}

describe('the Compose file, under Docker', onlyOn(DOCKER_GUEST), () => {
  let docker;
  let shopFolder;
  const start = (name, script, ...options) =>
    docker.run('run', '--detach', '--stop-signal=KILL', '--name', name, ...options, TOOLS_IMAGE, script);

  const webAtRest = async () => {
    const web = await docker.inspect(WEB);
    const isAtRest = () => web.read('cgroup.procs').match(/\d+/g).every(isAsleep);
    await eventually('its first work', () => statOf(web, 'memory.stat', 'anon') > 20 * MIB && isAtRest());
    return web;
  };

  before(async () => {
    docker = await DockerEngine.start({ 'live-restore': true });
    await loadImages(docker);
    [shopFolder] = await Promise.all([upProject(docker, 'shop', SHOP), start('plain', IDLE, '--network=host')]);
    await upStack(docker);
  });
  after(async () => {
    await docker.stop();
    docker.containerd.process.kill('SIGKILL');
    fs.writeFileSync('/sys/fs/cgroup/docker/cgroup.kill', '1');
  });

  test("the agent has only the chart's capabilities, and attaches every default probe", async () => {
    const { Pid } = (await docker.inspect(AGENT)).State;
    const status = fs.readFileSync(`/proc/${Pid}/status`, 'latin1');
    const [BPF, PERFMON, SYS_PTRACE, SYS_RESOURCE] = [39n, 38n, 19n, 24n].map((bit) => 1n << bit);
    assert.equal(BigInt(`0x${/^CapBnd:\s+(\w+)/m.exec(status)[1]}`), BPF | PERFMON | SYS_PTRACE | SYS_RESOURCE);
    assert.match(status, /^NoNewPrivs:\s+1\nSeccomp:\s+2$/m);
    for (const folder of ['/', '/host/sys/fs/cgroup/'])
      assert.throws(() => fs.mkdirSync(`/proc/${Pid}/root${folder}new`), { code: 'EROFS' });

    const parts = (await scrapeAgent(['agent'])).all('cgwatch_probe_part_attached');
    assert.ok(parts.some(({ labels }) => labels.probe === 'process'));
    assert.deepEqual(
      parts.filter(({ value }) => !value),
      [],
    );
  });

  test('containers that were there first have their names, images, allowed labels, health and disk usage', async () => {
    const labelsOf = async (name) => {
      const { labels } = await served('container_last_seen', { name });
      return Object.fromEntries(Object.entries(labels).filter(([, value]) => value !== ''));
    };
    const common = async (name) => ({
      id: (await docker.inspect(name)).path,
      name,
      container: name,
      image: TOOLS_IMAGE,
    });
    assert.deepEqual(await labelsOf('plain'), await common('plain'));
    assert.deepEqual(await labelsOf(WEB), {
      ...(await common(WEB)),
      container_label_com_docker_compose_project: 'shop',
      container_label_com_docker_compose_project_working_dir: shopFolder,
      container_label_com_docker_compose_service: 'web',
      container_label_org_label_schema_group: AWKWARD,
    });
    await served('container_health_state', { name: DB }, 1);
    await served('container_health_state', { name: WEB }, -1);
    const usage = await served('container_fs_usage_bytes', { name: WEB });
    assert.match(usage.labels.device, /\/vdb$/);
    assertNear(usage.value, 6 * MIB, 0.01, 'the disk usage');
  });

  test("Prometheus has the alerts, and answers dashboards' queries with the kernel's figures", async () => {
    const web = await webAtRest();
    const [first, from] = [countersOf(web), await nextScrape()];
    const gateway = web.NetworkSettings.Networks.shop_default.Gateway;
    const work = `/workload use 500 0; dd if=/dev/zero of=/more bs=1M count=3 conv=fsync
      ping -q -A -c 20 -s 1400 ${gateway}; timeout 1 /workload datagrams 100 ${gateway}; true`;
    await docker.run('exec', WEB, '/bin/busybox', 'sh', '-c', work);
    const [to, last] = [await nextScrape(), countersOf(web)];

    // A window that just holds those two scrapes leaves Prometheus nothing to extrapolate.
    const window = `${Math.round(1000 * (to - from)) + 2}ms`;
    for (const [name, value] of Object.entries(last)) {
      const rates = await byName(`sum by (name) (rate(${name}{name=~".+"}[${window}]))`, to);
      // Neighbours' broadcasts go on arriving.
      const slack = name.includes('network') ? 2000 : 0;
      assert.ok(value - first[name] > 10 * slack, name);
      assertNear(rates[WEB] * (to - from), value - first[name], 0.01, name, slack);
    }
    const gauges = {
      container_memory_usage_bytes: Number(web.read('memory.current')),
      container_memory_max_usage_bytes: Number(web.read('memory.peak')),
      container_memory_rss: statOf(web, 'memory.stat', 'anon'),
      container_memory_cache: statOf(web, 'memory.stat', 'file'),
      container_spec_memory_limit_bytes: 64 * MIB,
      container_spec_memory_reservation_limit_bytes: 32 * MIB,
      container_spec_cpu_quota: 150_000,
    };
    for (const [name, value] of Object.entries(gauges))
      assertNear((await byName(`sum by (name) (${name}{image!=""})`, to))[WEB], value, 0.02, name);
    const born = to - (await byName('time() - container_start_time_seconds{name=~".+"}', to))[WEB];
    assert.ok(born >= secondsOf(web.Created) - 1 && born <= secondsOf(web.State.StartedAt) + 1, `${born}`);

    const [{ value: share }] = await query(
      `sum(container_memory_usage_bytes{name="${WEB}"}) / avg(machine_memory_bytes) / avg(machine_cpu_cores)`,
      to,
    );
    assertNear(Number(share[1]), gauges.container_memory_usage_bytes / os.totalmem() / os.cpus().length, 0.02);
    const bridge = `br-${web.NetworkSettings.Networks.shop_default.NetworkID.slice(0, 12)}`;
    const [{ value: received }] = await query(
      `container_network_receive_bytes_total{id="/",interface="${bridge}"}`,
      to,
    );
    const counted = fs.readFileSync(`/sys/class/net/${bridge}/statistics/rx_bytes`, 'latin1');
    assertNear(Number(received[1]), Number(counted), 0.02, "the host's traffic");

    const names = async (selector) => Object.keys(await byName(`container_last_seen{${selector}}`, to)).sort();
    const running = (await docker.ask('/containers/json')).map(({ Names }) => Names[0].slice(1)).sort();
    assert.deepEqual(await names('image!=""'), running);
    assert.deepEqual(await names('container_label_com_docker_compose_project="shop"'), [DB, WEB]);
    assert.deepEqual(await names(`container_label_org_label_schema_group=${JSON.stringify(AWKWARD)}`), [WEB]);

    const ruleNames = ({ groups }) =>
      groups.flatMap(({ rules }) => rules.map((rule) => rule.name ?? rule.alert ?? rule.record)).sort();
    assert.deepEqual(
      ruleNames(await askPrometheus('rules')),
      ruleNames(parse(fs.readFileSync(projectFile('deploy/alerts.yaml'), 'utf8'))),
    );
  });

  test('a restart keeps the counters and moves the start time', async () => {
    const cpuOf = (container) => countersOf(container).container_cpu_usage_seconds_total;
    const used = cpuOf(await docker.inspect(WEB));
    const before = Math.floor(Date.now() / 1000);
    await docker.run('restart', WEB);
    const web = await webAtRest();
    await served('container_memory_rss', { name: WEB });
    const metrics = await scrapeAgent(['resources']);
    // Dying takes CPU time too.
    const more = metrics.get('container_cpu_usage_seconds_total', { name: WEB }) - used - cpuOf(web);
    assert.ok(more > -0.001 && more < used, `${more}`);
    assert.ok(metrics.get('container_start_time_seconds', { name: WEB }) >= before);
    assert.equal(metrics.get('container_creation_time_seconds', { name: WEB }), Math.floor(secondsOf(web.Created)));
  });

  test('a new container leaves its OOM kill and its exit code under its name', async () => {
    await start('hog', 'trap "exit 7" TERM; /workload pause & wait', '--memory=16m', '--network=none');
    await served('container_last_seen', { name: 'hog' });
    await docker.run('exec', 'hog', '/workload', 'hogchild');
    await docker.run('kill', '--signal=TERM', 'hog');
    await served('container_exit_code', { name: 'hog' }, 7);
    await served('container_oom_events_total', { name: 'hog' }, 1);
    const filters = ['--from=oldest', '--kind=oomKill', '--output=json'];
    const events = docker.command('exec', AGENT, 'cgwatch', 'events', ...filters);
    const { node, workload } = await eventually('the event', () => events.json.find((event) => event.oomKill));
    assert.deepEqual([node, workload.container, workload.image], [os.hostname(), 'hog', TOOLS_IMAGE]);
    await events.stop();
  });

  test('the same agent keeps names while dockerd restarts, and then follows new containers, renames and health', async () => {
    const { State, NetworkSettings } = await docker.inspect(AGENT);
    fs.writeFileSync(`/proc/${(await docker.inspect(DB)).State.Pid}/root/sick`, '');
    await docker.stop();
    assert.equal(fs.existsSync('/run/docker.sock'), false);
    // The published port goes with dockerd.
    const address = `${NetworkSettings.Networks.cgwatch_default.IPAddress}:9847`;
    const meanwhile = await scrapeAgent(['resources', 'agent'], address);
    assert.equal(meanwhile.get('cgwatch_runtime_up'), 0);
    assert.ok(meanwhile.get('container_memory_rss', { name: DB }) > 0);
    await docker.launch({ 'live-restore': true });

    await docker.run('rename', 'plain', 'renamed');
    await start('late', IDLE, '--network=none');
    for (const name of ['late', 'renamed'])
      await served('container_last_seen', { name, id: (await docker.inspect(name)).path });
    await served('container_health_state', { name: DB }, 0);
    const metrics = await scrapeAgent(['resources', 'agent']);
    assert.deepEqual(metrics.all('container_last_seen', { name: 'plain' }), []);
    assert.equal(metrics.get('cgwatch_runtime_up'), 1);
    assert.equal((await docker.inspect(AGENT)).State.Pid, State.Pid);
  });

  // It takes half as long as all the others.
  if (!EXHAUSTIVE) return;
  test('without live restore the stack comes back with dockerd, and Prometheus keeps its data', async () => {
    const { Pid } = (await docker.inspect(AGENT)).State;
    await docker.stopWithContainers();
    const stopped = Date.now() / 1000;
    await docker.launch();
    const first = await eventually('the agent', () => scrapeAgent(['resources']), 1000);
    assert.notEqual((await docker.inspect(AGENT)).State.Pid, Pid);
    assert.ok(first.get('container_last_seen', { name: AGENT }));
    assert.ok(
      WEB in (await eventually('Prometheus', () => byName('max_over_time(container_memory_rss[1h])', stopped), 1000)),
    );
  });
});
