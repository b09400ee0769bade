// Times one workload under several set-ups. A set-up is a function that may return something to stop.
import os from 'node:os';
import { RUN_FLAGS } from '../dist/agent/config.js';
import { Observer } from '../dist/agent/observer.js';
import { Pinning } from '../dist/agent/pinning.js';
import { Pipeline } from '../dist/agent/pipeline.js';
import { resolveFlags } from '../dist/common/flags.js';
import { createLog } from '../dist/common/log.js';
import { wantsHashes } from '../dist/hashing/flags.js';
import { openHasher } from '../dist/hashing/hasher.js';
import { WORKLOAD } from '../test/harness/paths.js';
import { run } from '../test/support/processes.js';
import { sleep } from '../test/support/wait.js';

const PAIRS_PER_ROUND = 30;

export const NOTHING = () => {};

export const pinSelf = (cpus) => run(['taskset', '--all-tasks', '--pid', '--cpu-list', cpus, process.pid]);

/**
 * A set-up that attaches an agent running in this process. A shared machine's speed drifts by more than is being
 * measured, so its programs are switched on and off many times a second, which starting it anew would not allow.
 */
export async function switchableAgent({ scope, keep }, flags = {}) {
  const config = resolveFlags(RUN_FLAGS, { scope: [scope.path], runtimeSocket: ['none'], ...flags }, {});
  const log = createLog('error');
  const observer = new Observer(config, log);
  if (wantsHashes(config)) observer.hasher = openHasher(config, observer, log);
  const pinning = config.pinDir && new Pinning(observer, observer.bpf, config, config.pinDir, log);
  const pipeline = keep(
    new Pipeline(observer, config, { clients: 0, isHurried: false, isSending: false }, log, pinning),
  );
  pipeline.start();
  await pipeline.flow();
  // Its pins would keep the first links attached.
  pinning?.succession.generations.at(-1).detach();
  const loader = observer.bpf;
  loader.detachAll();
  const setUp = () => {
    for (const object of loader.objects)
      object.attach(loader.kretprobes, (tracepoint) => loader.syscallRoutes(tracepoint));
    return { stop: () => loader.detachAll() };
  };
  const programs = [...loader.objects].flatMap((object) => object.programs);
  // Closing a syscall's own tracepoint takes 70 ms. Other syscalls pay the same for one at the entry and one at the
  // exit as for all, and no workload here makes the calls that are left out.
  const sides = new Set();
  for (const program of programs.filter(({ events }) => events)) {
    program.events = program.events.slice(0, sides.has(program.target) ? 0 : 1);
    sides.add(program.target);
  }
  setUp.tracepoints = programs
    .flatMap(({ type, target, syscalls, events }) => events ?? (/tp/.test(type) && !syscalls ? target : []))
    .filter(Boolean);
  setUp.attached = observer.probes.states.flatMap(({ probe, parts }) => (parts[0].variant ? probe.name : []));
  return setUp;
}

/** A set-up that shows the least that any program on these tracepoints costs. */
export function emptyPrograms(cgroup, ...tracepoints) {
  return async () => {
    const holder = cgroup.start('emptyhooks', ...tracepoints);
    await holder.line();
    return holder;
  };
}

/**
 * Times a workload under each set-up in turn, many times over, and returns each turn's times by set-up. They
 * are CPU times if it gives those.
 */
export async function alternate(setUps, rounds, cgroup, ...command) {
  // The workload has CPU 0 and the agent another, as on a node with CPUs to spare.
  await pinSelf(Math.min(1, os.cpus().length - 1));
  const results = [];
  for (let turn = 0; turn < PAIRS_PER_ROUND * rounds; turn++) {
    const times = [];
    for (const index of turn % 2 ? [...setUps.keys()].reverse() : setUps.keys()) {
      const running = await setUps[index]();
      const [{ seconds, cpuSeconds }] = (await cgroup.run('exec', 'taskset', '-c', 0, WORKLOAD, ...command)).json;
      times[index] = cpuSeconds ?? seconds;
      await running?.stop();
      await sleep(10);
    }
    results.push(times);
  }
  await pinSelf(`0-${os.cpus().length - 1}`);
  return results;
}
