// Usage: node test/harness/in-guest.js --count-instructions GUEST node bench/execs-in-guest.js [--baseline CHECKOUT]
//          [--tetragon FOLDER] [--turns COUNT]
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

const TIMINGS = 7;
/** No agent runs during the timed laps, so they must fit in the smallest buffer. */
const [TIMED_LAPS, BUSY_LAPS] = [40, 1000];
const SYSCALLS = 20_000;
/** The most that either ratio to Tetragon should be. */
const TARGET = 0.5;

const text = { type: 'string' };
const { values } = parseArgs({ options: { baseline: text, tetragon: text, turns: { ...text, default: '6' } } });
if (!/^\d+$/.test(values.turns)) throw new Error(`--turns takes a whole number, not "${values.turns}"`);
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

const total = (turns, field) => turns.reduce((sum, turn) => sum + turn[field], 0);
const cpuPerEvent = (turns) => total(turns, 'cpu') / total(turns, 'events');

/** Each turn by itself, then those after the first, and all. Agents get quicker with use, so the first is the dearest. */
function stretchesOf(turns) {
  const stretches = turns.map((turn, index) => [`turn ${index + 1}`, [turn]]);
  if (turns.length > 2) stretches.push(['the turns after the first', turns.slice(1)]);
  if (turns.length > 1) stretches.push(['all turns', turns]);
  return new Map(stretches);
}

function reportRatios(own, theirs) {
  console.log('cgwatch against Tetragon');
  const ratio = (name, value) => report(name, value, `${value <= TARGET ? 'meets' : 'MISSES'} ${TARGET}`);
  ratio("the loop's slowdown", own.added / theirs.added);
  for (const [name, turns] of own.stretches)
    ratio(`the agent's CPU for each event, ${name}`, cpuPerEvent(turns) / cpuPerEvent(theirs.stretches.get(name)));
}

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
    const counts = [];
    for (let turn = 0; turn < TIMINGS; turn++) {
      const [{ seconds }] = (await cgroup.run('exec', 'chrt', '--fifo', 1, ...inRoot, ...command)).json;
      counts.push((1e9 * seconds) / calls);
      await sleep(300);
    }
    return counts;
  };
  const laps = () => instructions(TIMED_LAPS, 'execs', TIMED_LAPS, program);
  const syscall = async () => median(await instructions(1.1 * SYSCALLS, 'syscalls', SYSCALLS));
  const bare = { lap: median(await laps()), syscall: await syscall() };
  report('a lap with no agent', bare.lap, 'instr.');
  report('a syscall with no agent', bare.syscall, 'instr.');

  const results = {};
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
    const turns = [];
    while (name !== 'the baseline' && turns.length < Number(values.turns)) {
      const before = { events, cpu: cpuSeconds(agent.pid) };
      await cgroup.run('exec', ...inRoot, 'execs', BUSY_LAPS, program);
      await sleep(300);
      turns.push({ events: events - before.events, cpu: 1e9 * (cpuSeconds(agent.pid) - before.cpu) });
    }
    results[name] = { added: median(added), stretches: stretchesOf(turns) };
    for (const [stretch, some] of results[name].stretches)
      report(`${stretch}: the agent's CPU for each of ${total(some, 'events')} events`, cpuPerEvent(some), 'instr.');
    await client.stop();
    await agent.stop('SIGTERM');
    await sleep(2000);
  }
  if (results.Tetragon) reportRatios(results.cgwatch, results.Tetragon);
});
process.exit();
