// Usage: node test/harness/in-guest.js --count-instructions GUEST node bench/execs-in-guest.js [--baseline CHECKOUT]
//          [--tetragon FOLDER]
// What the exec loop and an unrelated syscall pay in instructions, with the variants that most kernels get. Each agent
// watches the whole guest in turn, and has one client that gets all its events.
import fs from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { WORKLOAD } from '../test/harness/paths.js';
import { Agent } from '../test/support/agent.js';
import { GUEST } from '../test/support/places.js';
import { run } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, median, report } from './measure.js';
import { cgwatch, tetragon } from './tracers.js';

const TURNS = 3;
/** No agent runs during the timed laps, so they must fit in the smallest buffer. */
const [TIMED_LAPS, BUSY_LAPS] = [40, 1000];
const SYSCALLS = 20_000;

const { values } = parseArgs({ options: { baseline: { type: 'string' }, tetragon: { type: 'string' } } });
if (!GUEST) throw new Error('run this in a guest');

const ours = async (options) => cgwatch(await Agent.start({ path: '/' }, [], options), []);
const tracers = {
  cgwatch: ours,
  ...(values.baseline && {
    'the baseline': () => ours({ program: [process.execPath, `${values.baseline}/dist/bin/cgwatch.js`] }),
  }),
  // Last, as its programs stay attached for a while after it has ended.
  ...(values.tetragon && { Tetragon: () => tetragon(values.tetragon, []) }),
};

await inScope(async ({ scope }) => {
  // Opening a file of the guest's root waits for the host, so the loop gets a root of its own.
  const [root, program] = ['/run/fast/root', '/bin/true'];
  const libraries = (await run(['ldd', program])).stdout.match(/\/\S+/g);
  for (const file of [WORKLOAD, program, '/etc/ld.so.cache', ...libraries]) {
    fs.mkdirSync(path.dirname(root + file), { recursive: true });
    fs.copyFileSync(file, root + file);
  }
  await run(['sync']);
  const cgroup = scope.make('work');
  const inRoot = ['env', '-u', 'CGROUPS', 'chroot', root, WORKLOAD];
  /** Nothing cuts in on a real-time workload, so its wall time is its own instructions. */
  const instructions = async (calls, ...command) => {
    const results = [];
    for (let turn = 0; turn < TURNS; turn++) {
      const [{ seconds }] = (await cgroup.run('exec', 'chrt', '--fifo', 1, ...inRoot, ...command)).json;
      results.push((1e9 * seconds) / calls);
      await sleep(300);
    }
    return results;
  };
  const laps = () => instructions(TIMED_LAPS, 'execs', TIMED_LAPS, program);
  const syscall = async () => median(await instructions(1.1 * SYSCALLS, 'syscalls', SYSCALLS));
  const bare = { lap: median(await laps()), syscall: await syscall() };
  report('a lap with no agent', bare.lap, 'instr.');
  report('a syscall with no agent', bare.syscall, 'instr.');

  for (const [name, start] of Object.entries(tracers)) {
    console.log(name);
    const { agent, client } = await start();
    let events = 0;
    client.process.stdout.removeAllListeners('data').on('data', (text) => {
      events += text.split('\n').length - 1;
    });
    await eventually('a first event', async () => (await cgroup.run('execs', 1)) && events > 0, 1000);
    const added = (await laps()).map((lap) => lap - bare.lap);
    report('added to a lap', added, 'instr.');
    report('which is', (100 * median(added)) / bare.lap, '%');
    report('added to a syscall', (await syscall()) - bare.syscall, 'instr.');
    // Agents get quicker with use, so the first turn is the dearest.
    for (let turn = 1; name !== 'the baseline' && turn <= TURNS; turn++) {
      const before = { events, cpu: cpuSeconds(agent.pid) };
      await cgroup.run('exec', ...inRoot, 'execs', BUSY_LAPS, program);
      await sleep(300);
      const [count, cpu] = [events - before.events, 1e9 * (cpuSeconds(agent.pid) - before.cpu)];
      report(`turn ${turn}: the agent's CPU for each of ${count} events`, cpu / count, 'instr.');
    }
    await client.stop();
    await agent.stop('SIGTERM');
    await sleep(2000);
  }
});
process.exit();
