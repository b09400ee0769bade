import { constants, crc32, deflateRawSync } from 'node:zlib';
import { ByteWriter } from '../../common/byte-writer.js';
import { SeriesWriter } from '../series-writer.js';
import type { Column, Subject } from '../subjects.js';
import { BlockStore, type Part } from './block-store.js';
import { LONGEST_PIECE } from './blocks.js';
import { followedBy } from './checksum.js';

const GZIP_HEADER = Uint8Array.of(0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3);
/** It is stored, and empty. */
const LAST_BLOCK = Uint8Array.of(1, 0, 0, 0xff, 0xff);
/** What a line repeats is in the lines just before it, so a small window is faster and compresses no worse. */
const ZLIB = { level: constants.Z_BEST_SPEED, windowBits: 12, finishFlush: constants.Z_SYNC_FLUSH };
const CHUNK_SIZE = 128 * 1024;
const SLACK = 32 * 1024;
/** Below this, zlib takes no time either, and finds more. */
const FEWEST_SUBJECTS = 16;

const store = new BlockStore();

/**
 * Writes the text format as gzip. Most of a scrape is the same rows' labels under one metric after another, and those
 * lines become blocks of our own. All else goes through zlib.
 */
export class GzipWriter extends SeriesWriter {
  private readonly out = new ByteWriter(CHUNK_SIZE + SLACK);
  private checksum = 0;
  /** How much text has been compressed. */
  private position = 0;
  private readonly parts = new Map<readonly Subject[], Map<number, Part>>();

  constructor() {
    super(SLACK);
    this.out.bytes(GZIP_HEADER);
  }

  override get isFull(): boolean {
    return this.out.size >= CHUNK_SIZE || this.size >= 2 * CHUNK_SIZE;
  }

  override table(subjects: readonly Subject[], columns: readonly Column[], first: number, end: number): void {
    const { name, header } = this;
    const fits = name.length < LONGEST_PIECE && columns.every(({ own }) => own.length <= LONGEST_PIECE);
    const part = fits && subjects.length >= FEWEST_SUBJECTS ? this.partOf(subjects, first, end) : undefined;
    const block = part && store.blockOf(header, name, part, columns);
    if (!part || part.cast?.isCodable === false) super.table(subjects, columns, first, end);
    if (!block) return;
    this.header = '';
    this.compressText();
    this.out.bytes(block.bytes);
    this.checksum = followedBy(this.checksum, block.checksum, block.factor);
    this.position += block.length;
  }

  override take(): Buffer {
    this.compressText();
    const { out } = this;
    const chunk = out.buffer.subarray(0, out.size);
    out.size = 0;
    return chunk;
  }

  override end(): Buffer {
    this.compressText();
    this.out.bytes(LAST_BLOCK);
    this.out.bytes(new Uint8Array(Uint32Array.of(this.checksum, this.position).buffer));
    return this.take();
  }

  private partOf(subjects: readonly Subject[], first: number, end: number): Part {
    const parts = this.parts.get(subjects) ?? new Map<number, Part>();
    const part = parts.get(first) ?? { subjects: subjects.slice(first, end), first };
    this.parts.set(subjects, parts.set(first, part));
    return part;
  }

  private compressText(): void {
    if (this.size === 0) return;
    const text = super.take();
    this.checksum = crc32(text, this.checksum >>> 0) | 0;
    this.position += text.length;
    this.out.bytes(deflateRawSync(text, ZLIB));
  }
}
