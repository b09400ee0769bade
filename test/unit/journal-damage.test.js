import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { before, describe, test } from 'node:test';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { eventFormat } from '../../dist/cli/event-output.js';
import { UserError } from '../../dist/common/errors.js';
import { readNamed } from '../../dist/common/named-file.js';
import { unwrapperFor } from '../../dist/journal/age.js';
import { readJournal } from '../../dist/journal/reader.js';
import { readPublicKeys } from '../../dist/journal/signing-keys.js';
import { verifyJournal } from '../../dist/journal/verify.js';
import { projectFile } from '../harness/paths.js';
import { CGWATCH } from '../support/agent.js';
import { reframed, rewrite } from '../support/forgery.js';
import {
  accountFor,
  copyOf,
  framesOf,
  ModelNode,
  makeKeys,
  readEvents,
  segmentsOf,
  story,
} from '../support/journal.js';
import { Child, run } from '../support/processes.js';
import { fc } from '../support/property.js';

const { FUZZ_RUNS = 200, FUZZ_SEED = 1 } = process.env;
const fuzz = (...parts) =>
  fc.assert(fc.asyncProperty(...parts), { numRuns: Number(FUZZ_RUNS), seed: Number(FUZZ_SEED), endOnFailure: true });
const stored = (name) => projectFile('test/journals', name);

describe('a damaged journal', () => {
  let dir, unwrap;
  before(async () => {
    const keys = makeKeys();
    unwrap = unwrapperFor([readNamed('', keys.identity)]);
    const node = new ModelNode(undefined, { journalSigningKey: keys.signing, journalRecipient: keys.recipient });
    const pad = () => createHash('sha512').update(`${node.count}`).digest('hex');
    for (const _ of [1, 2]) {
      await node.start({ replaySize: 2 ** 20 });
      for (let frame = 0; frame < 5; frame++) await node.write(100, { pad });
      await node.stop();
    }
    dir = node.dir;
  });
  const numbersOf = (events) =>
    events.flatMap(({ commChange }) => (commChange ? Number.parseInt(commChange.newComm, 10) : []));
  /** All but those of the frames that overlap a range of one segment's bytes. */
  const survivors = (segment, from, to) => {
    const hit = framesOf(segmentsOf(dir)[segment]).filter(
      ({ kind, start, end }) => kind === 'events' && start < to && end > from,
    );
    // The first of a run is a checkpoint.
    const isLost = (number) =>
      hit.some(
        ({ base, last }) =>
          base <= number - 500 * segment && number - 500 * segment < last && Math.ceil(number / 500) === segment + 1,
      );
    return Array.from({ length: 1000 }, (_, index) => index + 1).filter((number) => !isLost(number));
  };

  test('bytes that are overwritten or taken out cost only their frames, and gaps count exactly those', async () => {
    const copy = copyOf(dir);
    const place = fc.oneof(fc.nat(2000), fc.noBias(fc.nat(100_000)));
    const length = fc.constantFrom(1, 4, 200, 4096);
    await fuzz(fc.nat(1), place, length, fc.constantFrom('invert', 'remove'), async (segment, at, size, action) => {
      const [bytes, file] = [fs.readFileSync(segmentsOf(dir)[segment]), segmentsOf(copy)[segment]];
      const from = at % bytes.length;
      const middle = action === 'remove' ? Buffer.alloc(0) : bytes.subarray(from, from + size).map((byte) => ~byte);
      fs.writeFileSync(file, Buffer.concat([bytes.subarray(0, from), middle, bytes.subarray(from + size)]));
      const events = await readEvents(copy, { unwrap });
      fs.writeFileSync(file, bytes);
      const expected = survivors(segment, from, from + size);
      assert.deepEqual(numbersOf(events), expected);
      const counted = accountFor(events);
      // At the very end, nothing is left to say how many there were.
      const isAtEnd = segment === 1 && expected.at(-1) < 1000 && from + size > framesOf(file).at(-2).start;
      const checkpoints = events.filter(({ checkpoint }) => checkpoint).length;
      if (!isAtEnd) assert.equal(counted + checkpoints - 2, 1000 - expected.length, story(events));
      assert.doesNotMatch(story(events), /unwritten|expired|encrypted/);
    });
  });

  test('a sector that cannot be read costs only its frames', async (t) => {
    const handle = await fs.promises.open(segmentsOf(dir)[0]);
    const [prototype, { ino }] = [Object.getPrototypeOf(handle), await handle.stat()];
    await handle.close();
    const { read } = prototype;
    t.mock.method(prototype, 'read', async function (buffer, at, length, position) {
      if ((await this.stat()).ino === ino && position < 12_800 && position + length > 12_288)
        throw Object.assign(new Error('EIO'), { code: 'EIO' });
      return read.call(this, buffer, at, length, position);
    });
    const events = await readEvents(dir, { unwrap });
    assert.deepEqual(numbersOf(events), survivors(0, 12_288, 16_384));
    assert.match(story(events), /^1-100 unreadable:\d00 /);
  });

  test('an agent starts on it, and gives a counted gap for a segment that was deleted, emptied or overwritten', async (t) => {
    const withoutEvents = (file) => rewrite(file, (frames) => frames.filter(({ kind }) => kind !== 'events'));
    for (const spoil of [
      fs.rmSync,
      withoutEvents,
      fs.truncateSync,
      (file) => fs.writeFileSync(file, 'x'.repeat(999)),
    ]) {
      const node = await new ModelNode(t, { journalAge: '8h' }).start();
      const from = await node.write(10);
      for (const _ of [1, 2, 3]) {
        node.nowMs += 3_600_000;
        await node.write(10);
      }
      await node.stop();
      spoil(segmentsOf(node.dir)[1]);
      await (await node.start()).write(10);
      assert.equal(await node.read({ from }), 'unreadable:10 21-40 restart:? 41-50');
    }
  });
});

describe('the reader, on files that are made to hurt it', () => {
  const unwrap = unwrapperFor([readNamed('', stored('keys/identity.txt'))]);
  const keys = readPublicKeys(readNamed('', stored('keys/public.pem')));
  const bytes = fc.oneof(
    fc.uint8Array({ minLength: 1, maxLength: 9 }),
    fc.constantFrom([0], [255, 255, 255, 255], [128, 128]),
  );
  const overwritten = (target, at, patch) => {
    const copy = Buffer.from(target);
    if (copy.length > 0) Buffer.from(patch).copy(copy, at % copy.length);
    return copy;
  };
  const member = fc.constantFrom(
    ...'journal node segment timeMs base first runs previous last count size run endMs'.split(' '),
  );
  const value = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.nat(5), fc.maxSafeNat());
  /** Most keep the checksums right, so that they get past the first check. */
  const EDITS = {
    raw: (frame, { at, patch }) => [overwritten(frame.bytes, at, patch)],
    header: (frame, { at, patch }) => [reframed(frame, undefined, (header) => header.set(patch, 4 + (at % 64)))],
    body: (frame, { at, patch }) => [reframed(frame, overwritten(frame.body, at, patch))],
    content(frame, { at, patch, name, json }) {
      try {
        if (frame.kind === 'events')
          return [reframed(frame, deflateRawSync(overwritten(inflateRawSync(frame.body), at, patch)))];
        const record = JSON.parse(frame.body);
        (at % 2 && record.previous ? record.previous : record)[name] = json;
        return [reframed(frame, JSON.stringify(record))];
      } catch {
        return [frame];
      }
    },
    cut: (frame, { at }) => [frame.bytes.subarray(0, at % frame.bytes.length)],
    remove: () => [],
    repeat: (frame) => [frame, frame],
  };
  const edit = fc.record({
    how: fc.constantFrom('content', 'content', 'content', 'header', ...Object.keys(EDITS)),
    segment: fc.nat(2),
    frame: fc.nat(8),
    at: fc.noBias(fc.nat(20_000)),
    patch: bytes,
    name: member,
    json: value,
  });
  const request = fc.constantFrom(
    {},
    { since: new Date(1), until: new Date(2e12) },
    { include: [{ cgroups: ['/'], executables: ['*'] }, { addresses: ['::/0'] }] },
  );

  test('it always ends, fails only with a message, and verify passes nothing that was changed before the end', async () => {
    const modes = Object.fromEntries(['plain', 'signed', 'sealed'].map((mode) => [mode, copyOf(stored(`1-${mode}`))]));
    const edits = fc.array(edit, { minLength: 1, maxLength: 4 });
    await fuzz(fc.constantFrom(...Object.keys(modes)), edits, request, async (mode, all, selection) => {
      const [dir, originals] = [modes[mode], segmentsOf(stored(`1-${mode}`))];
      for (const [segment, file] of segmentsOf(dir).entries()) {
        fs.copyFileSync(originals[segment], file);
        const own = all.filter((each) => each.segment === segment);
        const editOf = (index, { length }) => own.find(({ frame }) => frame % length === index);
        const apply = (frame, each) => (each ? EDITS[each.how](frame, each) : [frame]);
        if (own.length > 0)
          rewrite(file, (frames) => frames.flatMap((frame, index) => apply(frame, editOf(index, frames))));
      }
      const formats = ['json', 'text'].map((output) => eventFormat(output, { withDate: true }, () => {}));
      let size = 0;
      for await (const entries of readJournal(dir, { ...selection, unwrap })) {
        const [json, text] = formats.map((format) => String(format(entries)));
        for (const line of json.split('\n').slice(0, -1)) JSON.parse(line);
        assert.doesNotMatch(json + text, /[^\P{Cc}\n]/u);
        size += entries.length;
        assert.ok(size < 100_000);
      }
      const isChanged = [0, 1].some((n) => !fs.readFileSync(segmentsOf(dir)[n]).equals(fs.readFileSync(originals[n])));
      const { intact } = await verifyJournal(dir, keys);
      assert.ok(!(intact && isChanged));
    });
  });

  test('bombs, huge files and odd ones are passed over with 64 MiB of heap and 512 MiB of data', async () => {
    const dir = copyOf(stored('1-plain'));
    const [first, second] = segmentsOf(dir);
    const bomb = deflateRawSync(Buffer.alloc(2 ** 30), { level: 1 }).subarray(0, 2 ** 22);
    const huge = (frame) => reframed(frame, undefined, (header) => header.writeUInt32LE(2 ** 32 - 1, 12));
    rewrite(first, (frames) =>
      frames.flatMap((frame) => (frame.kind === 'events' ? [huge(frame), reframed(frame, bomb)] : frame)),
    );
    // Each of these headers claims the next 4 MiB.
    const greedy = reframed(framesOf(second)[1], undefined, (header) => header.writeUInt32LE(2 ** 22, 12)).subarray(
      0,
      108,
    );
    fs.appendFileSync(
      second,
      Buffer.concat([...Array(80_000).fill(greedy), Buffer.alloc(2 ** 20, '\xc9CGF', 'latin1')]),
    );
    fs.truncateSync(second, 2 ** 30);
    await run(['mkfifo', `${dir}/000000000004.cgj`]);
    fs.mkdirSync(`${dir}/000000000005.cgj`);
    fs.symlinkSync('/dev/zero', `${dir}/000000000006.cgj`);
    const bounded = [
      'prlimit',
      `--data=${2 ** 29}`,
      '--cpu=60',
      CGWATCH[0],
      '--max-old-space-size=64',
      CGWATCH[1],
      'journal',
    ];
    const reader = await run([...bounded, 'read', dir, '--output', 'json']);
    assert.match(story(reader.json), /^(unreadable:\d+ )+restart:\? 0-9 restart:\? 0-4( unreadable:\?)?$/);
    const verifier = await new Child([...bounded, 'verify', dir, '--public-key', stored('keys/public.pem')]).ended;
    assert.deepEqual([verifier.status, /NOT intact/.test(verifier.stderr)], [1, true], verifier.stderr);
    await assert.rejects(
      readEvents(first),
      (error) => error instanceof UserError && /give the journal's folder/.test(error.message),
    );
  });
});
