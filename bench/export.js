// What exporting costs. The target: 50,000 events a second by OTLP, to a receiver that only counts.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { WireReader } from '../dist/api/wire-reader.js';
import { temporaryFolder } from '../test/support/processes.js';
import { eventually } from '../test/support/wait.js';
import { cpuSeconds, mebibytes, report } from './measure.js';
import { withNamedContainer } from './named-container.js';

const TARGET = 50_000;
const SECONDS = 3;
/** The numbers of resource_logs, scope_logs and log_records. */
const TO_RECORDS = [1, 2, 2];
const GRPC_FRAME_HEADER = 5;

function countRecords(reader, end, depth = 0) {
  let count = 0;
  while (reader.position < end) {
    const [number, fieldEnd] = [reader.varint() >>> 3, reader.fieldEnd()];
    if (number === TO_RECORDS[depth]) count += depth === 2 ? 1 : countRecords(reader, fieldEnd, depth + 1);
    reader.position = fieldEnd;
  }
  return count;
}

async function countingReceiver(protocol) {
  const receiver = { records: 0, bytes: 0 };
  const serve = async (request, response) => {
    const body = Buffer.concat(await request.toArray().catch(() => [])).subarray(
      protocol === 'grpc' ? GRPC_FRAME_HEADER : 0,
    );
    receiver.records += countRecords(new WireReader(body), body.length);
    receiver.bytes += body.length;
    if (protocol !== 'grpc') return void response.end();
    response.setHeader('content-type', 'application/grpc');
    response.addTrailers({ 'grpc-status': '0' });
    response.end(Buffer.alloc(GRPC_FRAME_HEADER));
  };
  const server = (protocol === 'grpc' ? http2 : http).createServer(serve).on('sessionError', () => {});
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return Object.assign(receiver, { url: `http://127.0.0.1:${server.address().port}` });
}

/** Offers the target rate and then a flood. `received` counts what has arrived. */
function measure(name, flags, received, rounds) {
  return withNamedContainer(async ({ agent, container }) => {
    const status = async () => (await agent.client.getStatus()).exporters[0];
    const lost = async () => (await agent.scrape('agent')).sum('cgwatch_events_lost_total');
    const drained = () => eventually('the exporter', async () => (await status()).lagEvents === 0n);
    const during = async (action) => {
      const [before, cpu, start] = [await received(status), cpuSeconds(agent.pid), performance.now()];
      await action();
      const [count, ms] = [(await received(status)) - before, performance.now() - start];
      return { count, rate: (1000 * count) / ms, core: (1e5 * (cpuSeconds(agent.pid) - cpu)) / ms };
    };
    await container.run('renames', 30_000, 30_000);
    await drained();
    const [lostBefore, steady] = [await lost(), []];
    for (let round = 0; round < Math.min(rounds, 3); round++)
      steady.push(await during(() => container.run('renames', SECONDS * TARGET, TARGET).then(drained)));
    const missing = (await lost()) - lostBefore;
    assert.ok(missing > 0 || steady.every(({ count }) => count >= SECONDS * TARGET));
    report(
      `${name}: delivered, with the wait for the last`,
      steady.map(({ rate }) => rate),
      '/s',
    );
    report(`${name}: lost of ${TARGET} events a second (target: 0)`, missing);
    report(
      `${name}: the agent's CPU at that rate`,
      steady.map(({ core }) => core),
      '% of core',
    );
    report(`${name}: peak resident memory`, mebibytes(agent.pid, 'VmHWM'), 'MiB');
    const { rate } = await during(() => container.run('renames', SECONDS * 3 * TARGET, 3 * TARGET));
    report(`${name}: delivered while ${3 * TARGET} a second are offered`, rate, '/s');
  }, flags);
}

export async function exporters({ rounds }) {
  for (const protocol of ['http/protobuf', 'grpc']) {
    const receiver = await countingReceiver(protocol);
    const flags = ['--otlp-endpoint', receiver.url, '--otlp-protocol', protocol, '--otlp-delay', '50ms'];
    await measure(`OTLP over ${protocol}`, flags, () => receiver.records, rounds);
    report(`OTLP over ${protocol}: size of a record`, receiver.bytes / receiver.records, 'B');
  }
  const flags = ['--export-file', `${temporaryFolder()}/events.json`, '--export-file-keep', '1'];
  await measure('a file', flags, async (status) => Number((await status()).sent), rounds);
}
