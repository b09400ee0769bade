import type { Unwrap } from './age.js';
import { KEY_SIZE } from './cipher.js';
import type { Folder, SegmentFile } from './folder.js';
import { bodyOf, Kind } from './format.js';
import { CHUNKS, Scanner } from './scanner.js';

/** Room for the most recipients, of the largest type. */
const LARGEST_WRAPPING = 256 * 1024;

/** A segment's key, or the reason of the gap that takes the place of its events. */
export type KeyOrReason = Buffer | 'encrypted' | 'unreadable';

/** The keys of segments: those that this agent made, and those that an identity opens. */
export class Keyring {
  private readonly keys = new Map<number, { salt: string; key: KeyOrReason }>();

  constructor(
    private readonly folder: Folder,
    private readonly unwrap: Unwrap | undefined,
  ) {}

  add(number: number, salt: string, key: Buffer): void {
    this.keys.set(number, { salt, key });
  }

  forget(number: number): void {
    const key = this.keys.get(number)?.key;
    if (Buffer.isBuffer(key)) key.fill(0);
    this.keys.delete(number);
  }

  /** Throws what the disk throws. */
  async keyOf(file: SegmentFile, salt: string): Promise<KeyOrReason> {
    const known = this.keys.get(file.number);
    const key = known?.salt === salt ? known.key : await this.find(file);
    this.keys.set(file.number, { salt, key });
    return key;
  }

  /** A segment has its wrapped key several times, and the first sound copy decides. */
  private async find(file: SegmentFile): Promise<KeyOrReason> {
    if (!this.unwrap) return 'encrypted';
    const scanner = new Scanner(this.folder, file, CHUNKS.small);
    for (let item = await scanner.next(); item; item = await scanner.next()) {
      if (item.kind !== Kind.Key || item.length > LARGEST_WRAPPING) continue;
      const key = await this.unwrap(bodyOf(item).toString('latin1').trim());
      return key?.length === KEY_SIZE ? key : 'encrypted';
    }
    return 'unreadable';
  }
}
