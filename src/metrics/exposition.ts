import type { Family } from './family.js';
import { SeriesWriter } from './series-writer.js';

/** A scrape in chunks. Each is valid until the next is asked for, so a scrape of any size takes little memory. */
export function* expose(families: readonly Family[], out = new SeriesWriter()): Generator<Buffer> {
  for (const family of families) {
    out.begin(family.metric);
    for (let part = 0; part < family.parts; part++) {
      family.write(part, out);
      if (out.isFull) yield out.take();
    }
  }
  yield out.end();
}
