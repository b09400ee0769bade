import { Duplex } from 'node:stream';
import { Metadata, type ServerWritableStream } from '@grpc/grpc-js';

const PREFIX_SIZE = 5;
const UNCOMPRESSED = 0;
/** A message's first pieces are copied up to this size, which costs less than writing them one by one. */
const FRAME_SIZE = 48 * 1024;

/** Sends one message made of these pieces, which must not change until `done` is called. */
export type MessageSink = (pieces: readonly Buffer[], done: () => void) => void;

/** Sends through grpc-js, which copies each message into a new buffer for each client. */
export function copyingSink(call: ServerWritableStream<Buffer, Buffer>): MessageSink {
  return (pieces, done) => call.write(Buffer.concat(pieces), done);
}

/**
 * Frames messages straight onto the call's HTTP/2 stream, so that the kernel's is the only copy of a large one. grpc-js keeps that
 * stream in a private field; this returns undefined if a release has moved it.
 */
export function directSink(call: ServerWritableStream<Buffer, Buffer>): MessageSink | undefined {
  const stream = (call as unknown as { call?: { stream?: unknown } }).call?.stream;
  if (!(stream instanceof Duplex)) return undefined;
  call.sendMetadata(new Metadata());
  const frame = Buffer.allocUnsafeSlow(FRAME_SIZE);
  frame[0] = UNCOMPRESSED;
  return (pieces, done) => {
    // The call's own "cancelled" event follows.
    if (!stream.writable) return;
    let size = 0;
    for (const piece of pieces) size += piece.length;
    frame.writeUInt32BE(size, 1);
    let copied = 0;
    let end = PREFIX_SIZE;
    for (let piece = pieces[0]; piece && end + piece.length <= FRAME_SIZE; piece = pieces[++copied]) {
      frame.set(piece, end);
      end += piece.length;
    }
    if (copied === pieces.length) {
      stream.write(frame.subarray(0, end), done);
      return;
    }
    stream.cork();
    stream.write(frame.subarray(0, end));
    for (const piece of pieces.slice(copied, -1)) stream.write(piece);
    stream.write(pieces.at(-1), done);
    stream.uncork();
  };
}
