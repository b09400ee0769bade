import { promisify } from 'node:util';
import { inflateRaw, inflateRawSync } from 'node:zlib';
import { LARGEST_BODY } from './format.js';
import { Lane } from './lane.js';

/** A smaller frame is inflated sooner than another thread could be asked to. */
const SMALL_FRAME = 2048;
/** What a full frame inflates to, with some to spare. */
const USUAL_SIZE = 260 * 1024;

const inflate = promisify(inflateRaw);
const inflating = new Lane();

/** Inflates a frame's events, on another thread unless this one `isFree`. Throws if they are malformed or too large. */
export async function unpack(packed: Buffer, isFree = false): Promise<Buffer> {
  if (packed.length <= SMALL_FRAME) return inflateRawSync(packed, { maxOutputLength: LARGEST_BODY });
  const options = { maxOutputLength: LARGEST_BODY, chunkSize: USUAL_SIZE };
  return isFree ? inflateRawSync(packed, options) : inflating.run(() => inflate(packed, options));
}
