// Faults that users of other agents have met. The tests run each briefly and `npm run soak` at full size.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { WORKLOAD } from '../harness/paths.js';
import { containerId, podSlice } from './fixtures.js';
import { temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

/** Top-level cgroups that no runtime or common distribution makes. */
export async function unfamiliarHosts({ scope, start }, count) {
  const agent = await start(['--probes', 'process,cgroup']);
  const events = await agent.events({ include: [{ kinds: ['exec'] }] });
  const linesBefore = agent.log.length;
  for (const path of ['init', 'podruntime/kubelet', 'kube.slice/kubelet.service', 'made-up.slice/x.service']) {
    const cgroup = scope.make(path);
    await cgroup.run('execs', count);
    assert.equal((await events.wait('exec', cgroup, count)).length, count);
  }
  assert.deepEqual([agent.log.length, events.lost], [linesBefore, 0]);
  return { execs: events.all.length };
}

/** Pods that come and go, each running a program of its own name. */
export async function podChurn({ scope, start }, count) {
  const folder = temporaryFolder();
  fs.copyFileSync(WORKLOAD, `${folder}/program`);
  const cap = 50;
  const agent = await start(['--exited-retention', '2s', '--max-cgroups', cap]);
  const events = await agent.events({ include: [{ kinds: ['exec'] }] });
  const runPod = async (number) => {
    const pod = scope.make(podSlice(number));
    fs.linkSync(`${folder}/program`, `${folder}/job-${number}`);
    await pod.make(`cri-containerd-${containerId(number)}.scope`).run('exec', `${folder}/job-${number}`, 'exit', 0);
    await pod.remove();
  };
  // The counts of pods that left a full table early go to a row of their own, which stays.
  const seriesOf = ({ series }) => series.filter(({ labelText }) => labelText.includes(`id="${scope.path}`)).length;
  const settled = () =>
    eventually(
      'the retention to end',
      async () => {
        const scrape = await agent.scrape();
        return scrape.get('cgwatch_cgroups', { state: 'removed' }) === 0 && seriesOf(scrape);
      },
      200,
    );

  await runPod(0);
  const before = await settled();
  let most = 0;
  for (let number = 1; number <= count; number++) {
    await runPod(number);
    if (number % cap > 0) continue;
    const scrape = await agent.scrape();
    assert.ok(scrape.all('container_cpu_usage_seconds_total').length <= cap && !scrape.text.includes('job-'));
    most = Math.max(most, seriesOf(scrape));
  }
  assert.deepEqual([most > before, await settled()], [true, before]);
  const programs = (await events.wait('exec', undefined, count + 1)).map(({ process }) => process.executable);
  assert.equal(new Set(programs).size, count + 1);
  return { before, most };
}

/** Execs into the smallest ring while the agent is stopped. */
export async function execsWhileStopped({ scope, start }, count) {
  const cgroup = scope.make('execs');
  const agent = await start(['--probes', 'process', '--ring-size', '64KiB', '--event-rate-limit', '0']);
  const events = await agent.events();
  const linesBefore = agent.log.length;
  await agent.whileFrozen(() => cgroup.run('execs', count));
  await eventually('the gap', () => events.lost > 0);
  const delivered = events.all.length - events.of('gap').length;
  const scrape = await agent.scrape();
  // A fork, an exec and an exit for each, and the parent's exit.
  assert.equal(delivered + events.lost, 3 * count + 1);
  assert.equal(scrape.get('cgwatch_events_lost_total', { reason: 'ring_full' }), events.lost);
  assert.deepEqual([scrape.sum('cgwatch_process_execs_total'), agent.log.length], [count, linesBefore]);
  return { delivered, lost: events.lost };
}
