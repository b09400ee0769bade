import assert from 'node:assert/strict';
import { test } from 'node:test';
import { httpGet, PATIENT, sandbox } from '../support/agent.js';
import { MockRuntime } from '../support/cri.js';
import { containerId, podSlice, writeTree } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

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
      used[pod] += run.cpuSeconds;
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
