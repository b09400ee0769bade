import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { StreamEventsRequestSchema, StreamEventsResponseSchema } from '../../dist/api/generated/cgwatch/v1/agent_pb.js';

/** Calls StreamEvents over bare HTTP/2, so that nothing reads on the test's behalf. */
export async function rawStream(socket, { request = Buffer.alloc(0), window = 65_535 } = {}) {
  const session = http2.connect('http://agent', {
    createConnection: () => net.connect(socket),
    settings: { initialWindowSize: window },
  });
  session.on('error', () => {}).on('connect', () => session.setLocalWindowSize(window));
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
    call,
    stop: () => session.destroy(),
    /** Starts reading, and gives each encoded response to `visit`. */
    read(visit) {
      let [chunks, buffered, needed] = [[], 0, 5];
      call.on('data', (chunk) => {
        chunks.push(chunk);
        buffered += chunk.length;
        while (buffered >= needed) {
          const bytes = chunks.length > 1 ? Buffer.concat(chunks) : chunks[0];
          needed = 5 + bytes.readUInt32BE(1);
          chunks = [bytes];
          if (buffered < needed) return;
          visit(bytes.subarray(5, needed));
          buffered -= needed;
          [chunks, needed] = [buffered > 0 ? [bytes.subarray(needed)] : [], 5];
        }
      });
    },
  };
}

export const encodeRequest = (fields) => toBinary(StreamEventsRequestSchema, create(StreamEventsRequestSchema, fields));
export const decodeResponse = (bytes) => fromBinary(StreamEventsResponseSchema, bytes);
