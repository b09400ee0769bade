import assert from 'node:assert/strict';
import { test } from 'node:test';
import { httpGet, PATIENT, sandbox } from '../support/agent.js';
import { WITH_CONTROLLERS } from '../support/cgroups.js';
import { MockRuntime } from '../support/cri.js';
import { containerId, podSlice, writeTree } from '../support/fixtures.js';
import { assertNear, Scrape } from '../support/metrics.js';
import { HOST_ONLY, usuallyOn } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const WHERE = { skip: WITH_CONTROLLERS.skip || usuallyOn('6.12').skip };

for (const source of ['auto', 'directories']) {
  test(`scrapes with and without resources count each moment once, from ${source}`, WHERE, async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start(['--probes', 'none', '--cgroup-source', source]);
    const container = scope.make('lxc.payload.web');
    container.limitCpu(20_000);
    await agent.scrape('containers');
    for (const groups of [['containers'], ['containers', 'resources'], ['containers']]) {
      await container.run('use', 60, 1);
      const [scrape] = await Promise.all([agent.scrape(...groups), agent.scrape('resources')]);
      // A client is known by its query too.
      const again = groups.length > 1 ? await agent.scrape(...groups) : scrape;
      const figure = (name) => again.get(`cgwatch_container_${name}_total`, { container: 'web' });
      const throttled =
        container.stat('cpu.stat', 'throttled_time') / 1e9 || container.stat('cpu.stat', 'throttled_usec') / 1e6;
      assertNear(figure('cpu_seconds'), container.cpuSeconds, 0.02);
      assertNear(figure('cpu_throttled_seconds'), throttled, 0, 'the throttled time', 0.2);
      assert.deepEqual([figure('oom_kills'), figure('starts')], [0, 1]);
    }
    const rows = await agent.scrape('resources');
    assertNear(rows.get('container_cpu_usage_seconds_total', { id: container.path }), container.cpuSeconds, 0.02);
    assert.ok(
      rows.get('container_memory_failures_total', { id: container.path, scope: 'container', failure_type: 'pgfault' }) >
        0,
    );
  });
}

test('a scrape that the client gave up on does not use up the first zero', HOST_ONLY, async (t) => {
  const { scope, start } = sandbox(t);
  const agent = await start(['--probes', 'none']);
  const url = `http://${agent.ready.metrics}/metrics?collect[]=containers`;
  const curl = (...flags) => new Child(['curl', '-sg', '--noproxy', '*', '--compressed', ...flags, url]).ended;
  const starts = async () =>
    new Scrape((await curl()).stdout).get('cgwatch_container_starts_total', { container: 'web' });
  await curl();
  scope.make('lxc.payload.web');
  await agent.whileFrozen(async () => assert.equal((await curl('--max-time', '0.3')).status, 28));
  await eventually('the agent to notice', () => agent.metric('cgwatch_http_failures_total', { reason: 'abandoned' }));
  await curl('--head');
  assert.deepEqual([await starts(), await starts()], [0, 1]);
});

test("Prometheus's increase() has the CPU time of runs that no scrape saw alive", HOST_ONLY, async (t) => {
  const { scope, start, keep } = sandbox(t);
  const folder = temporaryFolder();
  const runtime = keep(await new MockRuntime(`${folder}/containerd.sock`).start());
  const agent = await start(['--probes', 'cgroup', '--runtime-socket', runtime.socket, ...PATIENT]);
  const job = { job_name: 'cgwatch', scrape_interval: '1s', static_configs: [{ targets: [agent.ready.metrics] }] };
  writeTree(folder, { 'prometheus.yaml': JSON.stringify({ scrape_configs: [job] }) });
  const flags = ['--config.file=prometheus.yaml', '--storage.tsdb.path=data', '--web.listen-address=127.0.0.1:0'];
  const prometheus = keep(new Child(['prometheus', ...flags], { cwd: folder }));
  const [, address] = await eventually('Prometheus', () => /Listening on" address=(\S+)/.exec(prometheus.stderr));
  const query = async (text) => {
    const { body } = await httpGet(`http://${address}/api/v1/query?query=${encodeURIComponent(text)}`);
    return Number(JSON.parse(body).data.result[0]?.value[1]);
  };
  await eventually('a scrape', async () => (await query('up')) === 1, 200);

  let numbers = 10;
  const used = { loop: 0, job: 0 };
  for (const [number, pod] of [
    [1, 'loop'],
    [1, 'loop'],
    [2, 'job'],
    [1, 'loop'],
  ]) {
    if (used[pod] === 0) runtime.addPod(containerId(number), 'shop', pod);
    runtime.addContainer(containerId(++numbers), containerId(number), 'app');
    await agent.whileFrozen(async () => {
      const run = scope.make(`${podSlice(number)}/cri-containerd-${containerId(numbers)}.scope`);
      await run.run('use', 100, 0);
      used[pod] += await run.finalCpuSeconds();
      await run.remove();
    });
  }

  for (const [pod, runs] of Object.entries({ loop: 3, job: 1 })) {
    const gain = (name) => query(`sum(increase(${name}{pod="${pod}",container="app"}[5m]))`);
    // increase() reaches out to the time of the query, by less as samples gather.
    const check = async () => {
      assertNear(await gain('cgwatch_container_cpu_seconds_total'), used[pod], 0.15);
      assertNear(await gain('cgwatch_container_starts_total'), runs, 0.15);
      return true;
    };
    await eventually('the gain', check, 500);
    assertNear(await query(`cgwatch_container_cpu_seconds_total{pod="${pod}"}`), used[pod], 0.02);
    assert.ok((await gain('container_cpu_usage_seconds_total')) < 0.1 * used[pod]);
  }
});
