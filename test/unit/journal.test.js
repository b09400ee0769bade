import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { longDuration, moment } from '../../dist/common/times.js';
import { Lane, Stalled } from '../../dist/journal/lane.js';
import { accountFor, drain, framesOf, ModelNode, readEvents, START_MS, segmentsOf, story } from '../support/journal.js';
import { makeStream, occurrence, subscribe } from '../support/models.js';
import { fc } from '../support/property.js';
import { eventually } from '../support/wait.js';

const ALL = { from: 'oldest', allRuns: true };
const noise = () => randomBytes(60).toString('hex');
const at = (ms) => timestampFromMs(START_MS + ms);
const bytesIn = (dir) => segmentsOf(dir).reduce((total, file) => total + fs.statSync(file).size, 0);

describe('resuming from the journal', () => {
  test("an old run's cursor gets the rest of it, a restart gap for each later run, and then the live stream", async (t) => {
    const node = await new ModelNode(t).start();
    const start = node.stream.cursor;
    const cursor = await node.write(400);
    await node.write(600);
    for (const count of [0, 1000]) await (await (await node.stop()).start()).write(count);
    await (await node.crash()).start();
    node.emit(1000);
    const rest = '1000 restart:? restart:? 1001-2000 restart:? 2001-3000';
    assert.equal(await node.read({ from: cursor }), `401-${rest}`);
    assert.equal(await node.read({ from: start }), `1-${rest}`);
    assert.equal(await node.read(ALL), `1-${rest}`);
    assert.equal(await node.read({ from: cursor.replace(/\d+$/, '5000') }), rest.slice(5));
    assert.equal(await node.read({ from: cursor, include: [{ kinds: ['exec'] }] }), 'restart:? restart:? restart:?');
    // What clients ask that predate the journal, and a run that it never held.
    assert.equal(await node.read({ from: 'oldest' }), '2001-3000');
    for (const from of [cursor.replace(/\d+$/, '0'), '0123456789ab-7'])
      assert.equal(await node.read({ from }), 'restart:? 2001-3000');
    await node.stop();
    assert.equal(story(await readEvents(node.dir)), `1-${rest}`);
  });

  test('however a client reads and resumes while agents write, stop and crash, it gets each event once', async (t) => {
    const step = fc.oneof(
      fc.record({ emit: fc.nat(700) }),
      fc.record({ read: fc.integer({ min: 1, max: 3 }) }),
      fc.constantFrom('sync', 'resume', 'restart', 'crash', 'pinned'),
    );
    const { FUZZ_RUNS = 200, FUZZ_SEED = 1 } = process.env;
    const property = fc.asyncProperty(fc.array(step, { minLength: 5, maxLength: 25 }), async (steps) => {
      const node = await new ModelNode(t, { journalSize: '1MiB', journalSync: '20ms' }).start();
      let from = node.stream.cursor;
      let subscription = subscribe(node.stream, { from });
      const events = [];
      const read = async (responses) => {
        const batch = await drain(subscription, responses);
        events.push(...batch);
        from = batch.cursor ?? from;
      };
      let restarts = 0;
      for (const action of steps) {
        if (action.emit) node.emit(action.emit, { pad: () => randomBytes(8).toString('hex') });
        if (action.read) await read(action.read);
        if (typeof action !== 'string') continue;
        if (action !== 'resume') await node.write(0);
        // With pins, these are in the log and perhaps not on disk.
        if (action === 'pinned') node.emit(20);
        const resume = action === 'pinned' ? node.pinned : undefined;
        if (action !== 'sync' && action !== 'resume') {
          await (await (action === 'restart' ? node.stop() : node.crash())).start({ resume });
          restarts += resume ? 0 : 1;
        }
        if (action !== 'sync') subscription = subscribe(node.stream, { from });
      }
      await read();
      await node.stop();
      for (const all of [events, await readEvents(node.dir)]) {
        assert.equal(all.filter(({ gap }) => gap).length, restarts, story(all));
        assert.equal(story(all.filter(({ gap }) => !gap)), node.count > 0 ? `1-${node.count}` : '');
        assert.equal(accountFor(all), 0);
      }
    });
    await fc.assert(property, { numRuns: Math.ceil(FUZZ_RUNS / 8), seed: Number(FUZZ_SEED) });
  });

  test('a run that goes on has a counted gap only for what left the log before it was stored', async (t) => {
    const node = await new ModelNode(t).start();
    await node.write(100);
    await node.stop();
    node.emit(1000);
    const resume = node.pinned;
    await node.start({ resume });
    await node.write(10);
    const expected = `1-100 unwritten:${resume.base - 100} ${resume.base + 1}-1110`;
    assert.deepEqual([await node.read(ALL), node.journal.lost], [expected, resume.base - 100]);
    assert.equal(story(await readEvents(node.dir)), expected);
  });

  test('a run can go on after another has been in between', async (t) => {
    const node = await new ModelNode(t).start();
    const cursor = await node.write(5);
    await node.write(5);
    const resume = node.pinned;
    await (await (await node.stop()).start()).write(10);
    await (await (await node.stop()).start({ resume })).write(500);
    assert.equal(await node.read(ALL), '1-10 restart:? 11-20 restart:? 21-520');
    assert.equal(await node.read({ from: cursor }), '6-10 restart:? 11-20 restart:? 21-520');
  });

  test('a client that began with queued events finds the rest on disk once they are written', async (t) => {
    const node = await new ModelNode(t, { journalSync: '200ms' }).start();
    const subscription = subscribe(node.stream, { from: node.stream.cursor });
    node.emit(3000, { pad: () => 'x'.repeat(630) });
    const first = await drain(subscription, 2);
    await node.write(0);
    assert.equal(story([...first, ...(await drain(subscription))]), '1-3000');
  });

  test('a burst of 40 MB is taken whole, and can be read while it is still queued', async (t) => {
    const node = await new ModelNode(t).start({ replaySize: 2 ** 20 });
    const from = node.stream.cursor;
    node.emit(60_000, { pad: () => 'x'.repeat(630) });
    assert.ok(node.journal.isFarBehind);
    assert.equal(await node.read({ from }), '1-60000');
    await node.write(0);
    assert.deepEqual([node.journal.written, node.journal.lost, node.journal.isFarBehind], [60_000, 0, false]);
  });
});

describe('since and until', () => {
  test('they pick exactly the events between them, though some came late, with the gaps that could matter', async (t) => {
    const node = await new ModelNode(t).start();
    // Event N is at N seconds, but 1001 is at 990.5.
    for (let frame = 0; frame < 10; frame++) await node.write(100, { stepMs: 1000 });
    await node.write(1, { stepMs: 1000, lateMs: 10_500 });
    await node.write(3999, { stepMs: 1000 });
    await (await node.stop()).start();
    await node.write(1000, { stepMs: 1000 });
    for (const [since, until, expected] of [
      [150, 160, '150-160'],
      [150.001, 159.999, '151-159'],
      [990, 991, '990-991 1001-1001'],
      [4990, 5010, '4990-5000 restart:? 5001-5010'],
      [5000.2, 5000.8, 'restart:?'],
      [5100, undefined, '5100-6000'],
      [5990, 9000, '5990-6000'],
      [-100, 2, '1-2'],
      [7000, 8000, ''],
    ]) {
      const [from, to] = [since, until].map((seconds) => seconds && Math.round(1000 * seconds));
      assert.equal(await node.read({ since: at(from), until: to && at(to) }), expected, `${since} to ${until}`);
      const dates = { since: new Date(START_MS + from), until: to && new Date(START_MS + to) };
      assert.equal(story(await readEvents(node.dir, dates)), expected, `${since} to ${until} on disk`);
    }
    assert.throws(() => subscribe(node.stream, { since: at(2), until: at(1) }), /^Error: until: it is before since/);
  });

  test('a search reads no more than the first frame of a segment that it does not need', async (t) => {
    const node = await new ModelNode(t, { journalAge: '8h' }).start();
    for (let hour = 0; hour < 5; hour++) for (const _ of [1, 2]) await node.write(1800, { stepMs: 1000, pad: noise });
    await node.stop();
    const files = segmentsOf(node.dir);
    const isWanted = (file) => framesOf(file).some(({ base, last }) => base < 8000 && 8000 <= last);
    const unwanted = files.slice(0, -1).filter((file) => !isWanted(file));
    assert.ok(unwanted.length >= 3);
    for (const file of unwanted) fs.writeFileSync(file, fs.readFileSync(file).fill(1, framesOf(file)[0].end));
    const notices = [];
    const time = new Date(START_MS + 8_000_000);
    const events = await readEvents(node.dir, { since: time, until: time, onNotice: (text) => notices.push(text) });
    assert.deepEqual([story(events), notices], ['8000-8000', []]);
  });

  test('without a journal they search the replay log, and say if it does not reach back', async () => {
    const stream = makeStream({ replaySize: 8192 });
    const publish = (number, seconds) =>
      stream.publish(occurrence({ timeNs: 1e9 * seconds }), { case: 'commChange', value: { newComm: `${number}` } });
    const read = async (since, until) =>
      story(
        await drain(
          subscribe(stream, { since: { seconds: BigInt(1e9 + since) }, until: { seconds: BigInt(1e9 + until) } }),
        ),
      );
    for (let number = 1; number <= 1000; number++) publish(number, number);
    assert.equal(await read(990, 995), '990-995');
    assert.equal(await read(10, 995), `expired:? ${stream.log.base + 1}-995`);
  });

  test('a clock that steps back hides no live event', async (t) => {
    const node = await new ModelNode(t).start();
    node.emit(10, { stepMs: 1000 });
    const subscription = subscribe(node.stream, { since: at(9000) });
    node.emit(2, { lateMs: 8000 });
    assert.equal(story(await drain(subscription)), '9-12');
  });

  test('times are read as people type them and tools print them', (t) => {
    const { TZ } = process.env;
    t.after(() => (TZ === undefined ? delete process.env.TZ : Object.assign(process.env, { TZ })));
    process.env.TZ = 'Europe/Berlin';
    const now = Date.parse('2026-07-01T22:30:00Z');
    for (const [expected, ...forms] of [
      ['2026-07-01T21:00:00Z', '90m', '1h30m', '1.5h', '-90m', '90 minutes ago', '1h 30min', 'now-90m', ' 5400s\n'],
      ['2026-06-24T22:30:00Z', '7d', '1w', '168h', '7 days ago'],
      ['2026-07-01T22:30:00Z', 'now', '0', '0s', '00:30', '12:30 am', '22:30Z', '@1782945000', '1782945000'],
      ['2026-07-01T22:35:00Z', '+5m'],
      ['2026-07-01T22:00:00Z', 'today', '2026-07-02', '2026/7/2'],
      ['2026-07-01T21:00:00Z', 'yesterday 23:00', 'Yesterday 11:00 PM'],
      [
        '2026-03-01T13:00:00Z',
        '2026-03-01 14:00',
        '2026-03-01T14:00:00',
        '2026-03-01t13:00:00z',
        '2026-03-01 13:00 UTC',
      ],
      ['2026-03-01T13:00:00Z', '2026-03-01T18:30:00+05:30', '2026-03-01 08:00:00 -0500 EST', '2026-03-01 14:00:00+01'],
      ['2026-03-01T13:00:00.123Z', '2026-03-01T13:00:00.123999999Z', '2026-03-01 14:00:00,123', '@1772370000.123'],
    ])
      for (const form of forms) assert.equal(moment(form, now), Date.parse(expected), form);
    const wrong = [
      '',
      '10',
      '1M',
      '1y',
      'soon',
      '2026-02-30',
      '2026-13-01',
      '25:00',
      '01/02/2026',
      '14:00 CET',
      '13:00 pm',
    ];
    for (const form of wrong) assert.throws(() => moment(form, now), /expected|no such/, form);
    assert.equal(moment('2026-07-01', now, true), Date.parse('2026-07-01T21:59:59.999Z'));
    assert.equal(longDuration('7d'), longDuration('168h'));
  });
});

describe('retention', () => {
  test('the files never exceed the size, and an old cursor gets a counted gap and then all that is left', async (t) => {
    const node = await new ModelNode(t, { journalSize: '256KiB' }).start();
    const from = await node.write(10);
    for (let round = 0; round < 60; round++) {
      await node.write(200, { pad: noise });
      await eventually('a look between drops', () => bytesIn(node.dir) > 0);
      assert.ok(node.journal.catalogue.bytes <= 256 * 1024);
    }
    const [, count, first] = /^expired:(\d+) (\d+)-12010$/.exec(await node.read({ from }));
    assert.equal(Number(first), 11 + Number(count));
    assert.equal(await node.read({ since: at(-1) }), `expired:? ${first}-12010`);
    await node.stop();
    assert.ok(bytesIn(node.dir) > 128 * 1024 && bytesIn(node.dir) <= 256 * 1024, String(bytesIn(node.dir)));
    assert.equal(story(await readEvents(node.dir)), `${first}-12010`);
  });

  test('events go by age while nothing happens, and the cursor of a run that has gone gets all later runs', async (t) => {
    const node = await new ModelNode(t, { journalAge: '8h' }).start();
    const from = await node.write(10);
    await node.write(5);
    await node.stop();
    node.nowMs += 4 * 3_600_000;
    await (await node.start()).write(10);
    await (await (await node.stop()).start()).write(10);
    assert.equal(await node.read({ from }), '11-15 restart:? 16-25 restart:? 26-35');
    const [oldest] = segmentsOf(node.dir);
    node.nowMs += 4 * 3_600_000 + 1;
    await eventually('the drop', () => !fs.existsSync(oldest));
    assert.equal(await node.read({ from }), 'expired:5 restart:? 16-25 restart:? 26-35');
    node.nowMs += 5 * 3_600_000;
    await eventually('the rest', async () => story(await readEvents(node.dir)) === '');
  });
});

describe('a folder that fails', () => {
  test('what does not fit in the queue meanwhile is a counted gap, and writing resumes by itself', async (t) => {
    const node = await new ModelNode(t).start({ queueSize: 4096 });
    await node.write(10);
    fs.renameSync(node.dir, `${node.dir}.away`);
    fs.writeFileSync(node.dir, '');
    node.emit(1);
    await eventually('the failure', () => /ENOTDIR/.test(node.journal.problem));
    await eventually('a loss', () => node.emit(500, { pad: noise }) && node.journal.lost > 0);
    fs.rmSync(node.dir);
    fs.renameSync(`${node.dir}.away`, node.dir);
    await node.write(0);
    await node.write(10);
    const { lost, problem, errors } = node.journal;
    assert.ok(problem === undefined && errors.get('write') > 0);
    for (const events of [await drain(subscribe(node.stream, ALL)), await readEvents(node.dir)]) {
      assert.match(story(events), new RegExp(`^1-\\d+ unwritten:${lost} \\d+-${node.count}$`));
      assert.equal(accountFor(events), lost);
    }
  });

  test('a file that cannot be deleted is reported, and writing goes on', async (t) => {
    const node = await new ModelNode(t, { journalAge: '8h' }).start();
    await node.write(10);
    await (await node.stop()).start();
    const [oldest] = segmentsOf(node.dir);
    fs.rmSync(oldest);
    fs.mkdirSync(oldest);
    node.nowMs += 9 * 3_600_000;
    await node.write(10);
    await eventually('the report', () => node.log.some(({ file }) => file === oldest));
    assert.deepEqual([node.journal.problem, node.journal.written], [undefined, 10]);
  });

  test('one that is deleted is made again', async (t) => {
    const node = await new ModelNode(t).start();
    await node.write(10);
    fs.rmSync(node.dir, { recursive: true });
    await node.write(10);
    assert.deepEqual([story(await readEvents(node.dir)), fs.statSync(node.dir).mode & 0o777], ['11-20', 0o700]);
  });

  test('a second writer, a newer format and a file in its place are refused', async (t) => {
    const node = await new ModelNode(t).start();
    const second = () => Object.assign(new ModelNode(t), { dir: node.dir }).start();
    await assert.rejects(second, /another agent is writing the journal in/);
    await node.stop();
    const [file] = segmentsOf(node.dir);
    fs.writeFileSync(file, 'cgwatch-journal 3\n', { flag: 'r+' });
    const before = fs.readFileSync(file);
    for (const open of [second, () => readEvents(node.dir)])
      await assert.rejects(open, /1\.cgj has journal format version 3, and this release reads up to 2/);
    assert.deepEqual([segmentsOf(node.dir), fs.readFileSync(file)], [[file], before]);
    node.dir = file;
    await assert.rejects(second, /--journal-dir ".*" cannot be used: ENOTDIR/);
  });

  test('readers give up on a read that hangs, start no other meanwhile, and go on once it ends', async () => {
    const lane = new Lane(20);
    let [end, started] = [undefined, 0];
    const hanging = lane.run(() => new Promise((resolve) => (end = resolve)));
    const other = () => lane.run(async () => ++started);
    await Promise.all([hanging, other()].map((job) => assert.rejects(job, Stalled)));
    await assert.rejects(other, Stalled);
    end();
    assert.equal(await eventually('the lane', other), 1);
  });
});
