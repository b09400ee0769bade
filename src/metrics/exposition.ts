import type { Family } from './family.js';
import { SeriesWriter, type TextSink } from './series-writer.js';

const CHUNK_SIZE = 128 * 1024;
const SLACK = 16 * 1024;

class ChunkSink implements TextSink {
  buffer = Buffer.allocUnsafeSlow(CHUNK_SIZE + SLACK);
  size = 0;

  bytes(bytes: Uint8Array): void {
    this.room(bytes.length).set(bytes, this.size);
    this.size += bytes.length;
  }

  text(text: string): void {
    this.size += this.room(3 * text.length).write(text, this.size);
  }

  endLine(): void {}

  private room(size: number): Buffer {
    if (this.size + size > this.buffer.length) this.buffer = Buffer.concat([this.buffer], 2 * (this.size + size));
    return this.buffer;
  }
}

/** The text of a scrape, in chunks. Each is overwritten by the next, so a scrape of any size takes little memory. */
export function* expose(families: readonly Family[]): Generator<Buffer> {
  const sink = new ChunkSink();
  const out = new SeriesWriter(sink);
  for (const family of families) {
    out.begin(family.metric);
    for (let part = 0; part < family.parts; part++) {
      family.write(part, out);
      if (sink.size < CHUNK_SIZE) continue;
      yield sink.buffer.subarray(0, sink.size);
      sink.size = 0;
    }
  }
  yield sink.buffer.subarray(0, sink.size);
}
