// Finds what is SQL or a program, and no command line.
import { type Language, literalAt, maskExpression } from './expressions.js';
import { secretName } from './names.js';
import { closingQuote, matchAt, nextMatch, type Text } from './text.js';
import { maskValue } from './values.js';

/** Code between strings. `limit` is where the text that it is a part of ends. */
export interface Stretch {
  from: number;
  to: number;
  limit: number;
  language: Language;
}

const INTERPRETERS: [name: RegExp, language: Language][] = [
  [/(?:^|\/)(?:node|nodejs|deno|bun|tsx|ts-node|mongosh|mongo)$/, 'javascript'],
  [/(?:^|\/)(?:python|pypy|perl|ruby|php|lua|luajit|Rscript|julia)[\d.]*$/, 'program'],
];
const GIVES_PROGRAM = /^(?:-[A-Za-z]{0,4}[ceEpr]|--eval|--print|eval)$/;
const AWK = /(?:^|\/)[gmn]?awk$/;
const MOST_OPTIONS = 8;

const STATEMENTS = [
  String.raw`update\s+(?:[^\s;]{1,128}\s+){1,4}?set\s`,
  String.raw`(?:insert|replace|merge)\s+(?:\w{1,16}\s+){0,2}into\s`,
  String.raw`delete\s+from\s`,
  String.raw`select\s[^;]{0,256}?\b(?:from|where)\s`,
  String.raw`(?:create|alter)\s+(?:\w{1,16}\s+){0,2}?(?:user|role|login|table|database|credential|key)\s`,
  String.raw`set\s+(?:@|password\s+for\s|password\s*=\s*\w{0,32}[('"])`,
  String.raw`change\s+(?:master|replication)\s`,
].join('|');
const STATEMENT = new RegExp(
  `\\b(?=[acdimrsu])(?<=(?:^|[;\\n"'\`()=]|\\*/|\\bbegin |\\bthen )\\s{0,64})(?:${STATEMENTS})`,
  'gi',
);
/** What may come before the first of those. */
const PREAMBLE = /^\s*(?:\/\*|-- |(?:with|begin|use|start|do|declare|if|set|drop|truncate|lock|explain|select)[\s;])/i;
const INSERT = /[\w\s]{1,48}?into\s+[^\s(]{1,128}\s*\(([^()]+)\)\s*values?\s*(?=\()/iy;
const BREAKS: Record<Language, RegExp> = {
  sql: /\\{0,15}["']|;/g,
  javascript: /["'`]/g,
  program: /["']/g,
};
const IN_ROW = /\\{0,15}["']|[(),;]/g;
const NEXT_ROW = /\s*,\s*(?=\()/y;

export function isSql(value: string): boolean {
  const first = nextMatch(STATEMENT, value, 0);
  return (
    first < value.length &&
    (value.slice(0, first).trim() === '' || (PREAMBLE.test(value) && !/["'`]/.test(value.charAt(first - 1))))
  );
}

/** The language of an argument that is an interpreter's program, as after `node -e`. */
export function languageOf(words: readonly Text[], index: number): Language | undefined {
  const wordAt = (at: number): string => words[at]?.value ?? '';
  const isGiven = GIVES_PROGRAM.test(wordAt(index - 1));
  if (wordAt(index).startsWith('-') || wordAt(index - 1) === '-v') return undefined;
  for (let at = index - 1; at >= Math.max(0, index - MOST_OPTIONS); at--) {
    // In `docker run -u node -e KEY=a,b`, it is a user's name.
    if (/^(?:-[uvwF]|--(?:user|name|workdir|volume|network))$/.test(wordAt(at - 1))) continue;
    if (AWK.test(wordAt(at))) return 'program';
    const language = isGiven ? INTERPRETERS.find(([name]) => name.test(wordAt(at)))?.[1] : undefined;
    if (language || !(wordAt(at).startsWith('-') || wordAt(at) === 'eval')) return language;
  }
  return undefined;
}

/** Adds the stretches up to the end of a statement or a program, and returns where that is. */
function addStretches(value: string, start: number, language: Language, stretches: Stretch[]): number {
  for (let from = start; ; ) {
    const to = nextMatch(BREAKS[language], value, from);
    stretches.push({ from, to, limit: value.length, language });
    const literal = literalAt(value, to, language);
    if (!literal) return to;
    from = literal.end;
  }
}

/** Where each value of the row that opens at `start` begins, and where the row ends. */
function rowAt(value: string, start: number): [values: number[], end: number] {
  const values: number[] = [];
  let depth = 0;
  for (let at = start; at < value.length; at = nextMatch(IN_ROW, value, at)) {
    const character = value[at];
    at = literalAt(value, at, 'sql')?.end ?? at + 1;
    if (character === '(') depth++;
    if (depth === 1 && (character === '(' || character === ',')) values.push(at + matchAt(/\s*/y, value, at).length);
    if (character === ';' || (character === ')' && --depth === 0)) return [values, at];
  }
  return [values, value.length];
}

/** In an INSERT, a value's name is its column's, or else in a table of settings the text in the column before. */
function maskRows(text: Text, value: string, start: number): void {
  INSERT.lastIndex = start;
  const columns = INSERT.exec(value)?.[1]?.split(',');
  if (!columns) return;
  let at = INSERT.lastIndex;
  const names = columns.map((column) => column.replace(/\W/g, ''));
  const holdsSetting = (index: number): boolean => /value$/i.test(names[index] ?? '');
  for (let gap = ' '; gap; at += gap.length) {
    const [values, end] = rowAt(value, at);
    for (const [index, from] of values.entries()) {
      const label = holdsSetting(index) ? literalAt(value, values[index - 1] ?? value.length, 'sql') : undefined;
      const column = names[index] ?? '';
      const name = secretName(column) ?? (label && secretName(value.slice(label.from, label.to)));
      if (!name || (name.word === 'key' && holdsSetting(index + 1))) continue;
      const mask = (first: number, last: number): void => maskValue(text, first, last, name);
      maskExpression(value.slice(0, values[index + 1] ?? end), {
        from,
        language: 'sql',
        name: column,
        mayBeBare: false,
        mask,
      });
    }
    at = end;
    gap = matchAt(NEXT_ROW, value, at);
  }
}

/** Masks the secrets in rows that SQL inserts, and returns the stretches of SQL in order. */
export function readSql(text: Text): Stretch[] {
  const { value } = text;
  const stretches: Stretch[] = [];
  let limit = 0;
  for (let at = nextMatch(STATEMENT, value, 0); at < value.length; at = nextMatch(STATEMENT, value, at + 1)) {
    // It may be a string in a script or a program.
    const quote = /(?:\\*["']|`)$/.exec(value.slice(Math.max(0, at - 16), at))?.[0];
    if (at >= limit) limit = quote ? closingQuote(value, at, quote) : value.length;
    const [start, within] = [at, value.slice(0, limit)];
    at = addStretches(within, start, 'sql', stretches);
    maskRows(text, within.slice(0, at), start);
  }
  return stretches;
}

export function stretchesOf(program: string, language: Language): Stretch[] {
  const stretches: Stretch[] = [];
  addStretches(program, 0, language, stretches);
  return stretches;
}

/** Finds the stretch that holds each of some rising positions. */
export function finderOf(stretches: readonly Stretch[]): (at: number) => Stretch | undefined {
  let index = 0;
  return (at) => {
    while ((stretches[index]?.to ?? Number.POSITIVE_INFINITY) <= at) index++;
    const stretch = stretches[index];
    return stretch && stretch.from <= at ? stretch : undefined;
  };
}
