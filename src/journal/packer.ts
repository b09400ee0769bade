import { constants, createDeflateRaw, type DeflateRaw } from 'node:zlib';
import { LARGEST_BODY } from './format.js';

/** An empty last block, which ends a deflate stream that was flushed. */
const END = Buffer.from([3, 0]);

/**
 * Compresses frames on another thread, one at a time. It keeps its engines, since making one for each frame costs more
 * than the compression. A full flush makes each frame independent of those before.
 */
export class Packer {
  private readonly engines = new Map<number, DeflateRaw>();

  async pack(bytes: Buffer, level: number): Promise<Buffer> {
    const options = { level, flush: constants.Z_FULL_FLUSH, chunkSize: 256 * 1024, highWaterMark: 2 * LARGEST_BODY };
    const engine = this.engines.get(level) ?? createDeflateRaw(options);
    this.engines.set(level, engine);
    await new Promise((resolve) => engine.write(bytes, resolve));
    const pieces: Buffer[] = [];
    for (let piece = engine.read(); piece; piece = engine.read()) pieces.push(piece);
    return Buffer.concat([...pieces, END]);
  }
}
