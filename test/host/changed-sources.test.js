import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, boxOf, httpGet, sandbox } from '../support/agent.js';
import { Cgroup, HIERARCHIES, LAYOUT, makeScope, WITH_CONTROLLERS } from '../support/cgroups.js';
import { containerId } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { GUEST, HOST_ONLY, usuallyOn } from '../support/places.js';
import { run } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const MIB = 2 ** 20;
const V2 = LAYOUT === 'v2';
const ON_V2 = { skip: V2 ? WITH_CONTROLLERS.skip : 'needs v2' };
const ON_V1 = { skip: V2 && 'needs v1 controllers' };
const NOT_ON_V1_GUEST = { skip: WITH_CONTROLLERS.skip || usuallyOn('newest').skip };
const PERIOD_US = 20_000;
const CPU = 'cpu_usage_seconds_total';

function setQuota(cgroup, quota) {
  if (V2) return cgroup.write('cpu.max', `${quota} ${PERIOD_US}`);
  cgroup.write('cpu.cfs_period_us', PERIOD_US);
  cgroup.write('cpu.cfs_quota_us', quota);
}

const secondsIn = (cgroup, file) =>
  V2 ? cgroup.stat(file, 'throttled_usec') / 1e6 : cgroup.stat(file, 'throttled_time') / 1e9;

const throttlingOf = (cgroup) => ({
  cpu_cfs_periods_total: cgroup.stat('cpu.stat', 'nr_periods'),
  cpu_cfs_throttled_periods_total: cgroup.stat('cpu.stat', 'nr_throttled'),
  cpu_cfs_throttled_seconds_total: secondsIn(cgroup, 'cpu.stat'),
});

/** Uses CPU time until it has been throttled in that many periods, and waits for the kernel to stop counting them. */
async function throttle(cgroup, periods) {
  while (cgroup.stat('cpu.stat', 'nr_throttled') < periods) await cgroup.run('use', 20, 0);
  await eventually('the periods to end', async () => {
    const before = cgroup.read('cpu.stat');
    await sleep((5 * PERIOD_US) / 1000);
    return cgroup.read('cpu.stat') === before;
  });
}

describe('figures whose source changes', usuallyOn('newest', '6.1-v1'), () => {
  let box;
  const agents = [];
  before(async () => {
    box = boxOf(makeScope());
    const sources = ['auto', 'directories'];
    agents.push(
      ...(await Promise.all(sources.map((name) => box.start(['--probes', 'cgroup', '--cgroup-source', name])))),
    );
  });
  after(() => box.close());

  /** Checks both the iterator's figures and the files'. Undefined stands for no series. */
  async function expect({ path: id }, figures, labels = {}) {
    for (const [index, agent] of agents.entries()) {
      const scrape = await agent.scrape('resources');
      for (const [name, value] of Object.entries(figures)) {
        const [ours, what] = [scrape.get(`container_${name}`, { id, ...labels }), `${name} of agent ${index}`];
        if (value === undefined || !name.includes('seconds')) assert.equal(ours, value, what);
        else assertNear(ours, value, 0, what, 0.002);
      }
    }
  }

  test('throttling goes on from where it was when the cpu controller is turned off and on', ON_V2, async () => {
    const cgroup = box.scope.make('cpu/app');
    const parent = box.scope.make('cpu');
    const total = {};
    // The last count is above the one before it, so no fall gives the new start away.
    for (const periods of [8, 2, 12]) {
      setQuota(cgroup, 4000);
      await throttle(cgroup, periods);
      for (const [name, value] of Object.entries(throttlingOf(cgroup))) total[name] = (total[name] ?? 0) + value;
      await expect(cgroup, { ...total, [CPU]: cgroup.cpuSeconds, spec_cpu_quota: 4000 });
      parent.write('cgroup.subtree_control', '-cpu');
      if (periods === 8) await expect(cgroup, { spec_cpu_quota: undefined, spec_cpu_shares: undefined });
      parent.write('cgroup.subtree_control', '+cpu');
    }
  });

  test('memory and I/O figures go with their controllers, and their counters go on afterwards', {
    skip: ON_V2.skip || (!GUEST && "needs a guest's disk"),
  }, async () => {
    const cgroup = box.scope.make('others/app');
    const parent = box.scope.make('others');
    let [faults, reads] = [0, 0];
    for (const size of [3, 1]) {
      for (let round = 0; round < size; round++) await cgroup.run('use', 0, 1);
      await cgroup.run('direct', '/dev/vda', size, 0);
      reads += size;
      const expected = () => ({ memory_failures_total: faults + cgroup.stat('memory.stat', 'pgfault') });
      // The kernel adds up memory.stat lazily.
      await eventually('the faults', () =>
        expect(cgroup, expected(), { failure_type: 'pgfault', scope: 'hierarchy' }).then(() => true),
      );
      faults = expected().memory_failures_total;
      await expect(cgroup, { fs_reads_total: reads }, { device: '/dev/vda' });
      parent.write('cgroup.subtree_control', '-memory -io -pids');
      const gone = {
        memory_usage_bytes: undefined,
        memory_rss: undefined,
        fs_reads_total: undefined,
        threads: undefined,
      };
      await eventually('the series to go', () => expect(cgroup, gone).then(() => true));
      parent.write('cgroup.subtree_control', '+memory +io +pids');
    }
  });

  test('the reservation is the larger of memory.low and memory.min', ON_V2, async () => {
    const cgroup = box.scope.make('reserved');
    for (const [file, size, expected] of [
      ['memory.low', 32, 32],
      ['memory.min', 48, 48],
    ]) {
      cgroup.write(file, size * MIB);
      await expect(cgroup, { spec_memory_reservation_limit_bytes: expected * MIB });
    }
  });

  test("limits and throttling below a container's cgroup, as crun has them, are its own", NOT_ON_V1_GUEST, async () => {
    const outer = box.scope.make(`libpod-${containerId(1)}.scope`);
    const inner = outer.make('container');
    setQuota(inner, 4000);
    inner.limitMemory(64 * MIB);
    outer.limitMemory(128 * MIB);
    inner.write('pids.max', 50);
    outer.write('pids.max', 40);
    const reserved = inner.reserveMemory('memory.low', 8 * MIB);
    const child = inner.start('wait');
    await child.line();
    await throttle(inner, 3);
    await expect(outer, {
      ...throttlingOf(inner),
      spec_cpu_quota: 4000,
      spec_cpu_period: PERIOD_US,
      spec_memory_limit_bytes: 64 * MIB,
      spec_memory_reservation_limit_bytes: reserved,
      threads_max: 40,
    });
    await child.stop();
    await throttle(inner, inner.stat('cpu.stat', 'nr_throttled') + 1);
    const final = throttlingOf(inner);
    await outer.remove();
    await expect(outer, final);
  });

  for (const ending of ['lives', 'ends before any scrape']) {
    test(
      `with a quota at both levels, all throttling counts once when the container ${ending}`,
      NOT_ON_V1_GUEST,
      async () => {
        const outer = box.scope.make(`crio-${containerId(ending.length)}.scope`);
        const inner = outer.make('container');
        for (const level of [outer, inner]) setQuota(level, 4000);
        await throttle(inner, 8);
        const levels = [outer, inner].map(throttlingOf);
        const most = (name) => Math.max(...levels.map((level) => level[name]));
        const all = (name) => levels[0][name] + levels[1][name];
        const [periods, throttled, time] = Object.keys(levels[0]);
        const held = inner.has('cpu.stat.local') ? Math.min(secondsIn(inner, 'cpu.stat.local'), all(time)) : 0;
        if (ending !== 'lives') await outer.remove();
        await expect(outer, { [periods]: most(periods), [time]: Math.max(held, most(time)) });
        const ours = (await agents[0].scrape('resources')).get(`container_${throttled}`, { id: outer.path });
        assert.ok(ours >= most(throttled) && ours <= Math.min(all(throttled), most(periods)), `${ours} periods`);
      },
    );
  }

  test("one service's limit inside a container is not the container's", NOT_ON_V1_GUEST, async () => {
    const outer = box.scope.make(`libpod-${containerId(2)}.scope`);
    const services = ['a', 'b'].map((name) => outer.make(`container/${name}.service`));
    outer.make('container').limitMemory(128 * MIB);
    services[0].limitMemory(32 * MIB);
    setQuota(services[0], 10_000);
    for (const service of services) await service.start('wait').line();
    await expect(outer, { spec_memory_limit_bytes: 128 * MIB, spec_cpu_quota: undefined });
  });

  test('CPU time goes on when a v1 counter is zeroed, or its cgroup is replaced or renamed away', ON_V1, async () => {
    const cgroup = box.scope.make('twin');
    const folder = HIERARCHIES.find(({ controllers }) => controllers?.includes('cpuacct')).folder + cgroup.path;
    let total = 0;
    for (const [milliseconds, change] of [
      [150, () => cgroup.write('cpuacct.usage', 0)],
      [10, () => fs.renameSync(folder, `${folder}-old`)],
      [40, () => cgroup.remove([folder])],
      [60, () => {}],
    ]) {
      await cgroup.run('use', milliseconds, 0);
      total += await cgroup.finalCpuSeconds();
      await expect(cgroup, { [CPU]: total });
      await change();
      fs.mkdirSync(folder, { recursive: true });
    }
  });

  test('a renamed v1 cgroup takes its figures along', { skip: LAYOUT !== 'v1' && 'only v1 can rename' }, async () => {
    const old = box.scope.make('before');
    const renamed = new Cgroup(`${box.scope.path}/after`);
    await old.run('use', 20, 0);
    const start = (await agents[0].scrape('resources')).get('container_start_time_seconds', { id: old.path });
    await expect(old, { [CPU]: old.cpuSeconds });
    for (const [index, folder] of old.folders.entries()) fs.renameSync(folder, renamed.folders[index]);
    await renamed.run('use', 20, 0);
    await expect(renamed, { [CPU]: renamed.cpuSeconds, start_time_seconds: start });
    const scrape = await agents[0].scrape();
    assert.deepEqual(scrape.of(old.path), []);
    assert.equal(scrape.get('cgwatch_cgroup_attaches_total', { id: renamed.path }), 2);
  });

  test('network counters follow the oldest process, and go on in a new interface or namespace', HOST_ONLY, async () => {
    const cgroup = box.scope.make(`docker/${containerId(3)}`);
    const isolate = async () => {
      const child = cgroup.start('exec', 'unshare', '--net', WORKLOAD, 'wait');
      await child.line();
      return child;
    };
    let total = 0;
    const send = async ({ pid }, count) => {
      const script = `ip link del eth0; ip link add eth0 type veth peer name veth0 && ip link set eth0 arp off &&
        ip link set eth0 addrgenmode none && ip link set veth0 up && ip link set eth0 up &&
        ip address add 192.0.2.1/24 dev eth0 && for i in $(seq ${count}); do echo >/dev/udp/192.0.2.2/9; done`;
      await run(['nsenter', '--net', '--target', pid, 'bash', '-c', script]);
      const sent = Number(/ eth0:(?:\s+\d+){9}\s+(\d+)/.exec(fs.readFileSync(`/proc/${pid}/net/dev`, 'latin1'))[1]);
      assert.ok(sent > 0);
      total += sent;
      await expect(cgroup, { network_transmit_packets_total: total }, { interface: 'eth0' });
    };
    const first = await isolate();
    const second = await isolate();
    await send(first, 20);
    await send(first, 5);
    await first.stop();
    await send(second, 30);
  });
});

describe('an agent that cannot see everything', HOST_ONLY, () => {
  const OWN_PIDS = ['unshare', '--pid', '--fork', '--kill-child'];

  test('says so when it has a PID namespace of its own', async (t) => {
    const agent = await sandbox(t).start(['--probes', 'none'], { wrapper: [...OWN_PIDS, '--mount-proc'] });
    const advice = /PID namespace of its own: no network metrics.*hostPID/;
    assert.match(agent.log.find(({ msg }) => msg.includes('PID namespace')).msg, advice);
    assert.match((await agent.command('status').succeeded()).stdout, advice);
  });

  test("still has network series there when it is given the host's /proc", async (t) => {
    const { scope, start } = sandbox(t);
    const cgroup = scope.make(`docker/${containerId(4)}`);
    const script = `ip link add eth0 type veth peer name veth0 && exec ${WORKLOAD} wait`;
    await cgroup.start('exec', 'unshare', '--net', 'sh', '-c', script).line();
    const agent = await start(['--probes', 'none'], { wrapper: OWN_PIDS });
    const scrape = await agent.scrape('resources');
    assert.equal(scrape.get('container_network_receive_bytes_total', { id: cgroup.path, interface: 'eth0' }), 0);
  });

  test('stays unready when its scope is made again, and keeps the resource figures true', async (t) => {
    const { scope, keep } = sandbox(t);
    const agent = keep(await Agent.start(scope.make('inner'), ['--probes', 'cgroup']));
    await scope.make('inner').remove();
    for (const name of ['inner/first', 'inner/second']) {
      const { path: id } = scope.make(name);
      assert.equal((await agent.scrape('resources')).get('container_processes', { id }), 0);
    }
    assert.equal((await httpGet(`${agent.url}/readyz`)).status, 503);
  });
});
