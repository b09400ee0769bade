import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createDecipheriv, createPrivateKey, generateKeyPairSync, randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { before, describe, test } from 'node:test';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { decodeEvents } from '../../dist/client/batch.js';
import { readNamed } from '../../dist/common/named-file.js';
import { unwrapperFor } from '../../dist/journal/age.js';
import { readKeptCheckpoints } from '../../dist/journal/kept-checkpoints.js';
import { signNote } from '../../dist/journal/note.js';
import { readPublicKeys, readSigningKey } from '../../dist/journal/signing-keys.js';
import { verifyJournal } from '../../dist/journal/verify.js';
import { projectFile } from '../harness/paths.js';
import { cachedByScript } from '../harness/tools.js';
import { CGWATCH } from '../support/agent.js';
import { rechain, reframed, rewrite, sha256 } from '../support/forgery.js';
import {
  copyOf,
  framesOf,
  ModelNode,
  makeKeys,
  readEvents,
  segmentsOf,
  settingsOf,
  story,
} from '../support/journal.js';
import { Child, run } from '../support/processes.js';

const named = (content) => ({ name: 'the file', content: Buffer.from(content) });
const unwrapWith = (...keys) => unwrapperFor(keys.map(({ identity }) => readNamed('', identity)));
const allFrames = (dir) => segmentsOf(dir).flatMap(framesOf);
const notesOf = (dir) => allFrames(dir).flatMap(({ kind, body }) => (kind === 'checkpoint' ? String(body) : []));
const noise = () => randomBytes(60).toString('hex');

/** Its faults and notes, each as lines of "SEGMENT: MESSAGE". */
async function verify(dir, signers, kept) {
  const keys = [signers].flat().flatMap(({ verifying }) => readPublicKeys(readNamed('', verifying)));
  const verdict = await verifyJournal(dir, keys, kept && readKeptCheckpoints(named(kept)));
  const text = (findings) =>
    findings.map(({ file = '0', message }) => `${Number.parseInt(path.basename(file), 10)}: ${message}`).join('\n');
  assert.equal(verdict.intact, verdict.faults.length === 0);
  return { ...verdict, places: verdict.faults, faults: text(verdict.faults), notes: text(verdict.notes) };
}

/** Three runs, each of a checkpoint event and three frames of ten numbered ones. */
async function makeJournal(flags, name) {
  const node = new ModelNode(undefined, flags);
  for (const _ of [1, 2, 3]) {
    await node.start({ node: name });
    for (const _ of [1, 2, 3]) await node.write(10);
    await node.stop();
  }
  return node.dir;
}

describe('a signed journal', () => {
  let keys, signed, original, foreign;
  before(async () => {
    keys = makeKeys();
    signed = { journalSigningKey: keys.signing };
    [original, foreign] = [await makeJournal(signed, 'a b+c'), await makeJournal(signed, 'other')];
  });
  const changed = (change) => {
    const dir = copyOf(original);
    change(segmentsOf(dir));
    return dir;
  };
  const isEvents = ({ kind }) => kind === 'events';
  const otherEvents = (frames) =>
    frames.map((frame) => (frame === frames.find(isEvents) ? reframed(frame, deflateRawSync(Buffer.alloc(0))) : frame));

  test("Go's sumdb/note accepts every checkpoint, each signs the frame before it, and a changed one is refused", async (t) => {
    const script = `cp "$SOURCE" main.go && go mod init note-check 2>&1 && go get golang.org/x/mod@v0.17.0 2>&1
      go build -buildvcs=false -o result`;
    const program = cachedByScript('note-check', script, { SOURCE: projectFile('test/support/note-check.go') });
    const node = await Object.assign(new ModelNode(t, signed), { dir: copyOf(original) }).start({ node: 'a b+c' });
    const { verifierKey } = node.journal.status();
    const open = (notes) =>
      String(execFileSync(program, [verifierKey], { input: JSON.stringify(notes), stdio: 'pipe' }));
    const frames = allFrames(original);
    const texts = open(notesOf(original))
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).split('\n').slice(0, 3));
    const origin = `cgwatch/a_b_c/${JSON.parse(frames[0].body).journal}`;
    const checkpoints = frames.filter(({ kind }) => kind === 'checkpoint');
    assert.equal(checkpoints.length, 15);
    assert.deepEqual(
      texts,
      checkpoints.map(({ index }) => [origin, `${index}`, sha256(frames[index - 1].bytes).toString('base64')]),
    );
    assert.throws(() => open([notesOf(original)[0].replace('\n1\n', '\n2\n')]), /invalid signature/);
    assert.ok((await verifyJournal(original, readPublicKeys(named(verifierKey)))).intact);
  });

  test('a change to any one byte is found, in its file and frame', async () => {
    const dir = copyOf(original);
    assert.deepEqual(await verify(dir, keys).then(({ faults, notes, events }) => [faults, notes, events]), [
      '',
      '',
      93,
    ]);
    for (const file of segmentsOf(dir)) {
      const [bytes, frames] = [fs.readFileSync(file), framesOf(file)];
      // Every byte where no later checkpoint helps, and a sample of the others.
      const lastFrames = file === segmentsOf(dir).at(-1) ? frames.at(-2).start : bytes.length;
      for (let at = 0; at < bytes.length; at += at < lastFrames ? Math.min(37, lastFrames - at) : 1) {
        const copy = Buffer.from(bytes);
        copy[at] = at % 2 && bytes[at] !== 0 ? 0 : bytes[at] ^ (0x80 >> (at % 3));
        fs.writeFileSync(file, copy);
        const [first] = (await verify(dir, keys)).places;
        assert.deepEqual(
          [at, first?.file, first?.offset],
          [at, file, frames.findLast(({ start }) => start <= at)?.start ?? 0],
        );
      }
      fs.writeFileSync(file, bytes);
    }
  });

  test('frames and segments that were removed, reordered, added or forged are faults', async () => {
    const swap = (first, second) => {
      const content = fs.readFileSync(first);
      fs.copyFileSync(second, first);
      fs.writeFileSync(second, content);
    };
    const stranger = generateKeyPairSync('ed25519').privateKey;
    const [origin] = notesOf(original)[0].split('\n');
    const forge = (files, noteOf) => {
      rewrite(files[2], otherEvents);
      rechain(files, noteOf);
    };
    const alien = framesOf(segmentsOf(foreign)[1]);
    for (const [expected, change] of [
      [/^2: frames 12 to 12 were removed/, (files) => rewrite(files[1], (frames) => frames.toSpliced(2, 1))],
      [/^3: frames 22 to 23 were removed/, (files) => rewrite(files[2], (frames) => frames.toSpliced(2, 2))],
      [/^2: its opening frame is missing/, (files) => rewrite(files[1], (frames) => frames.slice(1))],
      [/^1: frames are missing at its end/, (files) => rewrite(files[0], (frames) => frames.slice(0, -2))],
      [/^2: frame 12 is out of order/m, (files) => rewrite(files[1], (all) => all.with(2, all[4]).with(4, all[2]))],
      [/^2: frame 12 is out of order/, (files) => rewrite(files[1], (all) => all.toSpliced(2, 0, all[2]))],
      [/^2: \d+ bytes are no frame of this/, (files) => rewrite(files[1], (frames) => frames.with(2, alien[2]))],
      [/^3: \d+ bytes are no frame of this/, (files) => fs.appendFileSync(files[2], alien[2].bytes)],
      [/^3: 600 bytes are no frame of this/, (files) => fs.appendFileSync(files[2], Buffer.alloc(600))],
      [/^3: 512 bytes are no frame/, (files) => rewrite(files[2], (all) => all.toSpliced(3, 0, Buffer.alloc(512)))],
      [/^2: frame 13 does not follow/, (files) => rewrite(files[1], otherEvents)],
      [/^3: a checkpoint signs other frames/, (files) => forge(files)],
      [
        /^1: it is signed by a key that was not given/,
        (files) => forge(files, (size, hash) => signNote(origin, { size, hash }, 0, stranger)),
      ],
      [
        /^3: a checkpoint has a false signature/,
        (files) =>
          rewrite(files[2], (all) =>
            all.with(-1, reframed(all.at(-1), String(all.at(-1).body).replace('2026-', '2027-'))),
          ),
      ],
      [
        /^3: it has no checkpoint/,
        (files) => {
          rewrite(files[2], (frames) => frames.filter(({ kind }) => kind !== 'checkpoint'));
          forge(files);
        },
      ],
      [/^1: segment 1 is missing, and not by retention/, (files) => fs.rmSync(files[0])],
      [/^2: segment 2 is missing/, (files) => fs.rmSync(files[1])],
      [/^2: it has no sound frame/, (files) => fs.truncateSync(files[1])],
      [/^2: it was written as segment 3/, (files) => swap(files[1], files[2])],
      [/^2: it was written as segment 3/, (files) => fs.renameSync(files[2], files[1])],
      [/^2: it is from another journal .* of node other/, (files) => fs.copyFileSync(segmentsOf(foreign)[1], files[1])],
      [/^3: it is from another journal/, (files) => fs.copyFileSync(segmentsOf(foreign)[2], files[2])],
    ])
      assert.match((await verify(changed(change), keys)).faults, expected);
  });

  test('only a checkpoint that was kept elsewhere exposes one who has the key, or who cuts off the end', async () => {
    const kept = notesOf(original).at(-2);
    const [origin] = kept.split('\n');
    const key = createPrivateKey(fs.readFileSync(keys.signing));
    const rewritten = changed((files) => {
      rewrite(files[2], otherEvents);
      const notes = notesOf(original).map((note) => Date.parse(note.split('\n')[3]));
      rechain(files, (size, hash) => signNote(origin, { size, hash }, notes.shift(), key));
    });
    for (const [expected, dir] of [
      [/^3: history was rewritten/, rewritten],
      [/^3: the end was cut off/, changed((files) => rewrite(files[2], (frames) => frames.slice(0, 4)))],
      [/^2: the end was cut off/, changed((files) => fs.rmSync(files[2]))],
      [/^0: the kept checkpoint is of another journal/, foreign],
    ]) {
      assert.equal((await verify(dir, keys)).faults, '');
      assert.match((await verify(dir, keys, kept)).faults, expected);
    }
    assert.match((await verify(original, keys, kept.replace('2026-', '2027-'))).faults, /has a false signature/);
    const { faults, matched } = await verify(original, keys, [...notesOf(foreign), ...notesOf(original)].join(''));
    assert.deepEqual([faults, matched], ['', 15]);
  });

  test('a crash at any point is no fault, before or after the next start, and what it left cannot be changed', async (t) => {
    const frames = framesOf(segmentsOf(original)[2]).slice(2);
    for (const { start, end } of frames) {
      for (const [size, zeros] of [
        [start, 0],
        [start + 2, 0],
        [end - 1, 0],
        [start, 700],
      ]) {
        const dir = changed((files) => {
          fs.truncateSync(files[2], size);
          fs.appendFileSync(files[2], Buffer.alloc(zeros));
        });
        const stored = Math.max(
          0,
          ...frames.filter((frame) => isEvents(frame) && frame.end <= size).map(({ last }) => last),
        );
        const first = await verify(dir, keys);
        assert.deepEqual([first.faults, first.events, /crash/.test(first.notes)], ['', 62 + stored, true]);
        assert.equal(
          first.notes.includes(`3: ${size - start + zeros} bytes are of a write that did not finish`),
          size + zeros > start,
        );
        const node = Object.assign(new ModelNode(t, signed), { dir, count: 90 });
        await (await node.start()).write(1);
        assert.equal(node.journal.tornBytes, size - start + zeros);
        await node.stop();
        assert.equal((await verify(dir, keys)).faults, '');
        const third = stored > 0 ? ` 61-${59 + stored}` : '';
        assert.equal(story(await readEvents(dir)), `1-30 restart:? 31-60 restart:?${third} restart:? 91-91`);
        if (size + zeros === start) continue;
        fs.writeFileSync(
          segmentsOf(dir)[2],
          fs.readFileSync(segmentsOf(dir)[2]).fill('x', size + zeros - 1 - (zeros >> 1), size + zeros - (zeros >> 1)),
        );
        assert.match((await verify(dir, keys)).faults, /^3: /);
      }
    }
  });

  test('retention is no fault, and does not come to cover a segment that was deleted', async (t) => {
    const node = await new ModelNode(t, { ...signed, journalSize: '128KiB' }).start();
    const early = node.journal.status().checkpoint;
    for (let round = 0; round < 30; round++) await node.write(100, { pad: noise });
    await node.stop();
    const { faults, notes } = await verify(node.dir, keys, early);
    assert.equal(faults, '');
    assert.match(
      notes,
      /^0: segments 1 to \d+ are gone by retention, and it now begins at 2026\S+\n0: 1 kept checkpoints are older than/,
    );
    fs.rmSync(segmentsOf(node.dir)[0]);
    // Nor does a drop frame that is put in place of the end.
    const asDrop = (frame) => reframed(frame, JSON.stringify({ first: 999 }), (header) => header.fill(5, 4, 5));
    rewrite(segmentsOf(node.dir).at(-1), (frames) => [...frames.slice(0, -2), asDrop(frames.at(-2))]);
    await (await node.start({ journalSize: '1MiB' })).stop();
    assert.match((await verify(node.dir, keys)).faults, /is missing, and not by retention$/);
  });

  test('after a change of key it needs both, and what was written with none is a fault', async (t) => {
    const next = makeKeys();
    const node = Object.assign(new ModelNode(t), { dir: copyOf(original) });
    await (await node.start({ journalSigningKey: next.signing })).stop();
    assert.equal((await verify(node.dir, [keys, next])).faults, '');
    assert.match(
      (await verify(node.dir, keys)).faults,
      /^4: it is signed by a key that was not given, with the ID \w{8}$/,
    );
    await (await node.start()).stop();
    assert.equal((await verify(node.dir, [keys, next])).faults, '5: it was written without a signing key');
  });

  test('keys and checkpoints are read as editors and shells save them, or refused with the cause', async () => {
    const note = notesOf(original)[1];
    const saved = (text) => [
      text.replaceAll('\n', '\r\n'),
      `\ufeff${text.trimEnd()}`,
      `\n${text.replace(/^/gm, '  ').replaceAll('\n', ' \n')}\n\n`,
      Buffer.from(`\ufeff${text}`, 'utf16le'),
      Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
    ];
    const inJson = [JSON.stringify({ checkpoint: { note } }, null, 2), JSON.stringify(note).replace('—', '\\u2014')];
    for (const form of [...saved(note), ...inJson, Buffer.from(note.replace('—', '\x97'), 'latin1')])
      assert.equal((await verify(original, keys, form)).matched, 1, String(form));
    assert.throws(() => readKeptCheckpoints(named('{}')), /holds no checkpoint/);
    assert.throws(() => readKeptCheckpoints(named(note + note.slice(0, 70))), /damaged or cut short/);

    const [signing, verifying, identity] = [keys.signing, keys.verifying, keys.identity].map((file) =>
      fs.readFileSync(file, 'utf8'),
    );
    for (const form of saved(signing)) assert.ok(readSigningKey(named(form)).equals(createPrivateKey(signing)));
    for (const form of [...saved(verifying), signing])
      assert.ok((await verifyJournal(original, readPublicKeys(named(form)))).intact);
    const secret = randomBytes(32);
    for (const journalRecipient of [
      `# ours\r\n${keys.recipient}\r\n`,
      `Public key: ${keys.recipient}`,
      `"${keys.recipient}"`,
    ]) {
      const wrapped = await (await settingsOf('', { journalRecipient })).wrap(secret);
      for (const form of saved(identity)) assert.deepEqual(await unwrapperFor([named(form)])(wrapped), secret);
    }
    const other = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
      type: 'pkcs8',
      format: 'pem',
    });
    assert.throws(() => readSigningKey(named(other)), /type ec, not Ed25519/);
    assert.throws(() => unwrapperFor([named(keys.recipient)]), /line 1 is a public key/);
    await assert.rejects(settingsOf('', { journalRecipient: keys.recipient.slice(0, -1) }), /mistyped or cut short/);
    await assert.rejects(settingsOf('', { journalRecipient: identity }), /that is a secret key; give the public one/);
  });
});

describe('an encrypted journal', () => {
  test("the age command unwraps each segment's key as the manual says, and no key and nonce come twice", async (t) => {
    const [first, second] = [makeKeys(), makeKeys()];
    const node = new ModelNode(t, { journalRecipient: [first.recipient, second.recipient] });
    for (const _ of [1, 2, 3]) {
      await (await node.start()).write(5);
      await node.write(5);
      await node.crash();
      // The next agent's first frames get the indexes of these.
      rewrite(segmentsOf(node.dir).at(-1), (frames) => [...frames.slice(0, -1), frames.at(-1).bytes.subarray(0, -1)]);
    }
    const [command] = /^sed .*\| age .*$/m.exec(fs.readFileSync(projectFile('docs/journal-format.md'), 'utf8'));
    const [names, keys] = [[], new Set()];
    for (const [number, file] of segmentsOf(node.dir).entries()) {
      const script = command
        .replace(/\d+\.cgj/, file)
        .replace('identity.txt >key', [first, second][number % 2].identity);
      const key = execFileSync('sh', ['-c', script]);
      keys.add(key.toString('hex'));
      for (const { bytes, body } of framesOf(file).filter(({ kind }) => kind === 'events')) {
        assert.throws(() => decodeEvents(inflateRawSync(body))[0].cursor);
        const nonce = Buffer.concat([bytes.subarray(24, 32), Buffer.alloc(4)]);
        const decipher = createDecipheriv('chacha20-poly1305', key, nonce, { authTagLength: 16 });
        decipher.setAAD(bytes.subarray(0, 100)).setAuthTag(body.subarray(-16));
        const packed = Buffer.concat([decipher.update(body.subarray(0, -16)), decipher.final()]);
        names.push(...decodeEvents(inflateRawSync(packed)).map(({ payload }) => ({ commChange: payload.value })));
      }
    }
    assert.deepEqual([story(names), keys.size], ['1-5 11-15 21-25', 3]);
  });

  test('after a change of recipient each identity reads its own part, and the rest is a counted gap', async (t) => {
    const [old, next] = [makeKeys(), makeKeys()];
    const node = new ModelNode(t);
    const from = await (await node.start({ journalRecipient: old.recipient })).write(10);
    await node.write(490);
    await (await (await node.stop()).start({ journalRecipient: next.recipient })).write(500);
    assert.equal(await node.read({ from }), 'encrypted:490 restart:? 501-1000');
    // With pins, the log has some of what the agent before encrypted.
    const resume = node.pinned;
    await (await node.stop()).start({ resume, journalRecipient: next.recipient, journalIdentity: old.identity });
    assert.equal(await node.read({ from }), `11-500 restart:? encrypted:${resume.base} ${501 + resume.base}-1000`);
    await node.stop();
    assert.match(node.log.at(-1).message, /--journal-identity opens none of the recipients/);
    const read = async (...keys) => story(await readEvents(node.dir, { unwrap: unwrapWith(...keys) }));
    assert.equal(await read(next), 'encrypted:500 restart:? 501-1000');
    assert.equal(await read(old, next), '1-500 restart:? 501-1000');
    // A header is authenticated with its frame.
    const forged = (frame) =>
      reframed(frame, undefined, (header) => header.writeBigUInt64LE(header.readBigUInt64LE(56) + 1n, 56));
    rewrite(segmentsOf(node.dir)[0], (frames) => frames.with(3, forged(frames[3])));
    assert.equal(await read(old, next), 'unreadable:10 11-500 restart:? 501-1000');
  });
});

describe('the stored journals', () => {
  const stored = (...parts) => projectFile('test/journals', ...parts);
  const keyOf = (name) => stored(name.startsWith('1') ? 'keys/public.pem' : 'keys/2-public.pem');

  test('a file that claims the other version does not verify', async () => {
    for (const [name, version] of Object.entries({ '1-signed': 2, '2-signed': 1 })) {
      const dir = copyOf(stored(name));
      fs.writeFileSync(segmentsOf(dir)[0], `cgwatch-journal ${version}`, { flag: 'r+' });
      const { status, stdout } = await new Child([...CGWATCH, 'journal', 'verify', dir, '--public-key', keyOf(name)])
        .ended;
      assert.deepEqual([status, /1\.cgj.*its first line was changed/.test(stdout)], [1, true], stdout);
    }
  });

  for (const mode of ['plain', 'signed', 'encrypted', 'sealed'].flatMap((name) => [`1-${name}`, `2-${name}`])) {
    test(`${mode}: the commands read and verify it, and an agent goes on with it`, async (t) => {
      const [dir, identity] = [stored(mode), stored('keys/identity.txt')];
      const isSigned = /signed|sealed/.test(mode);
      const kept = isSigned ? ['--checkpoint', stored(`keys/${mode}.checkpoint`)] : [];
      const [reader, verifier] = await Promise.all([
        run([...CGWATCH, 'journal', 'read', dir, '--identity', identity, '--output', 'json', '--cgroup', '/load/work']),
        new Child([...CGWATCH, 'journal', 'verify', dir, '--public-key', keyOf(mode), ...kept]).ended,
      ]);
      const expected = '0-19 restart:? 0-9 restart:? 0-4';
      assert.equal(story(reader.json), expected);
      assert.match(reader.stderr, /2\.cgj: 50 bytes at byte \d+ are lost: a write did not finish\n$/);
      assert.equal(verifier.status, isSigned ? 0 : 1);
      assert.match(verifier.stdout, isSigned ? /^intact: cgwatch\/stored\//m : /without a signing key/);
      const node = Object.assign(new ModelNode(t), { dir: copyOf(dir) });
      await (await node.start({ journalIdentity: identity })).write(3);
      assert.equal(await node.read({ from: 'oldest', allRuns: true }), `${expected} restart:? 1-3`);
    });
  }
});
