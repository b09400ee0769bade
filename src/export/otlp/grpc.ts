import { type ClientHttp2Session, connect as connectHttp2, type IncomingHttpHeaders } from 'node:http2';
import { grpcOutcome, OVERSIZED } from './answers.js';
import { type Connect, gunzipAnswer, readAnswer } from './transport.js';

const PATH = '/opentelemetry.proto.collector.logs.v1.LogsService/Export';
/** A flag for compression, and a length. */
const FRAME_HEADER = 5;

function frameHeader(body: Buffer, isGzipped: boolean): Buffer {
  const header = Buffer.alloc(FRAME_HEADER, Number(isGzipped));
  header.writeUInt32BE(body.length, 1);
  return header;
}

/**
 * OTLP's one unary call, straight on HTTP/2. grpc-js reports some broken streams as INTERNAL, as if the receiver had
 * answered so, and the events of such a call would have to be dropped.
 */
export const connect: Connect = (url, tls) => {
  let session: ClientHttp2Session | undefined;
  return {
    async call({ body, isGzipped, headers, timeoutMs, quote }) {
      // A session's error also ends its call.
      if (!session || session.closed || session.destroyed)
        session = connectHttp2(url.origin, tls).on('error', () => {});
      const stream = session.request({
        ...headers,
        ':method': 'POST',
        ':path': PATH,
        'content-type': 'application/grpc',
        te: 'trailers',
        'grpc-timeout': `${Math.ceil(timeoutMs)}m`,
        'grpc-accept-encoding': 'gzip',
        ...(isGzipped && { 'grpc-encoding': 'gzip' }),
      });
      const answer: IncomingHttpHeaders = {};
      for (const event of ['response', 'trailers']) stream.on(event, (more) => Object.assign(answer, more));
      stream.write(frameHeader(body, isGzipped));
      stream.end(body);
      const frame = await readAnswer(stream).catch((error) => {
        // A receiver that refuses a request early resets the stream after its answer.
        if (answer['grpc-status'] === undefined) throw error.cause ?? error;
        return Buffer.alloc(0);
      });
      const message = frame?.subarray(FRAME_HEADER);
      const response = message && frame?.[0] === 1 ? gunzipAnswer(message) : message;
      return response ? grpcOutcome(answer, response, quote) : OVERSIZED;
    },
    close: () => session?.destroy(),
  };
};
