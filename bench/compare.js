// Usage: node test/harness/in-guest.js GUEST node bench/compare.js [--cadvisor PROGRAM]... [--execsnoop PROGRAM]
//          [--tetragon FOLDER]
// Compares values and counts with peers that watch the whole machine. It times nothing: guests are emulated.
import fs from 'node:fs';
import os from 'node:os';
import { parseArgs } from 'node:util';
import { WORKLOAD } from '../test/harness/paths.js';
import { Agent, httpGet } from '../test/support/agent.js';
import { makeScope } from '../test/support/cgroups.js';
import { Scrape } from '../test/support/metrics.js';
import { GUEST } from '../test/support/places.js';
import { temporaryFolder } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';
import { startCadvisor } from './peers.js';
import { cgwatch, execsnoop, tetragon } from './tracers.js';

const { values } = parseArgs({
  options: {
    cadvisor: { type: 'string', multiple: true, default: [] },
    execsnoop: { type: 'string' },
    tetragon: { type: 'string' },
  },
});
if (!GUEST) throw new Error('run this in a guest');

const scope = makeScope();
const agent = await Agent.start({ path: '/' });

/** The rows of cgroups that have used CPU, memory and disk and now sleep, by metric and distinguishing labels. */
function figures(text) {
  const scrape = new Scrape(text.replace(/^(?!#)(?!.*id="\/cgwatch-test).*\n/gm, '').replace(/(\} \S+) \d+$/gm, '$1'));
  const series = [...scrape.types.keys()]
    .filter((name) => name.startsWith('container_'))
    .flatMap((name) => scrape.all(name));
  const keyOf = ({ name, labels }) =>
    [name, labels.id, labels.device, labels.operation, labels.failure_type, labels.scope].filter(Boolean).join(' ');
  return new Map(series.map((entry) => [keyOf(entry), entry.value]));
}

if (values.cadvisor.length > 0) {
  const [limited, free] = [scope.make('limited'), scope.make('free')];
  limited.limitCpu(30_000);
  limited.limitMemory(256 * 2 ** 20);
  for (const cgroup of [limited, free]) {
    // Newer kernels keep v1's I/O counts only once a limit has been set.
    for (const file of ['read', 'write'].map((way) => `blkio.throttle.${way}_bps_device`))
      if (cgroup.has(file)) cgroup.write(file, `${fs.readFileSync('/sys/block/vda/dev', 'latin1').trim()} ${2 ** 40}`);
    await cgroup.run('direct', '/dev/vda', 100, 50);
    await cgroup.run('exec', 'dd', 'if=/dev/zero', `of=/run/fast/${cgroup.id}`, 'bs=1M', 'count=8', 'conv=fsync');
    await cgroup.start('use', 3000, 40, 'wait').line();
  }
}
for (const [index, program] of values.cadvisor.entries()) {
  const peer = await startCadvisor(program, 18_080 + index, { housekeeping: '1s', keep: ['process'] });
  await sleep(6000);
  const [theirs, ours] = [figures((await httpGet(peer.url)).body), figures((await agent.scrape('resources')).text)];
  await peer.stop();
  const shared = [...ours.keys()].filter((key) => theirs.has(key));
  const differing = shared.filter(
    (key) => Math.abs(ours.get(key) - theirs.get(key)) > 0.01 * Math.abs(theirs.get(key)),
  );
  const namesOnlyIn = (a, b) =>
    [...new Set([...a.keys()].filter((key) => !b.has(key)).map((key) => key.split(' ')[0]))].join(' ');
  console.log(`${peer.name}: ${shared.length - differing.length} of ${shared.length} shared series agree within 1%`);
  for (const key of differing) console.log(`  ${key}: cgwatch ${ours.get(key)}, cAdvisor ${theirs.get(key)}`);
  console.log(`  only cAdvisor: ${namesOnlyIn(theirs, ours)}\n  only cgwatch: ${namesOnlyIn(ours, theirs)}`);
}

const peers = [
  ...(values.execsnoop ? [execsnoop(values.execsnoop)] : []),
  ...(values.tetragon ? [await tetragon(values.tetragon)] : []),
];
if (peers.length > 0) {
  const tracers = [cgwatch(agent), ...peers];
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
process.exit();
