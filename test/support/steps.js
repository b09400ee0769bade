// For workloads that are set up by test/workload/steps.c.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { WORKLOAD } from '../harness/paths.js';
import { eventually } from './wait.js';

export const digestOf = (file) => createHash('sha256').update(fs.readFileSync(file)).digest('hex');

/** The steps with which a process moves into a cgroup. */
export const into = (cgroup) => ['cgroups', cgroup.folders.join('\n')];

/** The steps that run a program, with a word by which `execOf` finds it. */
export const execAs = (word, program = WORKLOAD) => ['exec', program, 'exit', 0, word];

export const execOf = (events, word) =>
  eventually(`the exec of ${word}`, () => events.of('exec').find(({ exec }) => exec.args?.at(-1) === word), 20);

export const exitOf = (events, pid) =>
  eventually(`the exit of ${pid}`, () => events.of('exit').find(({ process }) => process.pid === pid), 20);

/** Starts a process that takes these steps and then stays. Resolves to it, with the last process's PID as `inner`. */
export async function startStaying(cgroup, ...steps) {
  const child = cgroup.start('steps', ...steps, 'pid', 'pause');
  child.inner = (await eventually('its PID', () => child.json.find(({ pid }) => pid), 20)).pid;
  return child;
}

/** As a runtime does it: the process is made in namespaces and a cgroup of its own, and its parent is in neither. */
export function startContainer(runtime, cgroup, { pid = ['unshare', 'pid'], steps = [] } = {}) {
  const outside = ['fork', ...pid, 'fork', ...into(cgroup), 'unshare', 'mnt,uts'];
  return startStaying(runtime, ...outside, ...steps);
}
