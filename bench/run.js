// Usage: sudo npm run bench -- [--cadvisor PROGRAM]... [--baseline CHECKOUT] [--rounds N] [NAME...]
// Runs the named benchmarks, or all, cut off from the machine's other cgroups, sockets and network. Run nothing else.
import { spawnSync } from 'node:child_process';
import os from 'node:os';
import { projectFile } from '../test/harness/paths.js';
import { buildWorkload } from '../test/harness/workload.js';
import { readArguments } from './arguments.js';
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

let options;
try {
  options = readArguments(process.argv.slice(2), Object.keys(BENCHMARKS));
} catch (error) {
  console.error(error.message);
  process.exit(2);
}

if (!process.env.ISOLATED) {
  buildWorkload();
  process.exit(spawnSync(projectFile('bench/isolate.sh'), process.argv, { stdio: 'inherit' }).status ?? 1);
}

console.log(`${os.availableParallelism()} x ${os.cpus()[0].model}, Linux ${os.release()}, Node ${process.version}`);
for (const name of options.names) {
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
