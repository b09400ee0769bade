// Usage: node test/harness/in-guest.js --count-instructions GUEST node bench/execs-in-guest.js [--baseline CHECKOUT]
//          [--tetragon FOLDER]
// What the exec loop and an unrelated syscall pay in instructions, with the variants that most kernels get. Each agent
// watches the whole guest in turn, and has one client that gets all its events.
import fs from 'node:fs';
import { parseArgs } from 'node:util';
import { Agent } from '../test/support/agent.js';
import { GUEST } from '../test/support/places.js';
import { eventually, sleep } from '../test/support/wait.js';
import { mean, startLoop, WARM_UP } from './exec-loop.js';
import { cpuSeconds, inScope, median, report } from './measure.js';
import { cgwatch, tetragon } from './tracers.js';

const [TURNS, LAPS, WARM_UP_EXECS] = [3, 100, 1500];
const SYSCALLS = 20_000;

const { values } = parseArgs({ options: { baseline: { type: 'string' }, tetragon: { type: 'string' } } });
if (!GUEST) throw new Error('run this in a guest');

const ours = async (options) => cgwatch(await Agent.start({ path: '/' }, [], options), []);
const tracers = {
  cgwatch: ours,
  ...(values.baseline && {
    'the baseline': () => ours({ program: [process.execPath, `${values.baseline}/dist/bin/cgwatch.js`] }),
  }),
  ...(values.tetragon && { Tetragon: () => tetragon(values.tetragon, []) }),
};

await inScope(async (box) => {
  // A program on the harness's overlay costs several times as much to run.
  fs.copyFileSync('/bin/true', '/run/fast/true');
  const laps = startLoop(box, '/run/fast/true');
  const cgroup = box.scope.make('calls');
  const syscall = async () => (1e9 * (await cgroup.run('syscalls', SYSCALLS)).json[0].cpuSeconds) / (1.1 * SYSCALLS);
  const repeat = async (measure) => {
    const results = [];
    for (let turn = 0; turn < TURNS; turn++) results.push(await measure());
    return results;
  };
  const lap = async () => 1e9 * mean(await laps(LAPS));
  const bare = { lap: median(await repeat(lap)), syscall: median(await repeat(syscall)) };
  report('a lap with no agent', bare.lap, 'instr.');

  for (const [name, start] of Object.entries(tracers)) {
    console.log(name);
    const tracer = await start();
    let events = 0;
    tracer.client.process.stdout.removeAllListeners('data').on('data', (text) => {
      events += text.split('\n').length - 1;
    });
    await eventually('a first event', async () => (await laps(1)) && events > 0);
    // Both agents get quicker with use. A static program is the least work to emulate.
    await cgroup.run('execs', WARM_UP_EXECS);
    await sleep(2000);
    const turns = await repeat(async () => {
      const before = { events, cpu: cpuSeconds(tracer.agent.pid) };
      const instructions = await lap();
      await sleep(500);
      return { instructions, events: events - before.events, cpu: cpuSeconds(tracer.agent.pid) - before.cpu };
    });
    const each = (what, figure, unit) => report(what, turns.map(figure), unit);
    each('added to it', ({ instructions }) => instructions - bare.lap, 'instr.');
    each('which is', ({ instructions }) => 100 * (instructions / bare.lap - 1), '%');
    each('events that reached the client, for each lap', (turn) => turn.events / (WARM_UP + LAPS));
    each("the agent's CPU for each event", (turn) => (1e9 * turn.cpu) / turn.events, 'instr.');
    each("the agent's CPU for each lap", (turn) => (1e9 * turn.cpu) / (WARM_UP + LAPS), 'instr.');
    report(`added to a syscall of ${bare.syscall.toFixed(0)}`, median(await repeat(syscall)) - bare.syscall, 'instr.');
    await tracer.client.stop();
    await tracer.agent.stop('SIGTERM');
    await sleep(2000);
  }
});
process.exit();
