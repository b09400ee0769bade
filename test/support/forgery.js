// What someone can do to a journal who has read its format.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { crc32 } from 'node:zlib';
import { framesOf } from './journal.js';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest();

/** A frame with another body, or after `change` has had its header, and with the right length and checksums. */
export function reframed({ bytes, body: old }, body = old, change = () => {}) {
  const frame = Buffer.concat([bytes.subarray(0, 108), Buffer.from(body)]);
  frame.writeUInt32LE(frame.length - 108, 12);
  change(frame);
  frame.writeUInt32LE(crc32(frame.subarray(108)), 100);
  frame.writeUInt32LE(crc32(frame.subarray(0, 104)), 104);
  return frame;
}

/** `edit` takes the segment's frames, and returns frames or bytes. */
export function rewrite(file, edit) {
  const frames = edit(framesOf(file)).map((frame) => frame.bytes ?? frame);
  fs.writeFileSync(file, Buffer.concat([fs.readFileSync(file).subarray(0, 'cgwatch-journal 1\n'.length), ...frames]));
}

/** Mends the indexes and hashes of all frames. `noteOf` can make a new checkpoint from a size and a hash. */
export function rechain(files, noteOf) {
  let [index, hash] = [0, Buffer.alloc(32)];
  const mend = (frame) => {
    const body = frame.kind === 'checkpoint' && noteOf ? noteOf(index, hash) : frame.body;
    const bytes = reframed(frame, body, (header) => {
      header.writeBigUInt64LE(BigInt(index++), 24);
      hash.copy(header, 68);
    });
    hash = sha256(bytes);
    return bytes;
  };
  for (const file of files) rewrite(file, (frames) => frames.map(mend));
}
