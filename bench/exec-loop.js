// What a loop of fork, exec and wait pays. The cost is a few microseconds, on machines whose speed changes by a third
// from one moment to the next, so each set-up is compared with the laps that came just before it, hundreds of times.
import os from 'node:os';
import readline from 'node:readline';
import { emptyPrograms, pinSelf, switchableAgent } from './alternation.js';
import { inScope, median, percentile, report } from './measure.js';

/** The laps at the start of each batch that are not timed. */
const WARM_UP = 4;
const LAPS = 20;
const SECONDS_PER_ROUND = 22;

const mean = (values) => values.reduce((total, value) => total + value) / values.length;

/** Starts the loop, and returns a function that runs so many laps and gives the CPU time of each. */
function startLoop({ scope, keep }) {
  const { process: child } = keep(scope.make('loop').start('laps', 0, '/bin/true'));
  const lines = readline.createInterface(child.stdout)[Symbol.asyncIterator]();
  return async (count) => {
    child.stdin.write(`${WARM_UP + count}\n`);
    return JSON.parse((await lines.next()).value).slice(WARM_UP);
  };
}

/** For each set-up, its turns: the laps `without` it, and then those `within` it. */
async function takeTurns(box, setUps, seconds) {
  const laps = startLoop(box);
  const turns = setUps.map(() => []);
  await pinSelf(Math.min(1, os.cpus().length - 1));
  for (const end = performance.now() + 1000 * seconds; performance.now() < end; ) {
    for (const [index, setUp] of setUps.entries()) {
      const without = await laps(LAPS);
      const running = await setUp();
      turns[index].push({ without, within: await laps(LAPS) });
      await running.stop();
    }
  }
  await pinSelf(`0-${os.cpus().length - 1}`);
  return turns;
}

/** The median of the turns' slowdowns, with the range that holds the true one 19 times out of 20. */
function reportSlowdown(name, turns, summarise) {
  const slowdowns = turns.map(({ without, within }) => 100 * (summarise(within) / summarise(without) - 1));
  const margin = Math.min(0.5, 0.98 / Math.sqrt(turns.length));
  const [low, high] = [-margin, margin].map((offset) => percentile(slowdowns, 0.5 + offset).toFixed(2));
  report(name, median(slowdowns), `%         (95% confidence: ${low} to ${high}, n=${turns.length})`);
}

async function compare(box, setUps, rounds) {
  const turns = await takeTurns(box, Object.values(setUps), SECONDS_PER_ROUND * rounds);
  const best = (laps) => Math.min(...laps);
  report(
    'fork, exec and wait for /bin/true with no agent',
    turns.flat().map(({ without }) => 1e6 * best(without)),
    'us',
  );
  for (const [index, name] of Object.keys(setUps).entries()) {
    reportSlowdown(`slowdown ${name}, best laps`, turns[index], best);
    reportSlowdown('  the same by mean laps, which have the wake-ups and more noise', turns[index], mean);
  }
}

export function execs({ rounds }) {
  return inScope(async (box) => compare(box, { 'with the default probes': await switchableAgent(box) }, rounds));
}

/** The least that any programs on the default probes' hooks cost. */
export function execFloor({ rounds }) {
  return inScope(async (box) => {
    const { tracepoints } = await switchableAgent(box);
    await compare(box, { 'with empty programs': emptyPrograms(box.scope.make('hooks'), ...tracepoints) }, rounds);
  });
}

/** The same loop with hashing, and beside the agent of another checkout, which must be built. */
export function origins({ rounds, baseline }) {
  return inScope(async (box) => {
    const setUps = {
      'with the default probes': await switchableAgent(box),
      'with --hash-executables': await switchableAgent(box, { hashExecutables: ['true'] }),
    };
    if (baseline)
      setUps['with the baseline'] = await (await import(`${baseline}/bench/alternation.js`)).switchableAgent(box);
    await compare(box, setUps, rounds);
  });
}
