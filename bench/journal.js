// What the journal costs. The targets: 70% of the event rate, 80 bytes an event, and a minute's events within a second.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { decodeEvents } from '../dist/client/batch.js';
import { Journal } from '../dist/journal/journal.js';
import { Clock } from '../dist/kernel/clock.js';
import { projectFile } from '../test/harness/paths.js';
import { CGWATCH } from '../test/support/agent.js';
import { writeTree } from '../test/support/fixtures.js';
import { makeKeys, segmentsOf, settingsOf } from '../test/support/journal.js';
import { makeStream, occurrence, SILENT } from '../test/support/models.js';
import { Child, temporaryFolder } from '../test/support/processes.js';
import { eventually } from '../test/support/wait.js';
import { mebibytes, median, report } from './measure.js';
import { countingClient, flood, withNamedContainer } from './named-container.js';

const EVENTS_PER_SECOND = 1000;

function sealed() {
  const [keys, dir] = [makeKeys(), temporaryFolder()];
  const flags = ['--journal-dir', dir, '--journal-signing-key', keys.signing, '--journal-recipient', keys.recipient];
  return { ...keys, dir, flags };
}

const bytesIn = (dir) => segmentsOf(dir).reduce((total, file) => total + fs.statSync(file).size, 0);

async function flooded(flags) {
  let figures;
  await withNamedContainer(async ({ agent, container, keep }) => {
    figures = await flood(agent, container, keep(await countingClient(agent)), 3000);
    figures.micros = 1e6 / figures.perCpuSecond;
    figures.memory = mebibytes(agent.pid, 'VmHWM');
    if (flags.length === 0) return;
    await eventually('the journal to have every event', async () => {
      const scrape = await agent.scrape('agent');
      const [stored, lost] = ['total', 'lost_total'].map((name) => scrape.get(`cgwatch_journal_events_${name}`));
      figures.unstored = lost;
      return stored + lost >= scrape.get('cgwatch_events_total');
    });
  }, flags);
  return figures;
}

export async function journalRate({ rounds }) {
  const [without, withJournal] = [[], []];
  for (let round = 0; round < rounds; round++) {
    without.push(await flooded([]));
    withJournal.push(await flooded(sealed().flags));
  }
  for (const [name, all] of Object.entries({ 'no journal': without, 'journal and seal': withJournal })) {
    const each = (figure) => all.map((figures) => figures[figure]);
    report(`${name}: whole events to one client in a flood`, each('rate'), '/s');
    report(`${name}: the agent's CPU time for each`, each('micros'), 'µs');
    report(`${name}: reported lost`, each('lostPercent'), '%');
    report(`${name}: peak resident memory`, each('memory'), 'MiB');
  }
  const shares = withJournal.map(({ rate }, round) => (100 * rate) / without[round].rate);
  report('the rate with them, of that without (target: 70 or more)', shares, '%');
  report('events that the journal lost, at most', Math.max(...withJournal.map(({ unstored }) => unstored)));
}

/** Compiles the test workload's sources over and over, with the helpers that a build's recipes call. */
const BUILD = `for round in $(seq "$2"); do for source in "$1"/*.c; do
  name=$(basename "$source" .c) && out=$(mktemp -d "$PWD/$name.XXXXXX") && mkdir -p "$out/deps"
  gcc -O0 -Wall -I"$1" -DROUND="$round" -DSTAMP="$(date +%s%N)" -MD -MF "$out/deps/$name.d" -c "$source" -o "$out/$name.o"
  sed -e 's/ *\\\\$//' "$out/deps/$name.d" | sort -u >"$out/$name.deps" && ar rcs "lib$round.a" "$out/$name.o" && rm -r "$out"
done; done`;

/** Runs the build under a sealed journal, and returns its events and the journal's size. */
async function build(repeats) {
  const { dir, flags } = sealed();
  const responses = [];
  await withNamedContainer(async ({ agent, container }) => {
    const folder = writeTree(temporaryFolder(), { build: `cd "$(dirname "$0")"\n${BUILD}` });
    await container.run('exec', 'sh', `${folder}/build`, projectFile('test/workload'), repeats);
    for await (const { bytes } of agent.client.encodedBatches({ from: 'oldest', until: new Date() }))
      responses.push(bytes);
    await agent.stop('SIGTERM');
  }, flags);
  return { events: responses.flatMap(decodeEvents), wire: Buffer.concat(responses).length, size: bytesIn(dir) };
}

export async function journalSize() {
  const start = performance.now();
  const { events, wire, size } = await build(20);
  report('events of a build with gcc', (1000 * events.length) / (performance.now() - start), '/s');
  report('size of one in the stream', wire / events.length, 'B');
  report('size of one on disk, signed and encrypted (target: 80 or less)', size / events.length, 'B');
}

/** Writes a build's events over and over with new process IDs and times, through the agent's own code, until it is full. */
async function fill({ dir, signing, recipient }, size, sample) {
  const startMs = Date.now() - 86_400_000;
  let elapsedNs = 0;
  const clock = new Clock(
    (name) => BigInt(Math.floor(elapsedNs)) + (name === 'wall' ? BigInt(startMs) * 1_000_000n : 0n),
  );
  const stream = makeStream({ replaySize: 2 ** 24, clock });
  const flags = { journalSize: `${size}`, journalSync: '1s', journalSigningKey: signing, journalRecipient: recipient };
  const journal = new Journal(await settingsOf(dir, flags), stream, 'n', SILENT);
  await journal.start();
  for (let round = 0; journal.catalogue.first === 1; round++) {
    for (const { process, workload, payload } of sample) {
      elapsedNs += Math.floor((2e9 * Math.random()) / EVENTS_PER_SECOND);
      const [pid, ppid] = [process.pid, process.ppid].map((id) => 2 + ((id + round * sample.length) % 4_000_000));
      const startNs = elapsedNs - (elapsedNs % 1e7) + pid;
      const who = { ...process, pid, tid: pid, namespacePid: pid, ppid, startNs, parentStartNs: 1e9 };
      stream.publish(occurrence({ timeNs: elapsedNs, cgroup: { workload }, process: who }), payload);
    }
    stream.announce();
    do await new Promise(setImmediate);
    while (journal.isFarBehind || journal.queue.packedBytes > 2 ** 23);
  }
  await journal.close();
  assert.equal(journal.lost, 0);
  return [journal.catalogue.oldestMs, startMs + elapsedNs / 1e6];
}

/** JOURNAL_MIB makes it smaller, for a trial. */
export async function journalSeek({ rounds }) {
  const seal = sealed();
  const { events } = await build(2);
  const sample = events.filter(({ process, workload }) => process && workload);
  const { workload } = sample.at(-1);
  const [oldestMs, newestMs] = await fill(
    seal,
    2 ** 20 * (process.env.JOURNAL_MIB ?? 1024),
    sample.map((event) => ({ ...event, workload })),
  );
  report(`a full journal of ${EVENTS_PER_SECOND} events a second`, bytesIn(seal.dir) / 2 ** 20, 'MiB');
  const range = (round) => {
    const sinceMs = oldestMs + ((round + 0.5) / rounds) * (newestMs - oldestMs - 60_000);
    return [sinceMs, sinceMs + 60_000].map((ms) => new Date(ms).toISOString());
  };
  const measure = async (name, command) => {
    const [seconds, counts] = [[], []];
    for (let round = 0; round < rounds; round++) {
      const [[since, until], output] = [range(round), `${temporaryFolder()}/events`];
      const stdio = ['ignore', fs.openSync(output, 'w'), 'pipe'];
      const start = performance.now();
      await new Child([...CGWATCH, ...command, '--since', since, '--until', until, '--output', 'json'], {
        stdio,
      }).succeeded();
      seconds.push((performance.now() - start) / 1000);
      counts.push(fs.readFileSync(output, 'latin1').split('\n').length - 1);
      fs.rmSync(output);
    }
    assert.ok(
      counts.every((count) => Math.abs(count / (60 * EVENTS_PER_SECOND) - 1) < 0.05),
      String(counts),
    );
    report(`a minute, ${Math.round(median(counts))} events, by ${name} (target: 1 or less)`, seconds, 's');
  };
  await measure('journal read', ['journal', 'read', seal.dir, '--identity', seal.identity]);
  await withNamedContainer(
    ({ agent }) => measure('events', ['events', '--server', agent.server]),
    [...seal.flags, '--journal-identity', seal.identity, '--journal-size', '2GiB'],
  );
}
