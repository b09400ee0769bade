// Usage: sudo npm run bench -- [--cadvisor PROGRAM]... [--baseline CHECKOUT] [--rounds N] [NAME...]
// Runs the named benchmarks, or all, cut off from the machine's other cgroups, sockets and network. Run nothing else.
import { spawnSync } from 'node:child_process';
import os from 'node:os';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { projectFile } from '../test/harness/paths.js';
import { buildWorkload } from '../test/harness/workload.js';
import * as custom from './custom.js';
import * as execLoop from './exec-loop.js';
import * as exporting from './export.js';
import * as journal from './journal.js';
import { machineTicks, report } from './measure.js';
import * as network from './network.js';
import * as node from './node.js';
import * as overheads from './overheads.js';
import * as page from './page.js';
import * as redaction from './redaction.js';
import * as scrapes from './scrapes.js';
import * as streams from './streams.js';

const BENCHMARKS = {
  ...scrapes,
  ...node,
  ...streams,
  ...journal,
  ...exporting,
  ...custom,
  ...execLoop,
  ...overheads,
  ...network,
  ...redaction,
  ...page,
};
const { values, positionals } = parseArgs({
  options: {
    cadvisor: { type: 'string', multiple: true, default: [] },
    baseline: { type: 'string' },
    rounds: { type: 'string', default: '4' },
  },
  allowPositionals: true,
});
if (positionals.some((name) => !(name in BENCHMARKS))) {
  console.error(`choose from ${Object.keys(BENCHMARKS).join(', ')}`);
  process.exit(2);
}

if (!process.env.ISOLATED) {
  buildWorkload();
  process.exit(spawnSync(projectFile('bench/isolate.sh'), process.argv, { stdio: 'inherit' }).status ?? 1);
}

console.log(`${os.availableParallelism()} x ${os.cpus()[0].model}, Linux ${os.release()}, Node ${process.version}`);
const options = {
  rounds: Number(values.rounds),
  baseline: values.baseline && path.resolve(process.env.INIT_CWD ?? '.', values.baseline),
  cadvisor: values.cadvisor.map((program) => path.resolve(process.env.INIT_CWD ?? '.', program)),
};
for (const name of positionals.length > 0 ? positionals : Object.keys(BENCHMARKS)) {
  console.log(name);
  const before = machineTicks();
  try {
    await BENCHMARKS[name](options);
  } catch (error) {
    console.log(`  FAILED: ${error.stack}`);
    process.exitCode = 1;
  }
  const after = machineTicks();
  report(
    'CPU time that the hypervisor took meanwhile',
    (100 * (after.stolen - before.stolen)) / (after.all - before.all),
    '%',
  );
}
process.exit();
