// Usage: npm test -- [unit] [host] [vm] [others] [all] [GUEST...] [WORD...]
//        npm test -- cluster [WORD...]
//        npm test -- collector [WORD...]
// With no tier or guest, runs the quick set; "others" is what that leaves out. A word keeps only the test files
// that have it in their path. With TEST_RECORD=FILE, the results are added to that file, for harness/judge.js.
// With EXHAUSTIVE=true, guests also run what they usually leave to others, and at full size.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import readline from 'node:readline';
import { buildBpfUnits } from './harness/bpf-units.js';
import { buildCustomProbes } from './harness/custom-probes.js';
import { GUESTS, runInGuest } from './harness/guest.js';
import { buildOtherObjects } from './harness/other-objects.js';
import { ROOT } from './harness/paths.js';
import { MARK } from './harness/reporter.js';
import { resolvers } from './harness/resolvers.js';
import { summarise } from './harness/summary.js';
import { buildWorkload } from './harness/workload.js';
import { DAEMONSET_GUEST, DOCKER_GUEST, EXHAUSTIVE, QUICK_GUEST } from './support/places.js';

const TIERS = ['unit', 'host', 'vm', 'others', 'all'];
const given = process.argv.slice(2);
const named = given.filter((word) => TIERS.includes(word) || word in GUESTS);
// These need the machine to themselves or a long first build, so beside another tier their names are only words.
const APART = ['cluster', 'collector'];
if (named.length === 0) named.push(...APART.filter((name) => given.includes(name)));
const words = given.filter((word) => !named.includes(word));
const isQuick = named.length === 0 && words.length === 0;
if (named.length === 0) named.push('unit', 'host', QUICK_GUEST);
if (named.includes('others')) named.push(...Object.keys(GUESTS).filter((name) => name !== QUICK_GUEST));
const isChosen = (...names) => ['all', ...names].some((name) => named.includes(name));

process.chdir(ROOT);
const isIrreversible = (file) => /vm\/(docker|lockdown)/.test(file);
const filesOf = (...tiers) =>
  tiers
    .flatMap((tier) => fs.readdirSync(`test/${tier}`).map((file) => `test/${tier}/${file}`))
    .filter((file) => file.endsWith('.test.js') && (words.length === 0 || words.some((word) => file.includes(word))))
    .sort((a, b) => isIrreversible(a) - isIrreversible(b));

// These boot a guest, install the package, drive a browser or restart agents many times, which takes too long for every change.
const isLong = (file) => /power-cuts|package|host\/page|pins|journal-clients|export-outages/.test(file);
const hostFiles = filesOf('host').filter((file) =>
  isLong(file) ? !isQuick && isChosen('host', 'others') : isChosen('host'),
);
// The quick set has these on the host, or nowhere. Its guest boots again for them among the others.
const isLongInGuest = (file) => /pins|older-calls|dns|drops|origins|custom|short-containers|why/.test(file);
// A guest leaves these to others: PREEMPT_RT changes nothing in its files, and 6.1-v1 has the kernel of 6.1.
const LEFT_TO_OTHERS = {
  rt: /cgroups|resources|host\/process|changed-sources|machine/,
  6.1: /vm\/kernel|host\/process/,
  newest: /host\/(cgroups|process)/,
};
function guestFiles(name) {
  const files = filesOf('host', 'vm').filter(
    (file) => EXHAUSTIVE || words.length > 0 || !LEFT_TO_OTHERS[name]?.test(file),
  );
  if (isChosen('vm', name)) return isQuick ? files.filter((file) => !isLongInGuest(file)) : files;
  return named.includes('others') ? files.filter(isLongInGuest) : [];
}
// These ask who took a CPU from whom, so the guests must not be taking it too.
const needsQuiet = (file) => /waits|top/.test(file);

// A guest runs the host tier too, so that every kernel passes the same tests.
const places = [
  { name: 'host', files: hostFiles.filter(needsQuiet), alone: true },
  { name: 'unit', files: isChosen('unit') ? filesOf('unit') : [] },
  ...hostFiles.filter((file) => !needsQuiet(file)).map((file) => ({ name: 'host', files: [file] })),
  ...APART.map((name) => ({ name, files: named.includes(name) ? filesOf(name) : [] })),
  ...Object.keys(GUESTS).map((name) => ({ name, files: guestFiles(name) })),
].filter(({ files }) => files.length > 0);
const guests = places.filter(({ name }) => name in GUESTS);

if (places.length === 0) {
  console.error(`no test file matches ${words.join(', ')}`);
  process.exit(2);
}
if (process.getuid() !== 0 && places.some(({ name }) => name !== 'unit')) {
  console.error('the tiers other than unit need root: run "sudo npm test", or "npm test -- unit"');
  process.exit(2);
}

const results = [];
const fail = (place, name, status) =>
  results.push({ place, name, outcome: 'FAILED', detail: `ended with status ${status}` });

const IMAGE_TESTS = { [DAEMONSET_GUEST]: 'test/vm/daemonset.test.js', [DOCKER_GUEST]: 'test/vm/docker.test.js' };
/** The guests that need the image share one build. */
let imageBuild;

async function runPlace({ name, files }) {
  const args = ['--test-reporter=./test/harness/reporter.js', 'test/harness/load.js', ...files];
  const own = [];
  const onLine = (line) => {
    if (!line.startsWith(MARK)) return line && !line.endsWith('Power down') && console.log(`[${name}] ${line}`);
    const result = { place: name, ...JSON.parse(line.slice(MARK.length)) };
    results.push(result);
    own.push(result);
    if (result.isSuite && result.outcome === 'passed') return;
    const note = result.outcome === 'skipped' ? result.detail : `${result.seconds.toFixed(1)} s`;
    console.log(`[${name}] ${result.outcome.padEnd(7)} ${result.name} (${note})`);
    if (result.outcome === 'FAILED') console.log(result.detail.replace(/^/gm, '    '));
  };
  if (files.includes(IMAGE_TESTS[name])) {
    imageBuild ??= runHere(['test/harness/daemonset-inputs.js'], onLine);
    const built = await imageBuild;
    if (built !== 0) fail(name, 'the image, the chart and Docker', built);
  }
  const local = name === 'cluster' ? ['test/cluster/harness/in-cluster.js', process.execPath, ...args] : args;
  const status = name in GUESTS ? await runInGuest(name, ['node', ...args], onLine) : await runHere(local, onLine);
  if (own.length === 0 || (status !== 0 && !own.some(({ outcome }) => outcome === 'FAILED'))) {
    fail(name, files.length === 1 ? files[0] : 'the whole run', status);
  }
}

async function runHere(args, onLine) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  readline.createInterface(child.stdout).on('line', onLine);
  return (await once(child, 'close'))[0];
}

if (places.some(({ name }) => name !== 'unit')) buildWorkload();
if (places.some(({ files }) => files.some((file) => file.startsWith('test/host/bpf-')))) buildBpfUnits();
if (places.some(({ files }) => files.includes('test/host/pins.test.js'))) buildOtherObjects();
if (places.some(({ files }) => files.some((file) => /\/custom[\w-]*\.test\.js$/.test(file)))) buildCustomProbes();
if (places.some(({ files }) => files.includes('test/host/dns.test.js'))) resolvers();
for (const place of places.filter(({ alone }) => alone)) await runPlace(place);
const queue = [...guests];
const lanes = Math.max(1, Math.min(os.availableParallelism(), Math.floor(os.totalmem() / 2 ** 32)));
const runAll = async (remaining) => {
  while (remaining.length > 0) await runPlace(remaining.shift());
};
const here = places.filter((place) => !place.alone && !guests.includes(place));
// While it exists, no test removes the folders on the way to another's scope.
const anchor = hostFiles.length > 0 ? (await import('./support/cgroups.js')).makeScope() : undefined;
// Tests here mostly wait, so they have more lanes than there are CPUs.
await Promise.all([
  ...Array.from({ length: lanes + 1 }, () => runAll(here)),
  ...Array.from({ length: lanes }, () => runAll(queue)),
]);
await anchor?.remove();

if (process.env.TEST_RECORD)
  fs.appendFileSync(process.env.TEST_RECORD, results.map((result) => `${JSON.stringify(result)}\n`).join(''));
summarise(results);
