import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import grpc from '@grpc/grpc-js';
import { formatPlace, parsePlace } from '../../dist/export/place.js';
import { makeCertificates } from '../support/certificates.js';
import { ExportingNode } from '../support/exporting.js';
import { writeTree } from '../support/fixtures.js';
import { manualBlocks, Receiver, storyOf } from '../support/otlp.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

async function pair(t, { protocol = 'http/protobuf', flags, ...options } = {}) {
  const receiver = await new Receiver(protocol).start();
  const node = new ExportingNode(
    t,
    { otlpEndpoint: receiver.url, otlpProtocol: protocol, otlpDelay: '0', otlpTimeout: '1h', ...flags },
    options,
  );
  t.after(() => receiver.stop());
  return [await node.start(), receiver];
}

const failing = (node, pattern) =>
  eventually(pattern, () => pattern.test(node.status.error) || Promise.reject(new Error(node.status.error)), 5);
const settled = (node) => eventually('no lag', () => node.status.lagEvents === 0n, 5);

/** A batch's gaps come ahead of its events, so their order depends on where batches end. */
function apart({ records }) {
  const isGap = ({ eventName }) => eventName === 'cgwatch.gap';
  return [records.filter((record) => !isGap(record)), records.filter(isGap)].map(storyOf).join(' and ');
}
const hearsApart = (receiver, expected) =>
  eventually(expected, () => apart(receiver) === expected || Promise.reject(new Error(apart(receiver))));

/** A google.rpc.Status with a RetryInfo of this many seconds. */
function retryInfo(seconds) {
  const field = (tag, ...bytes) => [tag, bytes.length, ...bytes];
  const type = Buffer.from('type.googleapis.com/google.rpc.RetryInfo');
  const metadata = new grpc.Metadata();
  metadata.set(
    'grpc-status-details-bin',
    Buffer.from(field(26, ...field(10, ...type), ...field(18, ...field(10, 8, seconds)))),
  );
  return metadata;
}

const PROTOCOLS = {
  'http/protobuf': {
    unavailable: { status: 503 },
    throttled: { status: 429, headers: { 'retry-after': '1' } },
    refused: (words) => ({ status: 401, headers: { 'content-type': 'text/plain' }, body: words }),
  },
  grpc: {
    unavailable: { code: grpc.status.UNAVAILABLE },
    throttled: { code: grpc.status.RESOURCE_EXHAUSTED, metadata: retryInfo(1) },
    refused: (details) => ({ code: grpc.status.UNAUTHENTICATED, details }),
  },
};

// These mostly wait for a backoff to end.
describe('the OTLP exporter', { concurrency: true }, () => {
  const [right, wrong] = [makeCertificates(), makeCertificates()];

  for (const [protocol, { unavailable, throttled, refused }] of Object.entries(PROTOCOLS)) {
    test(`${protocol}: a failure is retried with the same records, and not before the receiver allows`, async (t) => {
      const [node, receiver] = await pair(t, { protocol, flags: { otlpCompression: 'gzip' } });
      receiver.answers(throttled, unavailable, { hangsUp: true });
      node.emit(5);
      await receiver.hears('1-5');
      const { requests } = receiver;
      assert.deepEqual(
        requests.map(({ records }) => records),
        Array(4).fill(receiver.records),
      );
      assert.ok(requests[1].timeMs - requests[0].timeMs > 990);
      await settled(node);
      assert.deepEqual([node.counts, node.status.retried, node.status.error], [[5, 0, 0], 15n, '']);
    });

    test(`${protocol}: silence is a failure, and the lag grows meanwhile`, async (t) => {
      const [node, receiver] = await pair(t, { protocol, flags: { otlpTimeout: '2s' } });
      receiver.answer = () => new Promise(() => {});
      node.emit(3);
      await failing(node, /no answer within 2 s|DEADLINE_EXCEEDED/);
      node.emit(4, { stepMs: 1000 });
      assert.deepEqual([node.status.lagEvents, node.status.lagSeconds], [7n, 4]);
      receiver.answers();
      await settled(node);
      assert.deepEqual([receiver.records.at(-1).uid, node.status.lagSeconds], [node.stream.cursor, 0]);
    });

    test(`${protocol}: what is refused or rejected is not sent again, and a gap tells the receiver`, async (t) => {
      const [node, receiver] = await pair(t, { protocol, flags: { otlpHeader: 'Authorization=Bearer%20s3cret' } });
      receiver.answers(
        refused('who is s3cret?'),
        { partialSuccess: { rejectedLogRecords: 2, errorMessage: 'too old' } },
        { partialSuccess: { errorMessage: 'slow down' } },
      );
      node.emit(5);
      await receiver.hears('refused:5');
      node.emit(5);
      await receiver.hears('refused:5 8-10 refused:2');
      node.emit(1);
      await receiver.hears('refused:5 8-10 refused:2 11-11');
      await settled(node);
      assert.deepEqual([node.counts, node.status.retried], [[4, 7, 0], 0n]);
      assert.equal(new Set(receiver.records.map(({ uid }) => uid)).size, receiver.records.length);
      assert.equal(receiver.requests[0].headers.authorization, 'Bearer s3cret');
      const log = JSON.stringify(node.log);
      for (const words of ['who is ***?', 'too old', 'slow down']) assert.ok(log.includes(words), log);
      assert.doesNotMatch(log, /s3cret/);
    });

    test(`${protocol}: nothing is lost to a wrong authority or client certificate, and new files mend that`, async (t) => {
      const folder = temporaryFolder();
      const files = { otlpCa: `${folder}/ca`, otlpCert: `${folder}/cert`, otlpKey: `${folder}/key` };
      const install = ({ ca }, { client }) => {
        for (const [name, file] of Object.entries({ ca, ...client })) fs.copyFileSync(file, `${folder}/${name}`);
      };
      const receiver = await new Receiver(protocol, right).start();
      const node = new ExportingNode(t, {
        otlpEndpoint: receiver.url,
        otlpProtocol: protocol,
        otlpDelay: '0',
        ...files,
      });
      t.after(() => receiver.stop());
      install(wrong, wrong);
      (await node.start()).emit(2);
      await failing(node, /--otlp-ca/);
      install(right, wrong);
      await failing(node, /^(?!.*--otlp-ca).+/);
      assert.deepEqual(receiver.requests, []);
      install(right, right);
      await receiver.hears('1-2');
    });

    test(`${protocol}: an answer over 4 MiB is a refusal`, async (t) => {
      const [node, receiver] = await pair(t, { protocol });
      receiver.answers({ partialSuccess: { rejectedLogRecords: 2, errorMessage: 'x'.repeat(2 ** 22) } });
      node.emit(2);
      await receiver.hears('refused:2');
      assert.match(JSON.stringify(node.log), /larger than 4 MiB/);
    });

    test(`${protocol}: a receiver of the other protocol gets a hint, and loses nothing`, async (t) => {
      const other = await new Receiver(protocol === 'grpc' ? 'http/protobuf' : 'grpc').start();
      const node = await new ExportingNode(t, {
        otlpEndpoint: other.url,
        otlpProtocol: protocol,
        otlpDelay: '0',
      }).start();
      t.after(() => other.stop());
      node.emit(1);
      await failing(node, /may not speak/);
      assert.deepEqual([node.counts, node.status.lagEvents], [[0, 0, 0], 1n]);
    });
  }

  test('404 from an endpoint for logs that has no path gets a hint', async (t) => {
    const receiver = await new Receiver().start();
    const environment = { OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: receiver.url };
    const node = new ExportingNode(t, { otlpDelay: '0' }, { environment });
    t.after(() => receiver.stop());
    receiver.answer = () => ({ status: 404 });
    (await node.start()).emit(1);
    await failing(node, /HTTP 404.*usually ends in \/v1\/logs/);
  });

  test('a redirect and a login page acknowledge nothing', async (t) => {
    const [node, receiver] = await pair(t);
    receiver.answers(
      { status: 307, headers: { location: '/elsewhere' } },
      { status: 200, headers: { 'content-type': 'text/html' }, body: '<p>' },
    );
    node.emit(2);
    await receiver.hears('1-2');
    assert.deepEqual(
      receiver.requests.map(({ url }) => url),
      Array(3).fill('/v1/logs'),
    );
  });

  test('a gap for refusals outlasts a restart, and takes in the gaps that were refused', async (t) => {
    const [node, receiver] = await pair(t);
    receiver.answer = () => ({ status: 403 });
    node.emit(5);
    node.stream.noteLoss('ring_full', 100);
    node.stream.noteBreak();
    await node.write(2);
    await settled(node);
    assert.deepEqual(node.counts, [0, 7, 0]);
    assert.equal(
      node.log.reduce((total, { count = 0 }) => total + count, 0),
      7,
    );
    await node.stop();
    receiver.answers();
    await node.start();
    await eventually('the gaps', () => receiver.records.length === 3);
    assert.deepEqual(receiver.story.split(' ').sort(), ['refused:107', 'refused:?', 'restart:?']);
  });

  test('with a journal, an outage across a stop and a crash loses nothing', async (t) => {
    const [node, receiver] = await pair(t, { flags: { otlpRequestSize: '16KiB' } });
    node.emit(10);
    await settled(node);
    receiver.answer = () => ({ status: 503 });
    await node.write(2000);
    await (await node.stop()).start();
    await node.write(2000);
    await (await node.crash()).start();
    await node.write(5);
    assert.equal(node.status.lagEvents, 4005n);
    receiver.answers();
    await settled(node);
    await hearsApart(receiver, '1-4015 and restart:? restart:?');
    assert.ok(receiver.requests.every(({ size }) => size <= 16384));
  });

  test('a crash before the first answer loses nothing', async (t) => {
    const [node, receiver] = await pair(t);
    receiver.answer = () => ({ status: 503 });
    const cursor = fs.readFileSync(`${node.dir}/export-otlp.cursor`);
    await node.write(3);
    await node.crash();
    fs.writeFileSync(`${node.dir}/export-otlp.cursor`, cursor);
    receiver.answers();
    await node.start();
    await hearsApart(receiver, '1-3 and restart:?');
  });

  test('without a journal, events and gaps add up to what was produced', async (t) => {
    const [node, receiver] = await pair(t, { hasJournal: false });
    await receiver.hears('restart:?');
    receiver.stop();
    node.emit(10);
    await failing(node, /ECONNREFUSED/);
    node.emit(5000);
    await receiver.start();
    await settled(node);
    const lost = node.stream.log.base - 10;
    assert.equal(receiver.story, `restart:? 1-10 slow_client:${lost} ${lost + 11}-5010`);
    assert.deepEqual(node.counts, [5010 - lost, 0, lost]);
  });

  test('with pins alone, a restart repeats nothing, and the gap of the first start is owed until it is taken', async (t) => {
    const receiver = await new Receiver().start();
    const node = new ExportingNode(t, { otlpEndpoint: receiver.url, otlpDelay: '0' }, { hasJournal: false });
    t.after(() => receiver.stop());
    let kept;
    node.note = { read: () => kept, write: (text) => (kept = text) };
    const restart = async () => (await node.stop()).start({ resume: node.pinned });
    receiver.answer = () => ({ status: 503 });
    (await node.start()).emit(3);
    await node.stop();
    receiver.answers();
    await restart();
    await settled(node);
    (await restart()).emit(2);
    await receiver.hears('restart:? 1-5');
    (await (await node.stop()).start()).emit(1);
    await receiver.hears('restart:? 1-5 restart:? 6-6');
  });

  test('a stop sends what was waiting for more, and filters pass gaps', async (t) => {
    const [node, receiver] = await pair(t, { flags: { otlpDelay: '1h', otlpExclude: 'kind=checkpoint' } });
    node.emit(100);
    await settled(node);
    node.stream.publishOwn({ case: 'checkpoint', value: { note: 'a' } });
    node.stream.noteLoss('ring_full', 3);
    node.emit(2);
    await node.stop();
    assert.deepEqual([receiver.story, receiver.records.length], ['1-100 ring_full:3 101-102', 103]);
  });

  test('a new file of headers is used without a restart, and a broken one is not', async (t) => {
    const file = `${writeTree(temporaryFolder(), { headers: 'token: first' })}/headers`;
    const [node, receiver] = await pair(t, { flags: { otlpHeadersFile: file } });
    const sendUntil = (what, check) => eventually(what, () => node.emit(1) && check(), 100);
    fs.writeFileSync(file, 's3cret');
    await sendUntil('a warning', () => node.log.some(({ message }) => message.startsWith('keeping')));
    fs.writeFileSync(file, 'token: second');
    await sendUntil('the new token', () => receiver.requests.at(-1).headers.token === 'second');
    assert.deepEqual([...new Set(receiver.requests.map(({ headers }) => headers.token))], ['first', 'second']);
    assert.doesNotMatch(JSON.stringify(node.log), /s3cret/);
  });

  test('the cursor file is as the manual has it; a damaged one repeats all, a missing one is a gap, and a later one is refused', async (t) => {
    const [example] = manualBlocks('');
    const place = {
      cursor: { run: '5f3a9c01d2e4', sequence: 8211 },
      debt: { count: 0, hasUnknown: false },
      isInDoubt: false,
    };
    assert.deepEqual([parsePlace(example), formatPlace(place)], [place, example]);
    const [node, receiver] = await pair(t);
    const file = `${node.dir}/export-otlp.cursor`;
    await node.write(3);
    await settled(node);
    await node.stop();
    assert.equal(fs.statSync(file).mode & 0o777, 0o600);
    fs.truncateSync(file, 30);
    await node.start();
    await hearsApart(receiver, '1-3 1-3 and restart:? restart:?');
    await node.stop();
    fs.rmSync(file);
    receiver.records = [];
    (await node.start()).emit(1);
    await receiver.hears('restart:? 4-4');
    await node.stop();
    fs.writeFileSync(file, 'cgwatch-export 2\n');
    await assert.rejects(node.start(), /format 2, from a later release/);
    assert.equal(fs.readFileSync(file, 'latin1'), 'cgwatch-export 2\n');
  });
});
