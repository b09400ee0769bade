// Exec tracers, each as { name, agent, client, lines(), reported() }. Start them only in a guest.
// `reported` has the losses that the tracer admits in its output, and those in its metrics if it has any.
import { httpGet } from '../test/support/agent.js';
import { Child, temporaryFolder } from '../test/support/processes.js';
import { eventually } from '../test/support/wait.js';

const sum = (text, pattern) => [...text.matchAll(pattern)].reduce((total, [, count]) => total + Number(count), 0);

export function cgwatch(agent, filter = ['--kind', 'exec']) {
  const client = agent.command('events', '--output', 'json', ...filter);
  return {
    name: 'cgwatch',
    agent,
    client,
    lines: () => client.lines,
    reported: async () => ({
      output: sum(client.stdout, /"gap":\{"count":"(\d+)"/g),
      metrics: (await agent.scrape('agent')).sum('cgwatch_events_lost_total'),
    }),
  };
}

export function execsnoop(program) {
  const agent = new Child(['stdbuf', '-oL', program]);
  return {
    name: 'execsnoop',
    agent,
    lines: () => agent.lines,
    reported: () => ({ output: sum(agent.stderr, /Lost (\d+)/g) }),
  };
}

/** The folder has the programs tetragon and tetra, and the BPF objects in bpf/. */
export async function tetragon(folder, filter = ['--event-types=PROCESS_EXEC']) {
  const [server, metrics] = [`--server-address=unix://${temporaryFolder()}/tetragon.sock`, '127.0.0.1:18090'];
  const flags = [server, `--bpf-lib=${folder}/bpf`, `--metrics-server=${metrics}`, '--health-server-address='];
  const agent = new Child([`${folder}/tetragon`, ...flags]);
  const output = () => agent.stdout + agent.stderr;
  await eventually('Tetragon', () => agent.hasEnded || output().includes('Listening for events'));
  if (agent.hasEnded) throw new Error(`Tetragon ended: ${output().slice(-1000)}`);
  const client = new Child([`${folder}/tetra`, server, 'getevents', ...filter]);
  const losses = /^tetragon_(?:bpf_missed_events|notify_overflowed_events|observer_ringbuf_\w*lost)_total\S* (\S+)$/gm;
  return {
    name: 'Tetragon',
    agent,
    client,
    lines: () => client.lines,
    reported: async () => ({
      output: client.lines.filter((line) => !line.startsWith('{"process_exec"')).length,
      metrics: sum((await httpGet(`http://${metrics}/metrics`)).body, losses),
    }),
  };
}
