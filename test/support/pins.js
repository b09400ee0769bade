import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { projectFile, WORKLOAD } from '../harness/paths.js';
import { Agent, CGWATCH } from './agent.js';
import { EventLog } from './event-log.js';
import { Child, run, temporaryFolder } from './processes.js';
import { eventually, sleep } from './wait.js';

/** A bpffs in a mount namespace of its own. Whatever is pinned in it goes with the box. */
export async function mountBpffs({ keep }) {
  const folder = temporaryFolder();
  const script = 'mount -t bpf bpf "$0" && echo {} && exec cat';
  const holder = keep(new Child(['unshare', '--mount', 'sh', '-c', script, folder]));
  await holder.line();
  return `/proc/${holder.pid}/root${folder}`;
}

/** Starts agent after agent with the same pins and socket. */
export async function succession(box, ...flags) {
  const mount = await mountBpffs(box);
  const [pins, socket] = [`${mount}/pins`, `${temporaryFolder()}/agent.sock`];
  const all = (more) => ['--pin-dir', pins, ...flags, ...more];
  return {
    mount,
    pins,
    start: (...more) => box.start(all(more), { socket }),
    launch: (...more) => box.keep(new Agent(box.scope, all(more), { socket })),
    cleanup: (...more) => new Child([...CGWATCH, 'cleanup', '--pin-dir', pins, ...more]).ended,
    list: () => fs.readdirSync(pins, { recursive: true }).sort(),
    /** A client that outlives them all. */
    async follow(agent) {
      const log = await EventLog.open(agent.client, { from: 'oldest' });
      box.keep({ stop: () => log.close() });
      return log;
    },
  };
}

/** The IDs of the kernel's programs or maps. */
export const kernelIds = async (kind) => new Set((await run([WORKLOAD, 'bpf_ids', kind])).lines);

/** Objects as another release might build them, with every field, event kind and loss slot in another place. */
export const OTHER_OBJECTS = ['--bpf-objects', projectFile('build/other-objects')];

/** Stops a workload of numbered.c, and returns how far it came. */
export async function resultOf(workload) {
  workload.go();
  return (await workload.succeeded()).json.at(-1);
}

const numbers = (count, step = 1, first = 0) => Array.from({ length: count }, (_, index) => first + step * index);

/** Checks that the events of a `numbered` workload came once each and in order, and that they were counted so. */
export async function assertNumbered(events, agent, cgroup, { pid, steps }) {
  await eventually('the last event', () => events.all.findLast(({ process }) => process?.pid === pid)?.kind === 'exit');
  assert.deepEqual(events.of('gap'), []);
  const own = (kind) => events.of(kind, cgroup).filter(({ process }) => process.pid === pid);
  const tenths = Math.ceil(steps / 10);
  const inOrder = (seen, expected, what) => {
    const place = expected.findIndex((number, index) => seen[index] !== number);
    assert.deepEqual(
      [place, seen.length],
      [-1, expected.length],
      `${what}: ${seen.slice(Math.max(0, place - 2), place + 3)}`,
    );
  };
  inOrder(
    own('commChange').map(({ commChange }) => Number(commChange.newComm)),
    numbers(steps),
    'names',
  );
  inOrder(
    own('uidChange').map(({ uidChange }) => uidChange.newReal),
    numbers(steps, 1, 1),
    'users',
  );
  inOrder(
    events.of('exec', cgroup).map(({ exec }) => Number(exec.args[3])),
    numbers(tenths, 10),
    'execs',
  );
  inOrder(
    events.all.map(({ cursor }) => Number(cursor.split('-')[1])),
    numbers(events.all.length, 1, 1),
    'cursors',
  );
  const described = events.all.filter(({ process }) => process?.pid === pid || process?.ppid === pid);
  const misplaced = described.filter(
    ({ process, workload }) =>
      path.basename(process.executable ?? '') !== 'workload' || workload.cgroupPath !== cgroup.path,
  );
  assert.deepEqual(misplaced.slice(0, 3), []);

  const scrape = await agent.scrape();
  const counts = { process_comm_changes: steps, process_uid_changes: steps, process_execs: tenths };
  if (scrape.get('cgwatch_probe_attached', { probe: 'tcp' })) {
    Object.assign(counts, { tcp_connects: tenths, tcp_accepts: tenths });
    for (const kind of ['tcpConnect', 'tcpAccept']) assert.equal(events.of(kind, cgroup).length, tenths, kind);
  }
  for (const [name, count] of Object.entries(counts))
    assert.equal(scrape.get(`cgwatch_${name}_total`, { id: cgroup.path }), count, name);
}

/** Kills the agent at seeded random moments, while it starts too, and upgrades it in about one start in four. */
export async function killsAndUpgrades(box, { kills, pauseMicroseconds, flags = [], seed = 1 }) {
  let state = seed;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const releases = [[], OTHER_OBJECTS, ['--ring-size', '16MiB', '--max-cgroups', '500'], ['--event-rate-limit', '0']];
  const agents = await succession(box, ...flags);
  const began = performance.now();
  let agent = await agents.start();
  const startMs = performance.now() - began;
  const events = await agents.follow(agent);
  const cgroup = box.scope.make('numbered');
  const workload = box.keep(cgroup.start('numbered', pauseMicroseconds));
  const tally = { kills, whileStarting: 0, upgrades: 0 };
  for (let [kill, release] = [0, 0]; kill < kills; kill++) {
    await sleep(400 * random());
    await agent.stop();
    if (kill === 0 || random() < 0.25) release = ++tally.upgrades % releases.length;
    const isCutShort = kill < kills - 1 && random() < 0.4;
    agent = isCutShort ? agents.launch(...releases[release]) : await agents.start(...releases[release]);
    if (isCutShort) await sleep(startMs * random());
    assert.ok(!agent.hasEnded, agent.stderr);
    if (isCutShort) tally.whileStarting++;
    // The client is to be there for many of the kills.
    else if (random() < 0.7 || kill % 8 === 0)
      await eventually('the client', async () => (await agent.client.getStatus()).clients > 0);
  }
  const result = await resultOf(workload);
  await assertNumbered(events, agent, cgroup, result);
  return { ...tally, seed, events: events.all.length };
}
