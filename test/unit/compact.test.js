import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { clone, merge, toJson } from '@bufbuild/protobuf';
import { Expander } from '../../dist/api/expander.js';
import { ProtoWriter } from '../../dist/api/proto-writer.js';
import { decodeEvents } from '../../dist/client/batch.js';
import { EventSchema } from '../../dist/client/index.js';
import { EventJson } from '../../dist/events/json.js';
import { NO_NAMES } from '../../dist/workloads/cgroups/cgroup.js';
import { ModelNode, readEvents } from '../support/journal.js';
import { makeProcess, makeStream, makeTable, occurrence, readAll, subscribe } from '../support/models.js';
import { payloads } from '../support/payloads.js';
import { fc, holds } from '../support/property.js';
import { decodeResponse } from '../support/raw-stream.js';

const asJson = (events) => events.map((event) => toJson(EventSchema, event));
const who = ({ process, node, workload }) => [process?.pid, process?.tid, process?.executable, node, workload?.pod];

/** As the manual tells a client to, with the protobuf library alone. */
function mergedByLibrary(bytes) {
  const { events, shared } = decodeResponse(bytes);
  const parts = new Map(shared.map(({ id, node, process, workload }) => [id, { node, process, workload }]));
  return events.map(({ sharedProcess, sharedWorkload, ...fields }) => {
    const event = clone(EventSchema, fields);
    for (const id of [sharedProcess, sharedWorkload])
      if (id) merge(EventSchema, event, { $typeName: event.$typeName, cursor: '', payload: {}, ...parts.get(id) });
    return event;
  });
}

/** Publishes for a few pods and processes, which change their names and programs on the way. */
function makeNode(stream) {
  const table = makeTable();
  const cgroups = [2, 3, 4].map((id) => table.add(id, `/${id}`));
  const told = [];
  const publish = ({ place, pid, program, pod }, payload) => {
    const cgroup = cgroups[place];
    if (cgroup && pod !== undefined) cgroup.row.names = { ...NO_NAMES, pod: `p${pod}`, image: 'i'.repeat(90 * pod) };
    // PIDs that are 256 apart take each other's place in the encoder.
    const process = pid
      ? makeProcess({ pid: 128 * pid, tid: told.length + 1, executable: `/bin/${program}` })
      : undefined;
    stream.publish(occurrence({ cgroup, process }), payload);
    told.push(who({ process, node: 'n', workload: cgroup?.workload }));
  };
  return { publish, told };
}

const sources = fc.record({
  place: fc.nat(3),
  pid: fc.nat(4),
  program: fc.nat(1),
  pod: fc.oneof({ weight: 9, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: fc.nat(3) }),
});
const FORK = { case: 'fork', value: { creatorTid: 1 } };

describe('the compact form', () => {
  test('wherever a response starts, it has all that its events share, and gives the same events as the whole form', () => {
    const step = fc.record({ source: sources, payload: payloads, reads: fc.boolean() });
    holds(fc.array(step, { maxLength: 25, size: 'max' }), (steps) => {
      const stream = makeStream({ replaySize: 2 ** 20 });
      stream.log.segmentSize = 1024;
      stream.log.mostSegments = 100;
      const { publish, told } = makeNode(stream);
      const [compact, whole] = [subscribe(stream, { compact: true }), subscribe(stream, {})];
      const json = new EventJson(16);
      const seen = [];
      for (const [index, { source, payload, reads }] of steps.entries()) {
        publish(source, payload);
        if (!reads && index < steps.length - 1) continue;
        const bytes = Buffer.concat(compact.next());
        compact.release();
        const events = readAll(whole);
        const expected = asJson(events);
        assert.deepEqual(asJson(mergedByLibrary(bytes)), expected);
        assert.deepEqual(asJson(decodeEvents(bytes)), expected);
        assert.deepEqual(String(json.lines(bytes)).split('\n').slice(0, -1).map(JSON.parse), expected);
        seen.push(...events.map(who));
      }
      assert.deepEqual(seen, told);
      const filtered = readAll(subscribe(stream, { from: 'oldest', include: [{ executables: ['/bin/1'] }] }));
      assert.deepEqual(
        filtered.filter(({ payload }) => payload.case !== 'gap').map(who),
        told.filter(([, , executable], index) => executable === '/bin/1' && steps[index].payload.case !== 'gap'),
      );
    });
  });

  test('cursors count on through every carry, and after a gap', () => {
    const stream = makeStream();
    for (let count = 0; count < 1100; count++) stream.publish(occurrence(), FORK);
    stream.noteLoss('ring_full', 98_899);
    stream.publish(occurrence(), FORK);
    assert.deepEqual(
      readAll(subscribe(stream, { from: 'oldest' })).map(({ cursor }) => cursor),
      [...Array.from({ length: 1100 }, (_, index) => index + 1), 99_999, 100_000].map((at) => `${stream.run}-${at}`),
    );
  });

  test('an event that cannot be encoded takes no part away from the next', () => {
    const stream = makeStream();
    const { publish, told } = makeNode(stream);
    const source = { place: 0, pid: 1, program: 0 };
    assert.throws(() => publish(source, { case: 'dnsQuery', value: { answers: 7 } }));
    publish(source, FORK);
    assert.deepEqual(readAll(subscribe(stream, { from: 'oldest' })).map(who), told);
  });

  test('no response grows past what gRPC takes, however large the workload', () => {
    const stream = makeStream({ replaySize: 2 ** 24 });
    const { publish } = makeNode(stream);
    for (let count = 0; count < 2000; count++) publish({ place: 0, pid: 1, pod: count ? undefined : 100 }, FORK);
    for (const compact of [false, true]) {
      const sizes = [];
      for (const reader = subscribe(stream, { from: 'oldest', compact }); reader.hasMore; reader.release())
        sizes.push(new Expander(0).add(Buffer.concat(reader.next())).size);
      assert.ok(sizes.length > 8 && Math.max(...sizes) < (compact ? 2.1 : 0.6) * 2 ** 20, String(sizes));
    }
  });

  test('changed bytes give events or an error, and a few that stand for very many are refused', () => {
    const stream = makeStream();
    const { publish } = makeNode(stream);
    for (const pid of [1, 1, 2, 0]) publish({ place: pid, pid, pod: 1 }, FORK);
    const sound = Buffer.concat(subscribe(stream, { from: 'oldest', compact: true }).next());
    holds(fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1 }), (changes) => {
      const bytes = Buffer.from(sound);
      for (const [at, value] of changes) bytes[at] = value;
      const expander = new Expander(0, 4096);
      for (const read of [() => expander.add(bytes), () => new EventJson(16).lines(bytes)]) {
        try {
          read();
        } catch ({ message }) {
          assert.match(message, /malformed|cut short|too long|not sent|wrong type|too large|range|bounds|Invalid time/);
        }
      }
      assert.ok(expander.size <= 4096);
    });

    const bomb = new ProtoWriter(0);
    const part = bomb.open(0x22);
    bomb.number(0x08, 1);
    bomb.string(0x1a, 'x'.repeat(2 ** 20));
    bomb.close(part);
    for (let count = 0; count < 10_000; count++) bomb.bytes(Buffer.from([0x0a, 2, 0x38, 1]));
    assert.throws(() => decodeEvents(bomb.buffer.subarray(0, bomb.size)), /the events are too large/);
  });

  test("each of a journal's frames has all that its events share", async (t) => {
    const node = await new ModelNode(t).start({ replaySize: 2 ** 16 });
    const { publish, told } = makeNode(node.stream);
    for (const [index, source] of fc.sample(sources, { numRuns: 3000, seed: 1 }).entries()) {
      publish(source, FORK);
      if (index % 3 === 0) node.stream.announce();
      if (index % 170 === 0) await node.write(0);
    }
    node.stream.announce();
    await node.stop();
    assert.deepEqual(
      (await readEvents(node.dir)).map(who),
      told.map(([pid, tid, executable, name, pod]) => [pid, tid, executable, name, pod || undefined]),
    );
    assert.ok(fs.statSync(`${node.dir}/000000000001.cgj`).size < 40 * told.length);
  });
});
