import fs from 'node:fs';
import { isAsleep } from './processes.js';
import { eventually } from './wait.js';

function schedstat(pid) {
  const [, waitNs, waits] = fs.readFileSync(`/proc/${pid}/schedstat`, 'latin1').split(' ').map(Number);
  const [, preemptions] = /^nonvoluntary_ctxt_switches:\s+(\d+)/m.exec(
    fs.readFileSync(`/proc/${pid}/status`, 'latin1'),
  );
  return { seconds: waitNs / 1e9, waits, preemptions: Number(preemptions) };
}

/** Lets started `compete` workloads go, and returns for each what the kernel and the agent say of that time. */
export async function measureWaits(agent, entrants) {
  const children = entrants.map(([, child]) => child);
  const look = async (line) => {
    for (const child of children) await child.line(line);
    await eventually('sleep', () => children.every(({ pid }) => isAsleep(pid)));
    return { scrape: await agent.scrape('sched'), kernel: children.map(({ pid }) => schedstat(pid)) };
  };
  const before = await look(0);
  for (const child of children) child.go();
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
