/**
 * The kernel's names are bytes, not text. A raw string holds them losslessly, one byte a character, and is what opens
 * files. Its text form is valid UTF-8 and is what users see. Different raw strings never have the same text.
 */

const NEEDS_CARE = /[\\\x80-\xff]/;
const WELL_FORMED = [
  /[\xc2-\xdf][\x80-\xbf]/,
  /\xe0[\xa0-\xbf][\x80-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]{2}|\xed[\x80-\x9f][\x80-\xbf]/,
  /\xf0[\x90-\xbf][\x80-\xbf]{2}|[\xf1-\xf3][\x80-\xbf]{3}|\xf4[\x80-\x8f][\x80-\xbf]{2}/,
]
  .map((pattern) => pattern.source)
  .join('|');
// Escapes use capitals, so systemd's own, such as \x2d, are left alone.
const ESCAPED_BYTE = 'x([89A-F][0-9A-F]|5C)';
const TO_TEXT = new RegExp(`((?:${WELL_FORMED})+)|[\\x80-\\xff]|\\\\(?=${ESCAPED_BYTE})`, 'g');
const TO_RAW = new RegExp(`\\\\${ESCAPED_BYTE}`, 'g');

function hex(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).toUpperCase().padStart(digits, '0');
}

/** Decodes UTF-8. A byte that is not UTF-8 becomes \xNN, and so does a backslash that would read as such an escape. */
export function textOf(raw: string): string {
  if (!NEEDS_CARE.test(raw)) return raw;
  return raw.replace(TO_TEXT, (match: string, valid: string | undefined) =>
    valid === undefined ? `\\x${hex(match, 2)}` : Buffer.from(valid, 'latin1').toString(),
  );
}

export function rawOf(text: string): string {
  return Buffer.from(text)
    .toString('latin1')
    .replace(TO_RAW, (_: string, digits: string) => String.fromCharCode(Number.parseInt(digits, 16)));
}

/** A raw string as `node:fs` takes it. */
export function bytesOf(raw: string): Buffer {
  return Buffer.from(raw, 'latin1');
}

// Controls, line separators, and the marks that reverse the direction of text.
const STEERS_TERMINALS = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Makes text safe to print. The escapes are also valid inside a JSON string. */
export function printable(text: string): string {
  return text.replace(STEERS_TERMINALS, (character) => `\\u${hex(character, 4).toLowerCase()}`);
}
