// What echo and printf write, as a text that masks the arguments which it came from.
import { concatenated, joined, sliceOf, type Text } from './text.js';

const ESCAPE = /\\[nrt]/g;
const DIRECTIVE = /\\[nrt]|%%|%[-+ #0]{0,5}\d{0,4}(?:\.\d{1,4})?[sbqdiuxc]/g;
const CHARACTERS: Record<string, string> = { '\\n': '\n', '\\r': '\r', '\\t': '\t' };

export interface Printed {
  text: Text;
  /** The format of printf, which means nothing without its arguments. */
  format?: Text;
  /** The arguments that would have made the text too long. */
  unread: Text[];
}

/** The stretches of a format, with the directives between them as strings. */
function partsOf(format: Text, directives: RegExp): (Text | string)[] {
  const parts: (Text | string)[] = [];
  let from = 0;
  for (const { 0: directive, index } of format.value.matchAll(directives)) {
    const [character, to] = [CHARACTERS[directive], index + directive.length];
    parts.push(sliceOf(format, from, index));
    if (character) parts.push({ value: character, cut: false, mask() {} });
    else
      parts.push(
        directive === '%%'
          ? { ...sliceOf(format, index, to), value: '%', mask: (_, __, mark) => format.mask(index, to, mark) }
          : directive,
      );
    from = to;
  }
  return [...parts, sliceOf(format, from)];
}

function unescaped(text: Text): Text {
  return concatenated(partsOf(text, ESCAPE).filter((part) => typeof part !== 'string'));
}

/** An argument that starts a secret is all secret. Its own quotes close none of the format's. */
function whole(word: Text, hasQuotes: boolean): Text {
  const value = hasQuotes ? word.value.replace(/["'\\]/g, '_') : word.value;
  return { value, cut: word.cut, mask: (from, to, mark) => word.mask(from, from === 0 ? value.length : to, mark) };
}

/** printf uses its format again while arguments are left, so `most` bounds the length. */
function formatted(format: Text, values: Text[], isScript: boolean, most: number): Printed {
  const parts = partsOf(format, values.length > 0 ? DIRECTIVE : ESCAPE);
  const hasQuotes = /["']/.test(format.value);
  const written: Text[] = [];
  let [used, length] = [0, 0];
  do {
    for (const part of parts) {
      const value = typeof part === 'string' ? values[used++] : undefined;
      if (typeof part !== 'string') written.push(part);
      else if (value) written.push(part.endsWith('b') ? unescaped(value) : isScript ? value : whole(value, hasQuotes));
    }
    length += format.value.length;
  } while (used > 0 && used < values.length && length < most);
  // With no directive the arguments are not written, but they were meant to be.
  if (used === 0 && values.length > 0) return { text: joined([format, ...values]), unread: [] };
  return { text: concatenated(written), format, unread: values.slice(used) };
}

export function printedBy([name, ...rest]: Text[], isScript: boolean, most: number): Printed {
  const isPrintf = name?.value.endsWith('printf');
  const skipped = isPrintf && rest[0]?.value === '-v' ? 2 : 0;
  const first = rest.findIndex(({ value }, index) => index >= skipped && !/^-(?:[neE]+|-)$/.test(value));
  const words = first < 0 ? [] : rest.slice(first);
  if (isPrintf && words[0]) return formatted(words[0], words.slice(1), isScript, most);
  const hasEscapes = rest.slice(0, Math.max(0, first)).some(({ value }) => value.includes('e'));
  return { text: hasEscapes ? unescaped(joined(words)) : joined(words), unread: [] };
}
