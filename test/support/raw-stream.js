import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { fromBinary } from '@bufbuild/protobuf';
import { StreamEventsResponseSchema } from '../../dist/api/generated/cgwatch/v1/agent_pb.js';

/** Calls StreamEvents over bare HTTP/2, so that nothing reads on the test's behalf. */
export async function rawStream(socket, request = Buffer.alloc(0)) {
  const session = http2.connect('http://agent', { createConnection: () => net.connect(socket) }).on('error', () => {});
  const call = session.request({
    ':method': 'POST',
    ':path': '/cgwatch.v1.AgentService/StreamEvents',
    'content-type': 'application/grpc',
    te: 'trailers',
  });
  const header = Buffer.alloc(5);
  header.writeUInt32BE(request.length, 1);
  call.on('error', () => {}).end(Buffer.concat([header, request]));
  const [headers] = await once(call, 'response');
  return {
    headers,
    stop: () => session.destroy(),
    /** Starts reading, and gives each encoded response to `visit`. */
    read(visit) {
      let pending = Buffer.alloc(0);
      call.on('data', (chunk) => {
        pending = Buffer.concat([pending, chunk]);
        while (pending.length >= 5 && pending.length >= 5 + pending.readUInt32BE(1)) {
          const end = 5 + pending.readUInt32BE(1);
          visit(pending.subarray(5, end));
          pending = pending.subarray(end);
        }
      });
    },
  };
}

export const decodeResponse = (bytes) => fromBinary(StreamEventsResponseSchema, bytes);
