import type { Family } from './family.js';
import { SeriesWriter } from './series-writer.js';

const CHUNK_SIZE = 256 * 1024;
const SLACK = 16 * 1024;

/**
 * The text of a scrape, in chunks. Two buffers take turns, so a chunk stays valid while the next is made, and a scrape
 * of any size takes little memory.
 */
export function* expose(families: readonly Family[]): Generator<Buffer> {
  const out = new SeriesWriter(CHUNK_SIZE + SLACK);
  let spare: Buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE + SLACK);
  for (const family of families) {
    out.begin(family.metric);
    for (let part = 0; part < family.parts; part++) {
      family.write(part, out);
      if (out.size < CHUNK_SIZE) continue;
      yield out.buffer.subarray(0, out.size);
      [out.buffer, spare, out.size] = [spare, out.buffer, 0];
    }
  }
  yield out.buffer.subarray(0, out.size);
}
