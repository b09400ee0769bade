// POWER_CUTS sets how many, and FUZZ_SEED their moments.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { runInGuest } from '../harness/guest.js';
import { buildWorkload } from '../harness/workload.js';
import { CGWATCH } from '../support/agent.js';
import { accountFor, makeKeys, segmentsOf, story } from '../support/journal.js';
import { HOST_ONLY, QUICK_GUEST } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { fc } from '../support/property.js';

const { POWER_CUTS = 2, FUZZ_SEED = 1 } = process.env;
const MOUNT_OPTIONS = ['data=ordered', 'data=writeback'];

/** Kills QEMU, and with it the guest's page cache, a while after the first syncs. Returns what the agent had said. */
async function writeUntilCut(image, mountOptions, flags, delayMs) {
  const power = new AbortController();
  const lines = [];
  let synced = 0;
  const onLine = (line) => {
    lines.push(line);
    const before = synced;
    synced = Number(/^cgwatch_journal_events_total (\d+)$/.exec(line)?.[1] ?? synced);
    if (before < 20 && synced >= 20) setTimeout(() => power.abort(), delayMs);
  };
  const devices = ['-drive', `file=${image},format=raw,if=virtio,cache=unsafe`];
  const command = ['test/support/power-cut-guest.sh', mountOptions, ...flags];
  await runInGuest(QUICK_GUEST, command, onLine, { devices, signal: power.signal });
  assert.ok(power.signal.aborted, lines.join('\n'));
  return { synced, checkpoints: lines.filter((line) => /^\{.*"checkpoint":.*\}$/.test(line)) };
}

/** The journal's folder as the next boot would find it. The disk itself is left for that boot to recover. */
async function extract(image) {
  const folder = temporaryFolder();
  await run(['cp', '--sparse=always', image, `${folder}/image`]);
  await run(['/sbin/e2fsck', '-y', '-E', 'journal_only', `${folder}/image`]);
  await run(['/sbin/debugfs', '-R', `rdump /journal ${folder}`, `${folder}/image`]);
  fs.rmSync(`${folder}/image`);
  return `${folder}/journal`;
}

test('after each power cut the journal opens, verifies, and holds all that was synced', HOST_ONLY, async (t) => {
  buildWorkload();
  const keys = makeKeys();
  const [image, kept] = ['disk', 'checkpoints'].map((name) => `${temporaryFolder()}/${name}`);
  await run(['/sbin/mkfs.ext4', '-q', '-b', '4096', image, '64M']);
  const seal = ['--journal-signing-key', keys.signing, '--journal-recipient', keys.recipient];
  // Small enough that files are opened and dropped all along.
  const flags = [...seal, '--journal-sync', '10ms', '--journal-checkpoint', '500ms', '--journal-size', '256KiB'];
  const lastOfRun = new Map();
  const delays = fc.sample(fc.noBias(fc.nat(4000)), { numRuns: Number(POWER_CUTS), seed: Number(FUZZ_SEED) });
  const cutOnce = async (cut, delayMs) => {
    const { synced, checkpoints } = await writeUntilCut(image, MOUNT_OPTIONS[cut % 2], flags, delayMs);
    fs.appendFileSync(kept, `${checkpoints.join('\n')}\n`);
    const dir = await extract(image);
    const verify = ['verify', dir, '--public-key', keys.verifying, '--checkpoint', kept];
    const read = ['read', dir, '--identity', keys.identity];
    const [verified, reader] = await Promise.all(
      [verify, read].map((args) => run([...CGWATCH, 'journal', ...args, '--output', 'json'])),
    );
    const [[verdict], events] = [verified.json, reader.json];
    assert.ok(verdict.intact && verdict.matched > 0);
    assert.match(reader.stderr, /was lost in a crash/);
    assert.equal(accountFor(events), 0);

    const runOf = ({ cursor }) => cursor.split('-')[0];
    const last = events.at(-1);
    assert.ok(!lastOfRun.has(runOf(last)), 'the new run is there');
    // Nothing was lost, so a run's sequence numbers count its events.
    const found = Number(last.cursor.split('-')[1]);
    assert.ok(found >= synced, `${synced} were synced, and ${found} are there`);
    const own = events.filter((each) => runOf(each) === runOf(last) && each.commChange);
    const hasDropped = !segmentsOf(dir)[0].endsWith('000001.cgj') && runOf(events[0]) === runOf(last);
    assert.match(story(own), hasDropped ? /^\d+-\d+$/ : /^0-\d+$/);
    // Nor has a later boot taken anything from the end of an earlier run.
    for (const [earlier, cursor] of new Map(events.map((each) => [runOf(each), each.cursor]))) {
      assert.equal(cursor, lastOfRun.get(earlier) ?? cursor);
      lastOfRun.set(earlier, cursor);
    }
    const torn = verdict.notes.filter(({ message }) => message.includes('did not finish')).length;
    const files = segmentsOf(dir).map((file) => Number.parseInt(file.slice(-16), 10));
    console.log(
      `cut ${cut + 1}: ${synced} synced, ${found} found, segments ${files[0]} to ${files.at(-1)}, ${torn} torn`,
    );
  };
  for (const [cut, delayMs] of delays.entries()) await t.test(`cut ${cut + 1}`, () => cutOnce(cut, delayMs));
});
