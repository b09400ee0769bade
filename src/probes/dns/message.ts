import { formatIp } from '../../common/ip.js';

/** Reads DNS messages (RFC 1035). Any bytes are safe: what is cut or malformed gives as much as came before it. */

const HEADER_SIZE = 12;
const TRUNCATED = 0x02;
const POINTER = 0xc0;
const LONGEST_LABEL = 63;
const LONGEST_NAME = 255;
const INTERNET = 1;
/** After a name: a question's type and class, and those of a record with its lifetime and size. */
const FIXED = { question: 4, record: 10 };
const ADDRESS_SIZES: Record<number, number> = { 1: 4, 28: 16 };
const NOT_PLAIN = /[^!-~]|[.\\]/g;

const TYPES: Record<number, string> = {
  1: 'A',
  2: 'NS',
  5: 'CNAME',
  6: 'SOA',
  10: 'NULL',
  12: 'PTR',
  13: 'HINFO',
  15: 'MX',
  16: 'TXT',
  28: 'AAAA',
  33: 'SRV',
  35: 'NAPTR',
  43: 'DS',
  44: 'SSHFP',
  46: 'RRSIG',
  47: 'NSEC',
  48: 'DNSKEY',
  52: 'TLSA',
  64: 'SVCB',
  65: 'HTTPS',
  251: 'IXFR',
  252: 'AXFR',
  255: 'ANY',
  257: 'CAA',
};

/** Both are empty where the question does not get so far. */
export interface Question {
  name: string;
  type: string;
}

export interface Answer {
  answers: string[];
  truncated: boolean;
}

/** Where the name that starts here ends, or undefined. Its pointer, if it has one, is not followed. */
function endOfName(message: Buffer, start: number): number | undefined {
  for (let at = start, size = message[at]; size !== undefined; at += 1 + size, size = message[at]) {
    if (size === 0 || size >= POINTER) return at + (size === 0 ? 1 : 2);
    if (size > LONGEST_LABEL) break;
  }
  return undefined;
}

function escaped(label: string): string {
  return label.replace(NOT_PLAIN, (byte) => `\\x${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
}

/** Each pointer must lead to before the last one's target, which rules out loops. */
function nameAt(message: Buffer, start: number): string | undefined {
  const labels: string[] = [];
  for (let at = start, earliest = start, length = 1; length <= LONGEST_NAME; ) {
    const [size, low] = [message[at], message[at + 1]];
    if (size === 0) return labels.join('.') || '.';
    if (size === undefined || low === undefined) break;
    if (size >= POINTER) {
      at = ((size - POINTER) << 8) | low;
      if (at >= earliest) break;
      earliest = at;
    } else {
      if (size > LONGEST_LABEL) break;
      labels.push(escaped(message.toString('latin1', at + 1, at + 1 + size)));
      at += 1 + size;
      length += 1 + size;
    }
  }
  return undefined;
}

/** A message's first question. */
export function questionOf(message: Buffer): Question {
  const end = message.length > HEADER_SIZE && message.readUInt16BE(4) > 0 && endOfName(message, HEADER_SIZE);
  if (!end) return { name: '', type: '' };
  const type = end + 2 <= message.length ? message.readUInt16BE(end) : undefined;
  return { name: nameAt(message, HEADER_SIZE) ?? '', type: type === undefined ? '' : (TYPES[type] ?? `TYPE${type}`) };
}

function addressAt(message: Buffer, start: number, size: number): string {
  const byte = (index: number): number => message[start + index] ?? 0;
  return size === 4 ? `${byte(0)}.${byte(1)}.${byte(2)}.${byte(3)}` : formatIp(byte);
}

/** The addresses in a message's answer section, whichever alias they are for. */
export function answerOf(message: Buffer): Answer {
  const answers: string[] = [];
  if (message.length < HEADER_SIZE) return { answers, truncated: true };
  const questions = message.readUInt16BE(4);
  const entries = questions + message.readUInt16BE(6);
  for (let index = 0, at = HEADER_SIZE; index < entries; index++) {
    const fields = endOfName(message, at) ?? message.length;
    const data = fields + (index < questions ? FIXED.question : FIXED.record);
    const size = index < questions || data > message.length ? 0 : message.readUInt16BE(data - 2);
    at = data + size;
    if (at > message.length) return { answers, truncated: true };
    if (size === ADDRESS_SIZES[message.readUInt16BE(fields)] && message.readUInt16BE(fields + 2) === INTERNET)
      answers.push(addressAt(message, data, size));
  }
  return { answers, truncated: (message.readUInt8(2) & TRUNCATED) !== 0 };
}
