import { Duplex } from 'node:stream';
import { Metadata, type ServerWritableStream } from '@grpc/grpc-js';

const PREFIX_SIZE = 5;

/** Sends one message made of these pieces, which must not change until `done` is called. */
export type MessageSink = (pieces: readonly Buffer[], done: () => void) => void;

/** Sends through grpc-js, which copies each message into a new buffer for each client. */
export function copyingSink(call: ServerWritableStream<Buffer, Buffer>): MessageSink {
  return (pieces, done) => call.write(Buffer.concat(pieces), done);
}

/**
 * Frames messages straight onto the call's HTTP/2 stream, so that the kernel's is the only copy. grpc-js keeps that
 * stream in a private field; this returns undefined if a release has moved it.
 */
export function directSink(call: ServerWritableStream<Buffer, Buffer>): MessageSink | undefined {
  const stream = (call as unknown as { call?: { stream?: unknown } }).call?.stream;
  if (!(stream instanceof Duplex)) return undefined;
  call.sendMetadata(new Metadata());
  const prefix = Buffer.alloc(PREFIX_SIZE);
  return (pieces, done) => {
    // The call's own "cancelled" event follows.
    if (!stream.writable) return;
    prefix.writeUInt32BE(
      pieces.reduce((size, piece) => size + piece.length, 0),
      1,
    );
    stream.cork();
    stream.write(prefix);
    for (const [index, piece] of pieces.entries()) stream.write(piece, index === pieces.length - 1 ? done : undefined);
    stream.uncork();
  };
}
