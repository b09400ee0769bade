import type { Family } from './family.js';
import { SeriesWriter } from './series-writer.js';

const CHUNK_SIZE = 128 * 1024;
const SLACK = 16 * 1024;

/** The text of a scrape, in chunks. Each is overwritten by the next, so a scrape of any size takes little memory. */
export function* expose(families: readonly Family[]): Generator<Buffer> {
  const out = new SeriesWriter(CHUNK_SIZE + SLACK);
  for (const family of families) {
    out.begin(family.metric);
    for (let part = 0; part < family.parts; part++) {
      family.write(part, out);
      if (out.size < CHUNK_SIZE) continue;
      yield out.buffer.subarray(0, out.size);
      out.size = 0;
    }
  }
  yield out.buffer.subarray(0, out.size);
}
