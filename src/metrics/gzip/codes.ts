/** One Huffman code for all scrapes (RFC 1951), so that labels can be coded once and for all. */

export const END_OF_BLOCK = 256;
export const [SHORTEST_MATCH, LONGEST_MATCH, WINDOW] = [3, 258, 32_768];
const [SYMBOLS, DISTANCE_SYMBOLS] = [286, 30];

/** What matches leave over is mostly IDs and numbers. No weight is so small that its code would pass 15 bits. */
function weightOf(symbol: number): number {
  if (symbol > END_OF_BLOCK) return 14;
  const character = String.fromCharCode(symbol);
  if (/[0-9a-f]/.test(character)) return 440;
  if (/[\n._-]/.test(character)) return 50;
  return /[g-z"=,/: ]/.test(character) ? 16 : 1;
}

function huffmanSizes(weights: number[]): number[] {
  const sizes = weights.map(() => 0);
  const trees = weights.map((weight, symbol) => ({ weight, symbols: [symbol] })).sort((a, b) => b.weight - a.weight);
  for (let a = trees.pop(), b = trees.pop(); a && b; a = trees.pop(), b = trees.pop()) {
    const joined = { weight: a.weight + b.weight, symbols: a.symbols.concat(b.symbols) };
    for (const symbol of joined.symbols) sizes[symbol] = (sizes[symbol] ?? 0) + 1;
    trees.splice(trees.findLastIndex(({ weight }) => weight > joined.weight) + 1, 0, joined);
  }
  return sizes;
}

function reversed(code: number, size: number): number {
  let bits = 0;
  for (let bit = 0; bit < size; bit++) bits = (bits << 1) | ((code >> bit) & 1);
  return bits;
}

/** A code is one number: its bits in the order they are sent, above five bits that say how many they are. */
export const codeOf = (bits: number, size: number): number => (bits << 5) | size;

function canonicalCodes(sizes: number[]): Int32Array {
  const codes = new Int32Array(sizes.length);
  for (let size = 1, next = 0; size <= 15; size++, next <<= 1) {
    for (let symbol = 0; symbol < sizes.length; symbol++)
      if (sizes[symbol] === size) codes[symbol] = codeOf(reversed(next++, size), size);
  }
  return codes;
}

const withExtra = (code: number, extra: number, size: number): number =>
  codeOf((code >> 5) | (extra << (code & 31)), (code & 31) + size);

const symbolSizes = huffmanSizes(Array.from({ length: SYMBOLS }, (_, symbol) => weightOf(symbol)));
const distanceSizes = Array.from({ length: DISTANCE_SYMBOLS }, (_, symbol) => (symbol === 14 || symbol === 16 ? 4 : 5));

export const SYMBOL_CODES = canonicalCodes(symbolSizes);
const DISTANCE_CODES = canonicalCodes(distanceSizes);

/** By a match's length. */
export const LENGTH_CODES = Int32Array.from({ length: LONGEST_MATCH + 1 }, (_, length) => {
  if (length === LONGEST_MATCH) return SYMBOL_CODES[SYMBOLS - 1] ?? 0;
  const rest = Math.max(0, length - SHORTEST_MATCH);
  const size = Math.max(0, 29 - Math.clz32(rest));
  return withExtra(SYMBOL_CODES[257 + 4 * size + (rest >> size)] ?? 0, rest & ((1 << size) - 1), size);
});

export function distanceCode(distance: number): number {
  const rest = distance - 1;
  const size = Math.max(0, 30 - Math.clz32(rest));
  return withExtra(DISTANCE_CODES[2 * size + (rest >> size)] ?? 0, rest & ((1 << size) - 1), size);
}

/** What opens a block that is not the last and has this code. The sizes are spelt out, in four bits each. */
export const BLOCK_HEADER = [
  codeOf(0b100, 3),
  codeOf(SYMBOLS - 257, 5),
  codeOf(DISTANCE_SYMBOLS - 1, 5),
  codeOf(19 - 4, 4),
  // The first three are the symbols that repeat a size.
  ...Array.from({ length: 19 }, (_, index) => codeOf(index < 3 ? 0 : 4, 3)),
  ...[...symbolSizes, ...distanceSizes].map((size) => codeOf(reversed(size, 4), 4)),
];
