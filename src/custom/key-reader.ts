import { textOf } from '../common/text.js';
import { label } from '../metrics/labels.js';
import type { MetricConfig } from './config.js';
import { type Decode, decoderFor, Undecodable } from './decoders.js';
import type { Slice } from './key-layout.js';
import type { Names } from './names/all.js';

const MOST_MEMOS = 4096;

/** What a key says. */
export interface Meaning {
  /** As a scrape has them, less a row's. */
  labels: string;
  /** Undefined when it names no bucket. */
  slot: number | undefined;
}

interface Part extends Slice {
  decode: Decode;
  /** Turns what that gives into what the meaning needs. */
  finish(raw: string): string;
}

function wholeNumber(name: string): Part['finish'] {
  return (raw) => {
    if (!/^(\d+|0x[\da-f]+)$/i.test(raw))
      throw new Undecodable(`the label ${name} must give a bucket's number, not ${JSON.stringify(textOf(raw))}`);
    return raw;
  };
}

/** Decodes the keys of one metric. */
export class KeyReader {
  private readonly parts: Part[];
  private readonly workload: Slice | undefined;
  private readonly bucket: Part | undefined;

  /** Throws UserError if a decoder does not fit its label. */
  constructor(
    private readonly config: MetricConfig,
    slices: readonly Slice[],
    names: Names,
  ) {
    this.workload = slices.find((slice) => slice.label.isWorkload);
    const parts = slices.map((slice, index) => {
      const { name } = slice.label;
      const isNumber = config.buckets !== undefined && index === slices.length - 1;
      const finish: Part['finish'] = isNumber ? wholeNumber(name) : (raw) => label(name, textOf(raw));
      return { ...slice, decode: decoderFor(slice, names), finish };
    });
    this.parts = parts.filter((part) => !part.label.isWorkload);
    this.bucket = config.buckets && this.parts.at(-1);
  }

  /** For a metric that has the decoder workload. */
  cgroupIdOf(key: string): number {
    const { offset = 0, size = 0 } = this.workload ?? {};
    let id = 0;
    for (let at = Math.min(offset + size, key.length) - 1; at >= offset; at--) id = 256 * id + key.charCodeAt(at);
    return id;
  }

  /** Names change, so what it returns serves for one pass. That gives undefined for a key that a decoder leaves out. */
  beginPass(): (key: string) => Meaning | undefined {
    const parts = this.parts.map((part) => ({ part, memos: new Map<string, string | undefined>() }));
    return (key) => {
      const meaning: Meaning = { labels: '', slot: 0 };
      for (const { part, memos } of parts) {
        const bytes = key.slice(part.offset, part.offset + part.size);
        let value = memos.get(bytes);
        if (value === undefined && !memos.has(bytes)) {
          const raw = part.decode(bytes);
          value = raw === undefined ? raw : part.finish(raw);
          if (memos.size < MOST_MEMOS) memos.set(bytes, value);
        }
        if (value === undefined) return undefined;
        if (part === this.bucket) meaning.slot = this.config.buckets?.slots.get(Number(value));
        else meaning.labels += value;
      }
      return meaning;
    };
  }
}
