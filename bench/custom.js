// What users' own probes cost, and that they cost nothing while there are none.
import fs from 'node:fs';
import { buildCustomProbes } from '../test/harness/custom-probes.js';
import { projectFile } from '../test/harness/paths.js';
import { writeProbe } from '../test/support/custom.js';
import { temporaryFolder } from '../test/support/processes.js';
import { cpuSeconds, inScope, mebibytes, report } from './measure.js';

/** `baseline` is another built checkout, whose agent is started in turn with this one's. */
export function customStart({ rounds, baseline }) {
  buildCustomProbes();
  const folder = temporaryFolder();
  writeProbe(folder, 'tasks', fs.readFileSync(projectFile('examples/custom/tasks.yaml'), 'utf8'), 'tasks');
  const cases = [
    ...(baseline ? [['the baseline', [], { program: [process.execPath, `${baseline}/dist/bin/cgwatch.js`] }]] : []),
    ['no --custom-dir', []],
    ['the example', ['--custom-dir', folder, '--strict']],
  ].map(([name, flags, options]) => ({ name, flags, options, wall: [], cpu: [], memory: [] }));
  return inScope(async ({ start }) => {
    for (let round = 0; round < 3 * rounds; round++) {
      for (const { flags, options, wall, cpu, memory } of round % 2 ? cases.toReversed() : cases) {
        const startMs = Date.now();
        const agent = await start(flags, options);
        wall.push(new Date(agent.ready.time) - startMs);
        cpu.push(1000 * cpuSeconds(agent.pid));
        await agent.scrape();
        memory.push(mebibytes(agent.pid, 'VmRSS'));
        await agent.stop('SIGTERM');
      }
    }
    for (const { name, wall, cpu, memory } of cases) {
      report(`${name}: time until ready`, wall, 'ms');
      report(`${name}: CPU time until then`, cpu, 'ms');
      report(`${name}: resident memory after a scrape`, memory, 'MiB');
    }
  });
}
