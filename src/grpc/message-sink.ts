import { Duplex } from 'node:stream';
import { Metadata, type ServerWritableStream } from '@grpc/grpc-js';

const PREFIX_SIZE = 5;
const UNCOMPRESSED = 0;
/** Up to this size, a copy costs less than writing the pieces one by one. */
const SMALL_MESSAGE = 48 * 1024;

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
  const frame = Buffer.allocUnsafeSlow(SMALL_MESSAGE);
  frame[0] = UNCOMPRESSED;
  return (pieces, done) => {
    // The call's own "cancelled" event follows.
    if (!stream.writable) return;
    let size = 0;
    for (const piece of pieces) size += piece.length;
    frame.writeUInt32BE(size, 1);
    if (PREFIX_SIZE + size <= SMALL_MESSAGE) {
      let at = PREFIX_SIZE;
      for (const piece of pieces) {
        frame.set(piece, at);
        at += piece.length;
      }
      stream.write(frame.subarray(0, at), done);
      return;
    }
    stream.cork();
    stream.write(frame.subarray(0, PREFIX_SIZE));
    for (const [index, piece] of pieces.entries()) stream.write(piece, index === pieces.length - 1 ? done : undefined);
    stream.uncork();
  };
}
