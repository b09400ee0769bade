// A decoder makes a raw string of a raw string, so they chain. The spellings, those of what is unknown too, are
// ebpf_exporter's.
import { formatIp } from '../common/ip.js';
import { bytesOf, rawOf, textOf } from '../common/text.js';
import type { Slice } from './key-layout.js';
import type { Names } from './names/all.js';
import { errnoNames, straceSyscallNames } from './names/numbers.js';

export interface DecoderConfig {
  name: DecoderName;
  mapping: Map<string, string>;
  allowsUnknown: boolean;
  regexps: RegExp[];
}

/** Undefined leaves the entry out. Throws Undecodable. */
export type Decode = (input: string) => string | undefined;

export class Undecodable extends Error {}

interface Decoder {
  /** Decimal digits, as `uint` gives, or bytes of one of these lengths, or of a multiple of one. */
  takes?: 'digits' | readonly number[] | { each: number };
  create(config: DecoderConfig, names: Names): Decode;
}

function uint(input: string): string {
  const bytes = bytesOf(input);
  if (bytes.length < 8) return String(bytes.readUIntLE(0, bytes.length));
  return String(bytes.readBigUInt64LE());
}

const hex = (input: string): string => bytesOf(input).toString('hex');
const lowWord = (input: string): number => bytesOf(input).readUInt32LE();

function address(input: string): string {
  const bytes = bytesOf(input);
  return bytes.length === 4 ? bytes.join('.') : formatIp((index) => bytes.readUInt8(index));
}

/** Each length byte becomes a dot. What is no name stays as it is. */
function domainName(input: string): string {
  const parts: string[] = [];
  for (let at = 0; at < input.length; ) {
    const end = at + 1 + input.charCodeAt(at);
    if (end > input.length) return input;
    parts.push(input.slice(at + 1, end));
    at = end;
  }
  return parts.length > 0 ? parts.join('.') : '.';
}

function firstMatch(regexps: RegExp[], input: string): string | undefined {
  const text = textOf(input);
  for (const regexp of regexps) {
    const match = regexp.exec(text);
    if (match) return rawOf(match.at(-1) ?? '');
  }
  return undefined;
}

function stack(input: string, { symbols }: Names): string {
  const bytes = bytesOf(input);
  const frames: string[] = [];
  for (let at = 0; at < bytes.length && bytes.readBigUInt64LE(at) !== 0n; at += 8)
    frames.push(symbols.around(bytes.readBigUInt64LE(at)) ?? '??');
  return frames.join('\n');
}

function disk(input: string, { disks }: Names): string {
  const number = lowWord(input);
  const numbers = `${(number >>> 8) & 0xfff}:${(number & 0xff) | ((number >>> 20) << 8)}`;
  return disks.get(numbers) ?? `unknown:${numbers}`;
}

function fromTable(table: () => readonly (string | undefined)[], unknown: string): Decoder {
  return {
    takes: 'digits',
    create() {
      const names = table();
      return (digits) => names[Number(digits)] ?? `${unknown}:${digits}`;
    },
  };
}

const pci = (kind: 'vendor' | 'device' | 'class' | 'subclass'): Decoder => ({
  takes: 'digits',
  create: (_, names) => (digits) => names.pci[kind](Number(digits)),
});

const DECODERS = {
  uint: { takes: [1, 2, 4, 8], create: () => uint },
  string: { create: () => (input) => input.split('\0', 1)[0] },
  hex: { create: () => hex },
  dname: { create: () => domainName },
  inet_ip: { takes: [4, 16], create: () => address },
  static_map: {
    create:
      ({ mapping, allowsUnknown }) =>
      (input) =>
        mapping.get(input) ?? (allowsUnknown ? input : `unknown:${input}`),
  },
  regexp: { create: (config) => (input) => firstMatch(config.regexps, input) },
  cgroup: { takes: 'digits', create: (_, names) => (digits) => names.cgroups.labelOf(digits) },
  // The metric finds the row of the ID.
  workload: { takes: 'digits', create: () => (digits) => digits },
  errno: fromTable(errnoNames, 'unknown'),
  syscall: fromTable(straceSyscallNames, 'unknown_syscall'),
  majorminor: { takes: { each: 4 }, create: (_, names) => (input) => disk(input, names) },
  ifname: {
    takes: { each: 4 },
    create: (_, names) => (input) => names.interfaces.get(String(lowWord(input))) ?? `unknown:${lowWord(input)}`,
  },
  ksym: {
    takes: { each: 8 },
    create: (_, names) => (input) => {
      const pointer = bytesOf(input).readBigUInt64LE();
      return names.symbols.at(pointer) ?? `unknown_addr:0x${pointer.toString(16)}`;
    },
  },
  kstack: { takes: { each: 8 }, create: (_, names) => (input) => stack(input, names) },
  pci_vendor: pci('vendor'),
  pci_device: pci('device'),
  pci_class: pci('class'),
  pci_subclass: pci('subclass'),
} satisfies Record<string, Decoder>;

export type DecoderName = keyof typeof DECODERS;
export const DECODER_NAMES = Object.keys(DECODERS) as DecoderName[];

/** What is wrong with giving this to a decoder, if anything. */
function objection(name: DecoderName, input: string): string | undefined {
  const { takes }: Decoder = DECODERS[name];
  if (takes === undefined) return undefined;
  if (takes === 'digits')
    return /^\d+$/.test(input) ? undefined : `${name} takes a number, not ${JSON.stringify(textOf(input))}`;
  if ('each' in takes ? input.length > 0 && input.length % takes.each === 0 : takes.includes(input.length))
    return undefined;
  const sizes = 'each' in takes ? `a multiple of ${takes.each}` : takes.join(', ').replace(/, (\d+)$/, ' or $1');
  return `${name} takes ${sizes} bytes, not ${input.length}`;
}

/** A label's decoders as one. Throws UserError if the first cannot take the label's bytes. */
export function decoderFor({ label, size }: Slice, names: Names): Decode {
  const steps = label.decoders.map((config) => {
    const { takes, create }: Decoder = DECODERS[config.name];
    return { name: config.name, takes, decode: create(config, names) };
  });
  if (steps[0]?.takes === 'digits') steps.unshift({ name: 'uint', takes: DECODERS.uint.takes, decode: uint });
  const misfit = steps[0] && objection(steps[0].name, '\0'.repeat(size));
  if (misfit) throw label.place.fault(`the label ${label.name}: ${misfit}`);
  return (bytes) => {
    let value: string | undefined = bytes;
    if (value.length < size) throw new Undecodable(`the label ${label.name} lies past the end of a sample`);
    for (const { name, decode } of steps) {
      if (value === undefined) break;
      const problem = objection(name, value);
      if (problem) throw new Undecodable(`the label ${label.name}: ${problem}`);
      value = decode(value);
    }
    return value;
  };
}
