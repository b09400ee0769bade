import { formatIp } from '../common/ip.js';

export const ADDRESS_SIZE = 16;
const SLOT_BITS = 8;
const GOLDEN = 0x9e3779b1;

/** Formats addresses. Most records repeat those of an earlier one, so it remembers the latest. */
export class AddressCache {
  private readonly keys = new Int32Array(4 << SLOT_BITS);
  private readonly texts = Array<string>(1 << SLOT_BITS).fill(formatIp(() => 0));

  at(data: DataView, start: number): string {
    const { keys, texts } = this;
    const a = data.getInt32(start);
    const b = data.getInt32(start + 4);
    const c = data.getInt32(start + 8);
    const d = data.getInt32(start + 12);
    const slot = Math.imul(a ^ b ^ c ^ d, GOLDEN) >>> (32 - SLOT_BITS);
    const key = 4 * slot;
    if (keys[key] !== a || keys[key + 1] !== b || keys[key + 2] !== c || keys[key + 3] !== d) {
      texts[slot] = formatAt(data, start);
      keys.set([a, b, c, d], key);
    }
    return texts[slot] as string;
  }
}

function formatAt(data: DataView, start: number): string {
  return formatIp((index) => data.getUint8(start + index));
}
