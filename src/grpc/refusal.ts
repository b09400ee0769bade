import type { Socket } from 'node:net';
import { HANDSHAKE_MS } from '../common/handshakes.js';

const PREFACE_SIZE = 24;
const HEADER_SIZE = 9;
const MOST_BYTES = 64 * 1024;
const [HEADERS, SETTINGS, GOAWAY] = [1, 4, 7];
const [ACK, END_STREAM_AND_HEADERS] = [1, 5];
const UNAVAILABLE = '14';

function frame(type: number, flags: number, stream: number, payload = Buffer.alloc(0)): Buffer {
  const header = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  header.writeUIntBE(payload.length, 0, 3);
  header.writeUInt32BE(stream, 5);
  return Buffer.concat([header, payload]);
}

/** HPACK's string, without Huffman coding. */
function literal(text: string): Buffer {
  const length = [Math.min(text.length, 127)];
  if (text.length >= 127) {
    let rest = text.length - 127;
    for (; rest >= 128; rest >>= 7) length.push(128 | (rest & 127));
    length.push(rest);
  }
  return Buffer.concat([Buffer.from(length), Buffer.from(text)]);
}

function answer(stream: number, reason: string): Buffer {
  const message = `refused: ${reason}`.replace(/[^ -$&-~]/g, '?');
  const fields = {
    ':status': '200',
    'content-type': 'application/grpc',
    'grpc-status': UNAVAILABLE,
    'grpc-message': message,
  };
  const block = Object.entries(fields).flatMap(([name, value]) => [Buffer.alloc(1), literal(name), literal(value)]);
  const last = Buffer.alloc(8);
  last.writeUInt32BE(stream);
  return Buffer.concat([
    frame(HEADERS, END_STREAM_AND_HEADERS, stream, Buffer.concat(block)),
    frame(GOAWAY, 0, 0, last),
  ]);
}

/**
 * Fails a connection's first call with a reason that any gRPC client shows, and closes it. The peer is not trusted, so
 * no HTTP/2 library sees its bytes: only the headers of its frames are read, to learn the call's number.
 */
export function refuse(socket: Socket, reason: string): void {
  const timer = setTimeout(() => socket.destroy(), HANDSHAKE_MS).unref();
  socket.on('error', () => socket.destroy()).once('close', () => clearTimeout(timer));
  socket.write(frame(SETTINGS, 0, 0));
  let [unread, toSkip, total] = [Buffer.alloc(0), PREFACE_SIZE, 0];
  socket.on('data', (chunk: Buffer) => {
    total += chunk.length;
    if (total > MOST_BYTES) socket.destroy();
    if (!socket.writable) return;
    unread = Buffer.concat([unread, chunk]);
    for (;;) {
      const skipped = Math.min(toSkip, unread.length);
      [unread, toSkip] = [unread.subarray(skipped), toSkip - skipped];
      if (unread.length < HEADER_SIZE) return;
      if (unread[3] === HEADERS) break;
      toSkip = HEADER_SIZE + unread.readUIntBE(0, 3);
    }
    socket.end(Buffer.concat([frame(SETTINGS, ACK, 0), answer(unread.readUInt32BE(5) & 0x7fffffff, reason)]));
  });
  socket.on('end', () => socket.end()).resume();
}
