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
