import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { create, toJson } from '@bufbuild/protobuf';
import { BinaryWriter } from '@bufbuild/protobuf/wire';
import { ProtoWriter } from '../../dist/api/proto-writer.js';
import { cursorOf } from '../../dist/client/batch.js';
import { EventSchema, GapReason } from '../../dist/client/index.js';
import { Hold } from '../../dist/events/hold.js';
import { EventJson } from '../../dist/events/json.js';
import { Clock } from '../../dist/kernel/clock.js';
import { NO_NAMES } from '../../dist/workloads/cgroups/cgroup.js';
import { containerId } from '../support/fixtures.js';
import { makeProcess, makeStream, makeTable, nextResponse, occurrence, readAll, subscribe } from '../support/models.js';
import { payloads, text, uint32 } from '../support/payloads.js';
import { fc, holds } from '../support/property.js';
import { eventually } from '../support/wait.js';

const fork = (creatorTid) => ({ case: 'fork', value: { creatorTid } });

describe('encoding events', () => {
  test('the protobuf library reads back every payload, process and time, and prints the same JSON', () => {
    const processes = fc.record({
      pid: fc.integer({ min: 1, max: 2 ** 22 }),
      uid: uint32,
      startNs: fc.maxSafeNat(),
      comm: text,
      executable: text,
    });
    const json = new EventJson(16);
    holds(payloads, processes, fc.oneof(fc.maxSafeNat(), fc.constantFrom(1e3, 1e6, 1e9)), (payload, fields, timeNs) => {
      const stream = makeStream();
      const cgroup = makeTable().add(2 ** 40, '/a');
      cgroup.row.names = { ...NO_NAMES, image: fields.comm, podLabels: { a: fields.executable, '"': '' } };
      stream.publish(occurrence({ timeNs, cgroup, process: makeProcess(fields) }), payload);
      const [decoded] = readAll(subscribe(stream, { from: 'oldest' }));
      const { process, time, workload, node, ...event } = decoded;
      const response = Buffer.concat(subscribe(stream, { from: 'oldest' }).next());
      for (const _ of ['first', 'remembered']) {
        const line = String(json.lines(response));
        assert.deepEqual(JSON.parse(line), toJson(EventSchema, decoded));
        assert.match(line, /^\P{Cc}*\n$/u);
      }
      assert.equal(cursorOf(response), decoded.cursor);
      assert.deepEqual(event.payload.value, create(EventSchema.field[payload.case].message, payload.value));
      assert.deepEqual(
        [process.pid, process.uid, process.comm, process.executable],
        [fields.pid, fields.uid, fields.comm, fields.executable],
      );
      assert.equal(process.id, `b007-${fields.pid}-${Math.floor(fields.startNs / 1000)}`);
      assert.equal(time.seconds * 10n ** 9n + BigInt(time.nanos), 10n ** 18n + BigInt(timeNs));
      assert.deepEqual([node, workload.cgroupId, workload.cgroupPath], ['n', 2n ** 40n, '/a']);
    });
  });

  test('numbers and lengths of every width are written as the protobuf library writes them', () => {
    const [own, library] = [new ProtoWriter(0), new BinaryWriter()];
    for (let bits = 0; bits <= 53; bits++) {
      for (const value of [2 ** bits - 1, 2 ** bits]) {
        const tag = bits % 2 ? 8 : 2047 << 3;
        own.number(tag, value);
        library.uint32(tag).uint64(BigInt(value));
        if (![7, 14, 21].includes(bits)) continue;
        own.string(10, 'x'.repeat(value));
        library.uint32(10).string('x'.repeat(value));
      }
    }
    assert.ok(own.buffer.subarray(0, own.size).equals(library.finish()));
  });

  test('every character is escaped as it should be, wherever in a text it stands', () => {
    const stream = makeStream();
    const texts = Array.from(
      { length: 256 * 5 },
      (_, index) => `${'abcd'.slice(index % 5)}${String.fromCharCode(index / 5)}wxyz`,
    );
    for (const newComm of texts) stream.publish(occurrence(), { case: 'commChange', value: { newComm } });
    const lines = String(new EventJson(16).lines(Buffer.concat(subscribe(stream, { from: 'oldest' }).next())))
      .split('\n')
      .slice(0, -1);
    assert.deepEqual(
      lines.map((line) => JSON.parse(line).commChange.newComm),
      texts,
    );
    assert.doesNotMatch(lines.join(''), /\p{Cc}/u);
  });

  test('times follow a suspend and a step of the wall clock, and events keep their order', () => {
    const now = { wall: 1_700_000_000n * 10n ** 9n, boot: 50n * 10n ** 9n };
    const clock = new Clock((name) => now[name]);
    const stream = makeStream({ clock });
    const expected = [];
    for (const [wall, boot] of [
      [0n, 0n],
      [3600n, 3600n],
      [-60n, 0n],
    ]) {
      now.wall += wall * 10n ** 9n;
      now.boot += boot * 10n ** 9n;
      clock.synchronise();
      stream.publish(occurrence({ timeNs: Number(now.boot) }), fork(1));
      expected.push(now.wall / 10n ** 9n);
    }
    assert.deepEqual(
      [readAll(subscribe(stream, { from: 'oldest' })).map(({ time }) => time.seconds), clock.steps],
      [expected, 1],
    );
  });
});

describe('the clock', () => {
  test('a rough figure spares the readings, and does not hide a step of little over a millisecond', () => {
    let [now, step, reads] = [0, 0, 0];
    const read = (name) => {
      reads++;
      return BigInt(Math.round(1e6 * (name === 'wall' ? now + step : now)));
    };
    const clock = new Clock(read, () => Math.floor(now + step) - now);
    const passTime = () => {
      for (let round = 0; round < 50; round++, now += 40.13) clock.synchronise();
    };
    passTime();
    assert.ok(reads <= 6, `${reads} readings`);
    for (const ms of [1.2, 0]) {
      step = ms;
      passTime();
      assert.ok(Math.abs(clock.bootNanos - 1e6 * ms) <= 1);
    }
    assert.equal(clock.steps, 2);
  });

  test('pauses between its readings are no step', () => {
    let [now, reads] = [0n, 0];
    const clock = new Clock((name) => {
      if (++reads % 20 < 12) now += 5_000_000n;
      return name === 'wall' ? 10n ** 18n + now : now;
    });
    for (let round = 0; round < 50; round++) clock.synchronise();
    assert.deepEqual([clock.steps, clock.bootSeconds, clock.bootNanos], [0, 1e9, 0]);
  });
});

describe('the replay log', () => {
  test('however a client reads, stalls and resumes, each event comes once and in order or a gap counts it', () => {
    const step = fc.oneof(
      fc.record({ publish: fc.nat(400) }),
      fc.record({ lose: fc.nat(50) }),
      fc.constantFrom('read', 'resume'),
    );
    holds(fc.array(step, { maxLength: 30 }), fc.boolean(), (steps, filtered) => {
      const stream = makeStream({ replaySize: 8192 });
      const include = filtered ? [{ kinds: ['fork'] }] : [];
      let subscription = subscribe(stream, { include });
      let [produced, accounted, lostInKernel, cursor] = [0, 0, 0, ''];
      const read = () => {
        const response = nextResponse(subscription);
        for (const { payload } of response.events) {
          if (payload.case === 'gap') accounted += Number(payload.value.count);
          else assert.equal(payload.value.creatorTid, ++accounted);
        }
        cursor = response.cursor || (response.events.at(-1)?.cursor ?? cursor);
      };
      read();
      for (const action of steps) {
        for (let count = 0; count < action.publish; count++) stream.publish(occurrence(), fork(++produced));
        produced += action.lose ?? 0;
        lostInKernel += action.lose ?? 0;
        stream.noteLoss('ring_full', lostInKernel);
        if (action === 'read' && subscription.hasMore) read();
        if (action === 'resume') subscription = subscribe(stream, { include, from: cursor });
      }
      while (subscription.hasMore) read();
      assert.deepEqual([accounted, stream.lost.get('ring_full')], [produced, lostInKernel]);
    });
  });

  test('a batch on its way stays as it was while the log moves on', () => {
    const stream = makeStream({ replaySize: 8192 });
    const publish = (count) => {
      for (let number = 0; number < count; number++) stream.publish(occurrence(), fork(number));
    };
    publish(100);
    const pieces = subscribe(stream, { from: 'oldest' }).next();
    const before = Buffer.concat(pieces);
    publish(5000);
    assert.ok(pieces.length > 2 && stream.log.base > 100);
    assert.deepEqual(Buffer.concat(pieces), before);
  });

  test("another run's cursor gives a gap of unknown size and then everything", () => {
    const stream = makeStream();
    stream.publish(occurrence(), fork(1));
    const [gap, event] = readAll(subscribe(stream, { from: '0123456789ab-999' })).map(({ payload }) => payload.value);
    assert.deepEqual([gap.reason, gap.countUnknown, event.creatorTid], [GapReason.RESTART, true, 1]);
  });
});

describe('filters', () => {
  const table = makeTable();
  const [web, db] = ['web', 'db'].map((name, index) => {
    const cgroup = table.add(index + 2, `/${containerId(index)}`);
    cgroup.row.names = {
      ...NO_NAMES,
      namespace: 'shop',
      pod: `${name}-1`,
      container: name,
      podLabels: index ? {} : { team: 'blue' },
    };
    return cgroup;
  });
  const stream = makeStream();
  const tcp = (remoteAddress, remotePort) => ({
    case: 'tcpConnect',
    value: { localAddress: '192.0.2.1', localPort: 5, remoteAddress, remotePort },
  });
  stream.publish(occurrence({ cgroup: web, process: makeProcess({ executable: '/bin/sh' }) }), fork(1));
  stream.publish(
    occurrence({ cgroup: db, process: makeProcess({ uid: 70, executable: '/usr/bin/db' }) }),
    tcp('10.1.2.3', 443),
  );
  stream.publish(occurrence({ cgroup: table.root }), tcp('2001:db8::1', 53));
  stream.noteLoss('rate_limit', 1);
  const selected = (request, source = stream) =>
    readAll(subscribe(source, { from: 'oldest', ...request }))
      .map(({ cursor }) => cursor.at(-1))
      .join('');

  const CASES = [
    [{ kinds: ['tcp_connect'] }, '23'],
    [{ namespaces: ['*'] }, '12'],
    [{ pods: ['db-*', 'nothing'] }, '2'],
    [{ containers: ['web'] }, '1'],
    [{ containers: [containerId(1).slice(0, 12)] }, '2'],
    [{ containers: [containerId(1).slice(0, 8).toUpperCase()] }, '2'],
    [{ containers: [`containerd://${containerId(1)}`] }, '2'],
    [{ containers: [`cri-o://${containerId(0).slice(0, 8)}`, 'cc'] }, '1'],
    [{ containers: [`docker-${containerId(1)}.scope`] }, '2'],
    [{ containers: ['/web'] }, '1'],
    [{ namespaces: ['batch', ' Shop'], pods: ['pod/db-1'] }, '2'],
    [{ cgroups: [`/sys/fs/cgroup${db.path}`] }, '2'],
    [{ cgroups: [`0::${db.path}`] }, '2'],
    [{ cgroups: ['/sys/fs/cgroup/'] }, '123'],
    [{ executables: ['sh', 'b'] }, '1'],
    [{ executables: ['d*', 'bi*'] }, '2'],
    [{ executables: ['bin/db'] }, '2'],
    [{ podLabels: { team: '*' } }, '1'],
    [{ cgroups: [`${db.path}/`] }, '2'],
    [{ cgroups: ['/'] }, '123'],
    [{ executables: ['/usr/*'] }, '2'],
    [{ uids: [0] }, '1'],
    [{ addresses: ['10.0.0.0/8'] }, '2'],
    [{ addresses: ['2001:db8::/32'] }, '3'],
    [{ ports: [5] }, '23'],
    [{ ports: [53], namespaces: ['shop'] }, ''],
  ];
  test('each field includes and excludes, and gaps always pass', () => {
    for (const [filter, matches] of CASES) {
      const others = [...'123'].filter((number) => !matches.includes(number)).join('');
      assert.deepEqual(
        [filter, selected({ include: [filter] }), selected({ exclude: [filter] })],
        [filter, `${matches}4`, `${others}4`],
      );
    }
    assert.equal(selected({ include: [{ uids: [0] }, { ports: [5] }], exclude: [{ ports: [443] }] }), '134');
  });

  test('a stream that goes on with an earlier run filters its events alike, and numbers on', () => {
    const events = Buffer.concat(subscribe(stream, { from: 'oldest' }).next().slice(1));
    const resumed = makeStream({ resume: { run: stream.run, base: 0, events } });
    for (const [filter, matches] of CASES) assert.equal(selected({ include: [filter] }, resumed), `${matches}4`);
    resumed.noteBreak();
    const [{ cursor, payload }] = readAll(subscribe(resumed, { from: stream.cursor }));
    assert.deepEqual(
      [cursor, payload.value.reason, payload.value.countUnknown, resumed.gaps.get('restart')],
      [`${stream.run}-5`, GapReason.RESTART, true, 1],
    );
    const empty = makeStream({ resume: { run: stream.run, base: 9, events: Buffer.alloc(0) } });
    assert.deepEqual([empty.cursor, empty.log.base], [`${stream.run}-9`, 9]);
    assert.throws(
      () => makeStream({ resume: { run: stream.run, base: 0, events: events.subarray(0, -1) } }),
      /cut short/,
    );
  });

  test('a bad filter is refused, naming the field', () => {
    const refusals = {
      'include[0].kinds[1]': [{ kinds: ['exec', 'exce'] }],
      'include[0].ports[0]': [{ ports: [70_000] }],
      'include[1].cgroups[0]': [{ uids: [0] }, { cgroups: ['relative'] }],
      'include[0].containers[0]': [{ containers: ['containerd://web'] }],
      'include[0].containers[1]': [{ containers: ['web', 'sha256:abcdef01'] }],
      'include[0].pods[0]': [{ pods: ['shop/web-1'] }],
      'include[0].executables[0]': [{ executables: ['./run'] }],
      'include[0].pod_labels': [{ podLabels: { hidden: 'x' } }],
      'include[0].pods': [{ pods: ['x'.repeat(2000)] }],
      'include[0].uids': [{ uids: Array(300).fill(0) }],
      'include[0]': [{}],
      include: Array(17).fill({ uids: [0] }),
    };
    for (const [field, include] of Object.entries(refusals))
      assert.throws(
        () => selected({ include }),
        ({ message }) => message.startsWith(`${field}: `),
      );
  });
});

describe('holding events', () => {
  const setUp = (catchUp = () => true) => {
    const table = makeTable();
    const [waiting, other] = [table.add(2, '/waiting'), table.add(3, '/other')];
    const published = [];
    const expects = (row) => row === waiting.row && row.names === NO_NAMES;
    const hold = new Hold(900, expects, (_, { value }) => published.push(value.creatorTid), {
      catchUp,
      published() {},
    });
    return {
      waiting,
      other,
      published,
      hold,
      send: (cgroup, number) => hold.accept(occurrence({ cgroup }), fork(number)),
    };
  };

  test("a container's events wait in order, and others pass them", () => {
    const { waiting, other, published, hold, send } = setUp();
    for (const [index, cgroup] of [waiting, other, waiting].entries()) send(cgroup, index);
    waiting.row.names = { ...NO_NAMES };
    send(waiting, 3);
    assert.deepEqual(published, [1]);
    hold.release();
    assert.deepEqual(published, [1, 0, 2, 3]);
  });

  test('an event that later records complete waits until they are read, however long that takes', async () => {
    let unreadSlices = 5;
    const { other, published, hold, send } = setUp(() => --unreadSlices <= 0);
    hold.accept({ ...occurrence({ cgroup: other }), complete: () => published.push(unreadSlices <= 0) }, fork(0));
    send(other, 1);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    hold.release();
    await eventually('both', () => published.length === 3);
    assert.deepEqual(published, [true, 0, 1]);
  });

  test('without names they go on by themselves, and at once when too many are held', async () => {
    const { waiting, published, send } = setUp();
    for (let number = 0; number <= 8192; number++) send(waiting, number);
    assert.equal(published.length, 8192);
    await eventually('the last', () => published.length === 8193);
    assert.ok(published.every((number, index) => number === index));
  });
});
