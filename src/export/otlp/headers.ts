// Headers hold secrets, so no error here shows any of their text.
import { validateHeaderName } from 'node:http';
import { unescape as percentDecoded } from 'node:querystring';
import { UsageError } from '../../common/errors.js';
import { cleaned } from '../../common/typed.js';
import type { Quote } from './answers.js';

export type Headers = Record<string, string>;

/** The transports set these, or HTTP/2 forbids them. */
const RESERVED =
  /^(connection|content-(encoding|length|type)|expect|grpc-.*|host|http2-settings|keep-alive|proxy-connection|te|transfer-encoding|upgrade)$/;
const LONGEST_QUOTE = 300;
/** A part of a value that is at least this long may be a secret by itself. */
const TELLING_PART = /[\w+/-]{6,}/g;

/** The NAME=VALUE items of one of OpenTelemetry's lists, percent-decoded. Throws UsageError. */
export function pairsOf(list: string): [name: string, value: string][] {
  const items = cleaned(list).split(/[,\r\n]/);
  return items.map(cleaned).flatMap((item, index): [string, string][] => {
    const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(item) ?? [];
    if (item === '') return [];
    if (!name) throw new UsageError(`item ${index + 1} is not NAME=VALUE; write a comma in a value as %2C`);
    return [[percentDecoded(cleaned(name)), percentDecoded(cleaned(value))]];
  });
}

/** A value may have commas, so only one that a name and a colon follow starts another header. */
function fieldsOf(line: string): [name: string, value: string][] {
  return line.split(/,(?=\s*[\w-]+:(?!\/\/))/).map((item) => {
    const colon = item.indexOf(':');
    return [cleaned(item.slice(0, colon)), cleaned(item.slice(colon + 1))];
  });
}

function checked([name, value]: [string, string]): [string, string] {
  try {
    validateHeaderName(name);
  } catch {
    throw new UsageError("a header's name has a character that HTTP does not allow");
  }
  const lower = name.toLowerCase();
  if (RESERVED.test(lower)) throw new UsageError(`the header ${lower} cannot be set`);
  // A bare token that ends in "=" would otherwise pass for a name.
  if (/^=*$/.test(value)) throw new UsageError('a header has no value');
  if (/[^\t -~]/.test(value.trim()))
    throw new UsageError("a header's value has a character that is not printable ASCII");
  return [lower, value.trim()];
}

/** Each line is a list of NAME=VALUE, or of "Name: value" as HTTP has it, which is not decoded. Throws UsageError. */
export function parseHeaders(text: string): Headers {
  const lines = cleaned(text).split(/\r\n?|\n/);
  const pairs = lines.map(cleaned).flatMap((line, index) => {
    try {
      if (line.startsWith('#')) return [];
      return (/^[^=:]+:/.test(line) ? fieldsOf(line) : pairsOf(line)).map(checked);
    } catch (error) {
      throw error instanceof UsageError && lines.length > 1
        ? new UsageError(`line ${index + 1}: ${error.message}`)
        : error;
    }
  });
  return Object.fromEntries(pairs);
}

/** A receiver may repeat what it was sent, whole or in part, so its words lose all of that. */
export function quoteWithout(secrets: string[]): Quote {
  return (words) => {
    if (words === '') return '';
    const decoded = secrets.map((secret) => Buffer.from(/^Basic (.*)/i.exec(secret)?.[1] ?? '', 'base64').toString());
    const values = [...secrets, ...decoded].flatMap((secret) => [secret, secret.replace(/^\w+ +|^[^:]*:/, '')]);
    const parts = values.flatMap((value) => [value, encodeURIComponent(value), ...(value.match(TELLING_PART) ?? [])]);
    let text = words;
    for (const part of parts.filter(Boolean).sort((a, b) => b.length - a.length)) text = text.replaceAll(part, '***');
    text = text.replace(/\s+/g, ' ').trim();
    return text.length > LONGEST_QUOTE ? `${text.slice(0, LONGEST_QUOTE)}...` : text;
  };
}
