// Usage: node test/harness/in-guest.js GUEST node bench/compare.js [--cadvisor PROGRAM]... [--execsnoop PROGRAM]
//          [--tetragon FOLDER] [--ebpf-exporter FOLDER]
// Compares values and counts with peers that watch the whole machine. It times nothing: guests are emulated.
import { parseArgs } from 'node:util';
import { Agent } from '../test/support/agent.js';
import { makeScope } from '../test/support/cgroups.js';
import { GUEST } from '../test/support/places.js';
import { compareCustom } from './compare-custom.js';
import { compareExecs } from './compare-execs.js';
import { compareMetrics } from './compare-metrics.js';
import { cgwatch, execsnoop, tetragon } from './tracers.js';

const { values } = parseArgs({
  options: {
    cadvisor: { type: 'string', multiple: true, default: [] },
    execsnoop: { type: 'string' },
    tetragon: { type: 'string' },
    'ebpf-exporter': { type: 'string' },
  },
});
if (!GUEST) throw new Error('run this in a guest');

if (values['ebpf-exporter'] && !(await compareCustom(values['ebpf-exporter']))) process.exitCode = 1;
if (values.cadvisor.length === 0 && !values.execsnoop && !values.tetragon) process.exit();

const scope = makeScope();
const agent = await Agent.start({ path: '/' });

if (values.cadvisor.length > 0) await compareMetrics(agent, scope, values.cadvisor);

const peers = [
  ...(values.execsnoop ? [execsnoop(values.execsnoop)] : []),
  ...(values.tetragon ? [await tetragon(values.tetragon)] : []),
];
if (peers.length > 0) await compareExecs(scope, [cgwatch(agent), ...peers]);
process.exit();
