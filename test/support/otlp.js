import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { gunzipSync } from 'node:zlib';
import grpc from '@grpc/grpc-js';
import protoLoader from '@grpc/proto-loader';
import { projectFile } from '../harness/paths.js';
import { story } from './journal.js';
import { eventually } from './wait.js';

/** Through another protobuf library than the agent's. */
const SERVICE = protoLoader.loadSync(projectFile('test/support/otlp.proto'), { longs: String })[
  'opentelemetry.proto.collector.logs.v1.LogsService'
];
export const { requestDeserialize: decodeRequest, responseSerialize: encodeResponse } = SERVICE.Export;

/** An integer is a BigInt, so that it cannot pass for a double or a text. */
function plain({ stringValue, boolValue, intValue, doubleValue, arrayValue, kvlistValue }) {
  if (arrayValue) return (arrayValue.values ?? []).map(plain);
  if (kvlistValue) return mapOf(kvlistValue.values);
  if (intValue !== undefined) return BigInt(intValue);
  return doubleValue === undefined ? (stringValue ?? boolValue) : Number(doubleValue);
}

function mapOf(pairs = []) {
  const map = Object.fromEntries(pairs.map(({ key, value }) => [key, plain(value)]));
  assert.equal(Object.keys(map).length, pairs.length, `a key comes twice: ${pairs.map(({ key }) => key)}`);
  return map;
}

/** The records of a request, which is decoded or in OTLP's JSON. */
export function recordsOf({ resourceLogs = [] }) {
  return resourceLogs.flatMap(({ resource, scopeLogs }) => {
    const shared = mapOf(resource.attributes);
    return scopeLogs.flatMap(({ scope, logRecords }) =>
      logRecords.map((record) => {
        const attributes = mapOf(record.attributes);
        return {
          ...record,
          scope,
          resource: shared,
          attributes,
          body: plain(record.body),
          uid: attributes['log.record.uid'],
        };
      }),
    );
  });
}

/** Records as `story` tells events. */
export function storyOf(records) {
  return story(
    records.map(({ attributes: fields }) => ({
      commChange: { newComm: fields['cgwatch.comm_change.new_comm'] },
      gap: fields['cgwatch.gap.reason'] && {
        reason: `GAP_REASON_${fields['cgwatch.gap.reason']}`,
        count: fields['cgwatch.gap.count'],
        countUnknown: fields['cgwatch.gap.count_unknown'],
      },
    })),
  );
}

/**
 * Takes OTLP on a free port. `answer` sees each request, and may wait. It returns nothing to accept it, or
 * `{ status, headers, body }` for HTTP, a gRPC error, `{ partialSuccess }`, or `{ hangsUp: true }`.
 */
export class Receiver {
  /** Each has `records`, `headers`, `size` and `timeMs`. */
  requests = [];
  /** Of the requests that were accepted. */
  records = [];
  answer = () => {};
  host = '127.0.0.1';
  port = 0;

  /** With the result of `makeCertificates`, it speaks TLS and wants a client's certificate. */
  constructor(protocol = 'http/protobuf', certificates = undefined) {
    this.protocol = protocol;
    const files = certificates && Object.entries({ ca: certificates.ca, ...certificates.server });
    this.tls = files && Object.fromEntries(files.map(([name, file]) => [name, fs.readFileSync(file)]));
  }

  get url() {
    return `${this.tls ? 'https' : 'http'}://${this.host}:${this.port}`;
  }

  get story() {
    return storyOf(this.records);
  }

  hears(expected) {
    return eventually(expected, () => this.story === expected || Promise.reject(new Error(this.story)), 5);
  }

  /** Gives these answers to the next requests that have more than gaps. */
  answers(...all) {
    this.answer = ({ records }) =>
      records.some(({ eventName }) => eventName !== 'cgwatch.gap') ? all.shift() : undefined;
  }

  /** On the same port as before, if it has had one. */
  async start() {
    const { tls } = this;
    if (this.protocol === 'grpc') {
      const credentials = tls
        ? grpc.ServerCredentials.createSsl(tls.ca, [{ private_key: tls.key, cert_chain: tls.cert }], true)
        : grpc.ServerCredentials.createInsecure();
      this.server = new grpc.Server();
      this.server.addService(SERVICE, { Export: (call, reply) => this.#serveGrpc(call, reply) });
      this.port = await new Promise((resolve, reject) =>
        this.server.bindAsync(`${this.host}:${this.port}`, credentials, (error, port) =>
          error ? reject(error) : resolve(port),
        ),
      );
    } else {
      this.server = (tls ? https : http).createServer({ ...tls, requestCert: true }, (request, response) =>
        this.#serveHttp(request, response),
      );
      await once(this.server.listen(this.port, this.host), 'listening');
      this.port = this.server.address().port;
    }
    return this;
  }

  stop() {
    if (this.protocol === 'grpc') this.server.forceShutdown();
    else this.server.close().closeAllConnections();
  }

  async #take(message, details) {
    const request = { records: recordsOf(message), timeMs: performance.now(), ...details };
    this.requests.push(request);
    const answer = (await this.answer(request)) ?? {};
    if (!answer.status && !answer.code && !answer.hangsUp)
      for (const record of request.records.slice(answer.partialSuccess?.rejectedLogRecords)) this.records.push(record);
    return answer;
  }

  async #serveGrpc({ request, metadata }, reply) {
    const answer = await this.#take(request, { headers: metadata.getMap() });
    if (answer.hangsUp)
      for (const { sessions } of this.server.http2Servers.values())
        for (const each of sessions) each.destroy(new Error('gone'));
    else reply(answer.code ? answer : null, answer);
  }

  async #serveHttp(request, response) {
    const { headers, url } = request;
    const sent = await request.toArray().then(Buffer.concat, () => undefined);
    if (!sent) return;
    const bytes = headers['content-encoding'] === 'gzip' ? gunzipSync(sent) : sent;
    const message = headers['content-type'] === 'application/json' ? JSON.parse(bytes) : decodeRequest(bytes);
    const answer = await this.#take(message, { headers, url, size: bytes.length });
    if (answer.hangsUp) return void response.destroy();
    response.writeHead(answer.status ?? 200, { 'content-type': 'application/x-protobuf', ...answer.headers });
    response.end(answer.body ?? encodeResponse(answer));
  }
}

/** The code blocks of docs/export.md in a language. */
export const manualBlocks = (language) =>
  [...fs.readFileSync(projectFile('docs/export.md'), 'utf8').matchAll(/^```(\w*)\n(.*?)^```/gms)]
    .filter((block) => block[1] === language)
    .map((block) => block[2]);
