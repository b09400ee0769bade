// Text as it comes from keyboards, Windows files, YAML blocks and env files, which keep their quotes.
import { existsSync } from 'node:fs';
import { UsageError } from './errors.js';

export type Source = 'flag' | 'variable';

/** A byte-order mark, also as Latin-1 shows it, and spaces that have no width. */
const INVISIBLE = /^(?:\ufeff|\u00ef\u00bb\u00bf|\u200b)+|\u200b+$/g;
const LINE_END = /\r\n?|\n/;
const QUOTED = /^(?:"([^"]*)"|'([^']*)'|“([^”]*)”|‘([^’]*)’)$/;
const STRAY_QUOTE = /^["'“”‘’]|^[^"'“”‘’]*["'“”‘’]$/;
/** The comma in the folder of two v1 controllers parts no items. */
const SEPARATOR = /[\r\n，]|(?<!(?:\/cgroup\/|\d:)(?:cpu|cpuacct|net_cls)),|,(?!cpu|net_prio)/;
const TWO_PATHS = /^(?:\/|unix:).*[\s;](?:\/|unix:|\S*:\d+$)/;

/** What is inside a pair of quotes, if that is all the text. */
export function unquoted(text: string): string | undefined {
  return QUOTED.exec(text)?.slice(1).join('');
}

/** Without the spaces, line ends and quotes around it. */
export function cleaned(text: string): string {
  const bare = text.replace(INVISIBLE, '').trim();
  const inner = unquoted(bare);
  return inner === undefined ? bare : cleaned(inner);
}

/** The lines that are not blank, with their spaces. */
export function linesOf(text: string): string[] {
  const lines = text.split(LINE_END).map((line) => line.replace(INVISIBLE, ''));
  const filled = lines.filter((line) => line.trim() !== '');
  if (filled.length === 0) throw new UsageError('expected a value');
  return filled;
}

function whole(value: string): string {
  // This is what remains of the byte-order mark of UTF-16.
  if (value.startsWith('\ufffd\ufffd')) throw new UsageError('it is not UTF-8');
  if (STRAY_QUOTE.test(value)) throw new UsageError('a quote is not closed');
  if (value.startsWith('- ')) throw new UsageError('expected values with no "- " before them');
  return value;
}

/**
 * The value of a flag that takes one. Spaces and quotes stay where they can be meant: in the name of a file that exists,
 * and on the command line in a cgroup's PATH or a TEXT to look for.
 */
export function singleValue(text: string, argument: string, source: Source): string {
  if ((argument === 'FILE' || argument === 'DIR') && existsSync(text)) return text;
  if (source === 'flag' && (argument === 'PATH' || argument === 'TEXT'))
    return text.replace(INVISIBLE, '').replace(/[\r\n]+$/, '');
  const value = whole(cleaned(text));
  if (LINE_END.test(value)) throw new UsageError('expected one line');
  return value;
}

function single(item: string): string {
  if (TWO_PATHS.test(item) && !existsSync(item)) throw new UsageError('expected commas between the values');
  return whole(item);
}

/** The items of a list that has commas or line ends between them, and may stand in brackets. */
export function itemsOf(text: string): string[] {
  const list = cleaned(text).replace(/^\[([^[\]]*|\s*["'].*)\]$/s, '$1');
  const items = list.split(SEPARATOR).map(cleaned);
  if (items.every((item) => item === '')) throw new UsageError('expected a value');
  return items.filter((item) => item !== '').map(single);
}
