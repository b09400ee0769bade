import { isIPv4, isIPv6 } from 'node:net';

const MAPPED_IPV4 = 0xffffn << 32n;

/** A valid address as 128 bits, IPv4 mapped into IPv6. */
export function ipToNumber(address: string): bigint {
  const dotted = /\d+\.\d+\.\d+\.\d+$/.exec(address)?.[0];
  const low = BigInt(dotted?.split('.').reduce((total, byte) => total * 256 + Number(byte), 0) ?? 0);
  if (dotted === address) return MAPPED_IPV4 | low;
  const halves = (dotted ? `${address.slice(0, -dotted.length)}0:0` : address).split('::');
  const [head = [], tail = []] = halves.map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...new Array<string>(8 - head.length - tail.length).fill('0'), ...tail];
  return BigInt(`0x${groups.map((group) => group.padStart(4, '0')).join('')}`) | low;
}

/** Parses an address or a CIDR range into its first and last address. */
export function parseRange(text: string): { first: bigint; last: bigint } | undefined {
  const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const bits = isIPv4(address) ? 32 : isIPv6(address) ? 128 : 0;
  const free = bits - Number(prefix ?? bits);
  if (bits === 0 || free < 0) return undefined;
  const mask = (1n << BigInt(free)) - 1n;
  const number = ipToNumber(address);
  return { first: number & ~mask, last: number | mask };
}

/** Formats 16 bytes as RFC 5952 says, and an IPv4-mapped address as plain IPv4. */
export function formatIp(byte: (index: number) => number): string {
  const groups = [0, 1, 2, 3, 4, 5, 6, 7].map((index) => (byte(2 * index) << 8) | byte(2 * index + 1));
  if (groups[5] === 0xffff && groups.findIndex((group) => group !== 0) === 5) {
    return `${byte(12)}.${byte(13)}.${byte(14)}.${byte(15)}`;
  }
  let longest = { start: 0, length: 1 };
  for (let start = 0; start < groups.length; start++) {
    let length = 0;
    while (groups[start + length] === 0) length++;
    if (length > longest.length) longest = { start, length };
  }
  const join = (part: number[]): string => part.map((group) => group.toString(16)).join(':');
  if (longest.length === 1) return join(groups);
  return `${join(groups.slice(0, longest.start))}::${join(groups.slice(longest.start + longest.length))}`;
}
