import fs from 'node:fs';
import { isAsleep } from './processes.js';
import { eventually } from './wait.js';

function schedstat(pid) {
  const [runNs, waitNs, waits] = fs.readFileSync(`/proc/${pid}/schedstat`, 'latin1').split(' ').map(Number);
  const [, preemptions] = /^nonvoluntary_ctxt_switches:\s+(\d+)/m.exec(
    fs.readFileSync(`/proc/${pid}/status`, 'latin1'),
  );
  return { runSeconds: runNs / 1e9, seconds: waitNs / 1e9, waits, preemptions: Number(preemptions) };
}

const hasCompeted = (kernel) => kernel('runSeconds') > 0.3 && kernel('seconds') > 0.1 && kernel('waits') > 100;

/**
 * Lets started `compete` workloads go until the kernel's figures for each are `enough`, which an emulated or busy CPU
 * may take any time to reach. Returns for each what the kernel and the agent say of that time.
 */
export async function measureWaits(agent, entrants, enough = hasCompeted) {
  const children = entrants.map(([, child]) => child);
  const look = async (line) => {
    for (const child of children) await child.line(line);
    await eventually('sleep', () => children.every(({ pid }) => isAsleep(pid)));
    return { scrape: await agent.scrape('sched'), kernel: children.map(({ pid }) => schedstat(pid)) };
  };
  const before = await look(0);
  for (const child of children) child.go();
  const soFar =
    ({ pid }, index) =>
    (key) =>
      schedstat(pid)[key] - before.kernel[index][key];
  await eventually('enough waiting', () => children.map(soFar).every(enough), 500);
  for (const child of children) child.process.kill('SIGUSR1');
  const after = await look(1);
  await Promise.all(children.map((child) => child.stop()));
  return entrants.map(([{ path: id }], index) => ({
    kernel: (key) => after.kernel[index][key] - before.kernel[index][key],
    agent: (name, labels) => after.scrape.sum(name, { id, ...labels }) - before.scrape.sum(name, { id, ...labels }),
    neighbours: after.scrape
      .all('cgwatch_neighbour_wait_seconds_total', { id })
      .map(({ labels }) => labels.neighbour_id),
  }));
}
