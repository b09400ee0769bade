import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ScalarType } from '@bufbuild/protobuf';
import { OomConstraint } from '../../dist/client/index.js';
import { Batch, mended } from '../../dist/export/batch.js';
import { RequestEncoder } from '../../dist/export/otlp/requests.js';
import { containerId, UID } from '../support/fixtures.js';
import { makeProcess, makeStream, occurrence, readAll, subscribe } from '../support/models.js';
import { decodeRequest, recordsOf } from '../support/otlp.js';
import { assertMapped, KINDS, POD, sampleOf } from '../support/otlp-mapping.js';
import { fc, holds } from '../support/property.js';

const NO_LIMITS = { bytes: 2 ** 30, records: 2 ** 30 };

function entriesOf(stream) {
  const batch = new Batch(false);
  batch.fill(subscribe(stream, { from: 'oldest' }).next());
  return batch.entries;
}

/** Each event is a payload, and perhaps a workload and a process. */
function encode(events, { limits = NO_LIMITS, attributes = {} } = {}) {
  const stream = makeStream();
  for (const [payload, workload, process] of events)
    stream.publish(occurrence({ timeNs: 123_456_789, cgroup: workload && { workload }, process }), payload);
  const parcels = new RequestEncoder(attributes, limits).encode(entriesOf(stream), 1_700_000_000_123);
  const records = parcels.flatMap(({ bytes }) => recordsOf(decodeRequest(bytes)));
  return { parcels, records, events: readAll(subscribe(stream, { from: 'oldest' })) };
}

const recordOf = (kind, value, ...rest) => encode([[{ case: kind, value }, ...rest]]).records[0];

const text = fc.oneof(
  { weight: 9, arbitrary: fc.string({ unit: 'binary' }) },
  { weight: 1, arbitrary: fc.nat(20_000).map((length) => 'x'.repeat(length)) },
);
const SCALARS = {
  [ScalarType.UINT64]: fc.maxSafeNat().map(BigInt),
  [ScalarType.BOOL]: fc.boolean(),
  [ScalarType.DOUBLE]: fc.double({ min: Number.MIN_VALUE, noNaN: true }),
  [ScalarType.STRING]: text,
};

function messagesOf(schema) {
  const valuesOf = (field) => {
    if (field.fieldKind === 'map') return fc.dictionary(fc.stringMatching(/^[a-z.]+$/), text, { maxKeys: 2 });
    if (field.message) return messagesOf(field.message);
    return field.enum ? fc.nat(2) : (SCALARS[field.scalar] ?? fc.nat());
  };
  const fields = schema.fields.map((field) => [
    field.localName,
    field.fieldKind === 'list' ? fc.array(valuesOf(field), { maxLength: 3 }) : valuesOf(field),
  ]);
  return fc.record(Object.fromEntries(fields), { requiredKeys: [] });
}

describe('events as OTLP records', () => {
  test('a failed connect in a pod has the names of the semantic conventions', () => {
    const ends = {
      localAddress: '::1',
      localPort: 40000,
      remoteAddress: '2001:db8::1',
      remotePort: 443,
      netnsInode: 7,
    };
    const process = makeProcess({ tid: 11, comm: 'curl', executable: '/usr/bin/curl' });
    const record = recordOf('tcpConnect', { ...ends, error: 'ECONNREFUSED', latencySeconds: 0.5 }, POD, process);
    assert.deepEqual(record.resource, {
      'service.name': 'cgwatch',
      'service.version': record.scope.version,
      'host.name': 'n',
      'k8s.node.name': 'n',
      'k8s.namespace.name': 'shop',
      'k8s.pod.name': 'web-0',
      'k8s.pod.uid': UID,
      'k8s.pod.label.app.kubernetes.io/name': 'web',
      'k8s.pod.label.empty': '',
      'k8s.container.name': 'app',
      'container.id': containerId(1),
      'container.image.name': 'images.test:5000/shop/web',
      'container.image.tags': ['1.2'],
      'cgwatch.workload.cgroup_id': 2n ** 40n,
      'cgwatch.workload.cgroup_path': '/kubepods/web',
    });
    assert.match(record.uid, /^[0-9a-f]{12}-1$/);
    assert.deepEqual(record.attributes, {
      'log.record.uid': record.uid,
      'cgwatch.kind': 'tcpConnect',
      'process.pid': 10n,
      'process.parent_pid': 1n,
      'process.vpid': 1n,
      'process.real_user.id': 0n,
      'process.executable.path': '/usr/bin/curl',
      'process.executable.name': 'curl',
      'thread.id': 11n,
      'thread.name': 'curl',
      'cgwatch.process.id': 'b007-10-5',
      'cgwatch.process.parent_id': 'b007-1-1',
      'cgwatch.process.gid': 0n,
      'network.local.address': '::1',
      'network.local.port': 40000n,
      'network.peer.address': '2001:db8::1',
      'network.peer.port': 443n,
      'network.transport': 'tcp',
      'network.type': 'ipv6',
      'error.type': 'ECONNREFUSED',
      'cgwatch.tcp_connect.netns_inode': 7n,
      'cgwatch.tcp_connect.latency_seconds': 0.5,
    });
    assert.deepEqual(
      [record.eventName, record.severityNumber, record.severityText, record.timeUnixNano, record.observedTimeUnixNano],
      ['cgwatch.tcp_connect', 13, 'WARN', '1000000000123456789', '1700000000123000000'],
    );
    assert.equal(
      record.body,
      'tcpConnect shop/web-0/app curl[10]: [::1]:40000 -> [2001:db8::1]:443 ECONNREFUSED in 500ms',
    );
  });

  test("a lookup and a listener have them too, and a signal's sender is kept apart from its target", () => {
    const has = ({ attributes }, expected) => assert.deepEqual({ ...attributes, ...expected }, attributes);
    const query = {
      name: 'shop.test',
      type: 'A',
      result: 'NOERROR',
      answers: ['192.0.2.1'],
      remoteAddress: '192.0.2.53',
    };
    has(recordOf('dnsQuery', query), {
      'dns.question.name': 'shop.test',
      'dns.answers': ['192.0.2.1'],
      'network.peer.address': '192.0.2.53',
      'network.protocol.name': 'dns',
      'cgwatch.dns_query.result': 'NOERROR',
    });
    has(recordOf('tcpListen', { localAddress: '::', localPort: 80 }), {
      'network.local.address': '::',
      'network.local.port': 80n,
      'network.transport': 'tcp',
      'network.type': 'ipv6',
    });
    has(recordOf('tcpConnect', { remoteName: 'shop.test' }), { 'server.address': 'shop.test' });
    has(recordOf('signal', { signal: 15, sender: { process: { pid: 7 }, workload: POD } }, undefined, makeProcess()), {
      'process.pid': 10n,
      'cgwatch.signal.sender.process.pid': 7n,
      'cgwatch.signal.sender.workload.pod': 'web-0',
    });
  });

  test('every field of every kind is mapped as the manual says', () => {
    const all = KINDS.map(({ localName, message }) => [
      { case: localName, value: sampleOf(message) },
      POD,
      makeProcess(),
    ]);
    const { records, events } = encode(all);
    assert.equal(records.length, KINDS.length);
    for (const [index, record] of records.entries()) assertMapped(record, events[index]);
  });

  test('any events come out once each, as one line, and in requests within the limits', () => {
    const payloads = fc.oneof(
      ...KINDS.map(({ localName, message }) => fc.record({ case: fc.constant(localName), value: messagesOf(message) })),
    );
    const workloads = fc.constantFrom(undefined, POD, {
      cgroupId: 5n,
      cgroupPath: '/a\n',
      container: 'b',
      unit: 'c.service',
    });
    const processes = fc.option(fc.record({ comm: fc.string({ unit: 'binary' }), uid: fc.nat() }).map(makeProcess), {
      nil: undefined,
    });
    const limits = fc.record({ bytes: fc.integer({ min: 100, max: 8000 }), records: fc.integer({ min: 1, max: 9 }) });
    holds(fc.array(fc.tuple(payloads, workloads, processes), { minLength: 1, maxLength: 6 }), limits, (all, limits) => {
      const { parcels, records, events } = encode(all, { limits });
      assert.equal(records.length, events.length);
      for (const event of events)
        assertMapped(
          records.find(({ uid }) => uid.split('/')[0] === event.cursor),
          event,
        );
      for (const { body } of records) assert.match(body, /^\P{Cc}+$/u);
      for (const { bytes, count } of parcels) {
        const request = decodeRequest(bytes);
        assert.equal(recordsOf(request).length, count);
        assert.ok(count === 1 || (bytes.length <= limits.bytes && count <= limits.records));
        assert.equal(
          new Set(request.resourceLogs.map(({ resource }) => JSON.stringify(resource))).size,
          request.resourceLogs.length,
        );
      }
    });
  });

  test('severities, and no exit code for a process that was killed', () => {
    const killed = recordOf('exit', { code: 0, signal: 9 });
    assert.deepEqual(
      [killed.attributes['process.exit.code'], killed.attributes['cgwatch.exit.signal']],
      [undefined, 9n],
    );
    assert.equal(recordOf('exit', { code: 0, signal: 0 }).attributes['process.exit.code'], 0n);
    const oom = recordOf('oomKill', { constraint: OomConstraint.CGROUP });
    assert.deepEqual([oom.severityNumber, oom.attributes['cgwatch.oom_kill.constraint']], [17, 'cgroup']);
    assert.deepEqual([recordOf('fork', {}).severityNumber, recordOf('gap', { count: 1n }).severityNumber], [9, 13]);
  });

  test('images by tag, digest and ID', () => {
    const digest = `sha256:${containerId(2)}`;
    const parts = (image) => {
      const { resource } = recordOf('fork', {}, { ...POD, image });
      return ['name', 'tags', 'repo_digests', 'id'].map((part) => resource[`container.image.${part}`]);
    };
    assert.deepEqual(parts('images.test:5000/web'), ['images.test:5000/web', undefined, undefined, undefined]);
    assert.deepEqual(parts(`web:1@${digest}`), ['web', ['1'], [`web@${digest}`], undefined]);
    assert.deepEqual(parts(`web@${digest}`), ['web', undefined, [`web@${digest}`], undefined]);
    assert.deepEqual(parts(digest), [undefined, undefined, undefined, digest]);
  });

  test("given attributes take the place of the agent's own", () => {
    const attributes = { 'host.name': 'mine', 'service.name': 'audit', 'k8s.node.name': 'k' };
    const [{ resource }] = encode([[{ case: 'fork', value: {} }, POD]], { attributes }).records;
    assert.deepEqual({ ...resource, ...attributes }, resource);
  });

  test('an event that is damaged after its cursor and time costs only itself', () => {
    const stream = makeStream();
    for (const newComm of ['a', 'b', 'c'])
      stream.publish(occurrence({ cgroup: { workload: POD }, process: makeProcess() }), {
        case: 'commChange',
        value: { newComm },
      });
    const sound = Buffer.from(entriesOf(stream));
    const size = sound.length / 3;
    const encoder = new RequestEncoder({}, NO_LIMITS);
    holds(fc.integer({ min: size + 32, max: 2 * size - 1 }), fc.nat(255), (offset, byte) => {
      const damaged = Buffer.from(sound).fill(byte, offset, offset + 1);
      const [entries, malformed] = mended(damaged, 'n', (entry) => encoder.encode(entry, 0));
      const records = decodeRequest(encoder.encode(entries, 0)[0].bytes).resourceLogs.flatMap(
        ({ scopeLogs }) => scopeLogs[0].logRecords,
      );
      assert.equal(records.length, 3);
      assert.equal(records.filter(({ body }) => body.stringValue.endsWith('missing: malformed')).length, malformed);
    });
  });
});
