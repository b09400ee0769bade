import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { copyingSink, directSink } from '../../dist/grpc/message-sink.js';
import { temporaryFolder } from '../support/processes.js';

const same = (bytes) => bytes;
const PATH = '/test/Messages';
// The large ones outgrow HTTP/2's frames and its first window.
const MESSAGES = [
  ['one'],
  ['in ', 'three ', 'pieces'],
  ['a'.repeat(100_000), 'b'.repeat(200_000)],
  ['small ', 'ones ', 'c'.repeat(100_000), ' around'],
  ['last'],
];

describe('message sinks', () => {
  for (const sinkOf of [directSink, copyingSink]) {
    test(`${sinkOf.name} delivers whole messages in order, and is through with their bytes when it says so`, async (t) => {
      const server = new grpc.Server();
      const serve = async (call) => {
        const send = promisify(sinkOf(call));
        for (const texts of MESSAGES) {
          const pieces = texts.map((text) => Buffer.from(text));
          await send(pieces);
          for (const piece of pieces) piece.fill(0);
        }
        call.end();
      };
      server.register(PATH, serve, same, same, 'serverStream');
      const address = `unix:${temporaryFolder()}/test.sock`;
      await promisify(server.bindAsync.bind(server))(address, grpc.ServerCredentials.createInsecure());
      const client = new grpc.Client(address, grpc.credentials.createInsecure());
      t.after(() => [client.close(), server.forceShutdown()]);

      const received = await client.makeServerStreamRequest(PATH, same, String, Buffer.alloc(0)).toArray();
      assert.deepEqual(
        received,
        MESSAGES.map((texts) => texts.join('')),
      );
    });
  }

  test('there is no direct sink for a call whose stream has moved', () => {
    for (const call of [{}, { call: {} }, { call: { stream: {} } }]) assert.equal(directSink(call), undefined);
  });
});
