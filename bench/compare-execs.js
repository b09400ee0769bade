import fs from 'node:fs';
import os from 'node:os';
import { WORKLOAD } from '../test/harness/paths.js';
import { temporaryFolder } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';

/** Prints how many execs each tracer sees and admits to losing, with nothing, its agent or its client stopped. */
export async function compareExecs(scope, tracers) {
  const [folder, cgroup] = [temporaryFolder(), scope.make('execs')];
  const programCalled = (name) => {
    fs.copyFileSync(WORKLOAD, `${folder}/${name}`);
    return `${folder}/${name}`;
  };
  const seen = (tracer, program) => tracer.lines().filter((line) => line.includes(program)).length;
  /** A tracer that shows a later exec has caught up, and has had the chance to report a loss. */
  const catchUp = async (marker) => {
    const shown = async () => {
      // Some learn of a CPU's losses only with that CPU's next event.
      for (const cpu of os.cpus().keys()) await cgroup.run('exec', 'taskset', '-c', cpu, marker, 'exit', 0);
      return tracers.every((tracer) => seen(tracer, marker) > 0);
    };
    await eventually('every tracer', shown, 3000);
    await sleep(5000);
  };
  await catchUp(programCalled('start'));

  for (const [stopped, count] of [
    ['nothing', 2000],
    ['agent', 8000],
    ['client', 8000],
  ]) {
    const program = programCalled(`with-${stopped}`);
    const before = await Promise.all(tracers.map((tracer) => tracer.reported()));
    for (const tracer of tracers) tracer[stopped]?.process.kill('SIGSTOP');
    // The workload's own exec names the program too.
    await cgroup.run('execs', count - 1, program);
    for (const tracer of tracers) tracer[stopped]?.process.kill('SIGCONT');
    await catchUp(programCalled(`after-${stopped}`));
    console.log(`${count} execs with ${stopped} stopped:`);
    for (const [index, tracer] of tracers.entries()) {
      const losses = Object.entries(await tracer.reported()).map(
        ([where, lost]) => `${lost - before[index][where]} in its ${where}`,
      );
      console.log(`  ${tracer.name}: ${seen(tracer, program)} seen; events reported lost: ${losses.join(', ')}`);
    }
  }
}
