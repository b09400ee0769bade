// Values in JSON, YAML and XML that are secret by their place: beside a name, below one, or in a Kubernetes Secret.
import { type SecretName, secretName } from './names.js';
import { closingQuote, matchAt, nextMatch, type Text } from './text.js';
import { maskValue } from './values.js';

type Span = [from: number, to: number];

interface Entry {
  key: string;
  /** Where its value starts, before any quote. */
  at: number;
  /** Its text, or that of each item of its list. */
  spans: Span[];
  /** Whether the value starts on a later line than the key. */
  isBelow: boolean;
}

/** An object, a mapping or an element. */
interface Group {
  entries: Map<string, Entry>;
  parent?: Group | undefined;
  /** The key in its parent. */
  key: string;
  /** The column of its keys in YAML. Between brackets it has none. */
  indent?: number | undefined;
}

const WORTH_READING = /value|data|: *\r?\n/i;
const TOKEN =
  /[{}]|<(?=\w)|\/>|^---|(?<![\w./[\]-])(\w[\w./[\]-]{0,127}|\.\w[\w.-]{0,127})["']?(?: {0,8}:|=)(?!\/\/)[ \t]*/gm;
const LINE_START = /(?<=(?:^|\n)( {0,128}(?:- +)?)["']?)/y;
const BLOCK = /(?:[|>][+-]?\d?)? *(?:#.*)?\r?\n/y;
/** A line that is no key's, with the dash of an item. */
const TEXT_LINE = /(?: *\r?\n)*( *)(- +)?(?![{[#]|["']?[\w./-]{1,128}["']?:(?:\s|$))(?=\S)/y;
const BLOCK_LINE = /(?: *\r?\n)*( *)()(?=\S)/y;
const LINE_END = /\r?\n/g;
const PLAIN_ENDS = { block: /\r?\n| #/g, flow: /[,}\]\n]/g, attribute: /[\s,}&]|\/?>/g };
const VALUE = /^(.*?)value$/;
const LABELS = ['name', 'key', 'path'];

/** The lines below a key that are its value. */
function linesBelow(value: string, start: number, indent: number, line: RegExp): Span[] {
  const spans: Span[] = [];
  for (let at = start; at < value.length; ) {
    line.lastIndex = at;
    const [head, spaces = '', dash] = line.exec(value) ?? [];
    if (head === undefined || spaces.length + (dash ? 1 : 0) <= indent) break;
    const from = at + head.length;
    const to = nextMatch(LINE_END, value, from);
    const isQuoted =
      line === TEXT_LINE && to > from + 1 && /^(?:""|'')$/.test(value.charAt(from) + value.charAt(to - 1));
    const last = spans.at(-1);
    if (last && line === BLOCK_LINE) last[1] = to;
    else spans.push(isQuoted ? [from + 1, to - 1] : [from, to]);
    at = to + (value[to] === '\r' ? 2 : 1);
  }
  return spans;
}

/** The text of the value at `at`. `indent` is that of a key that starts a line of YAML. */
function spansAt(value: string, at: number, indent: number | undefined): Span[] {
  const start = indent === undefined ? at + matchAt(/\s{1,128}(?=["'])/y, value, at).length : at;
  const first = value.charAt(start);
  if (first === '"' || first === "'") return [[start + 1, closingQuote(value, start + 1, first)]];
  if (first === '{' || first === '[') return [];
  const block = indent === undefined ? '' : matchAt(BLOCK, value, at);
  if (block) return linesBelow(value, at + block.length, indent ?? 0, '|>'.includes(first) ? BLOCK_LINE : TEXT_LINE);
  const end = indent !== undefined ? 'block' : value[at - 1] === '=' ? 'attribute' : 'flow';
  return [[at, nextMatch(PLAIN_ENDS[end], value, at)]];
}

/** Reads in one pass, and takes what it can from text that is none of these formats. */
function groupsOf(value: string): Group[] {
  const groups: Group[] = [];
  const begin = (parent: Group | undefined, key: string, indent?: number): Group => {
    const group = { entries: new Map(), parent, key, indent };
    groups.push(group);
    return group;
  };
  let group = begin(undefined, '', -1);
  let lastKey = '';
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(value); match; match = TOKEN.exec(value)) {
    const [token, name] = match;
    if (name === undefined) {
      if (token === '{') group = begin(group, lastKey);
      else if (token === '}') group = (group.indent === undefined && group.parent) || group;
      else group = begin(undefined, '', -1);
      lastKey = '';
      continue;
    }
    const at = TOKEN.lastIndex;
    LINE_START.lastIndex = match.index;
    const lead = group.indent === undefined || token.includes('=') ? undefined : LINE_START.exec(value)?.[1];
    const indent = lead?.length;
    const key = name.toLowerCase();
    if (indent !== undefined) {
      while (group.parent && (group.indent ?? 0) > indent) group = group.parent;
      if ((group.indent ?? 0) < indent) group = begin(group, lastKey, indent);
    }
    if (lead?.includes('-') || group.entries.has(key)) group = begin(group.parent, group.key, group.indent);
    const spans = spansAt(value, at, indent);
    const [from = at] = spans[0] ?? [];
    group.entries.set(key, { key: name, at, spans, isBelow: value.slice(at, from).includes('\n') });
    lastKey = name;
    TOKEN.lastIndex = Math.max(at, spans.at(-1)?.[1] ?? at);
  }
  return groups;
}

/**
 * In the patch of a Secret, `data` needs no `kind` beside it. Returns where the values start that are another value's
 * name, as in {"key": "TOKEN", "value": ...}.
 */
export function maskRecords(text: Text, isSecretsPatch = false): Set<number> {
  const { value } = text;
  const labels = new Set<number>();
  if (!WORTH_READING.test(value)) return labels;
  const textOf = (entry: Entry | undefined): string => (entry?.spans[0] ? value.slice(...entry.spans[0]) : '');
  const mask = ({ spans }: Entry, name?: SecretName): void => {
    for (const [from, to] of spans) maskValue(text, from, to, name);
  };
  const isData = (path: string, owner: Group | undefined): boolean =>
    /^\/?stringData(?:\/|$)/.test(path) ||
    (/^\/?data(?:\/|$)/.test(path) && (isSecretsPatch || textOf(owner?.entries.get('kind')) === 'Secret'));
  for (const { entries, parent, key: own } of groupsOf(value)) {
    const holdsData = isData(own === 'value' ? textOf(parent?.entries.get('path')).slice(0, 16) : own, parent);
    for (const [key, entry] of entries) {
      const name = entry.isBelow ? secretName(entry.key) : undefined;
      if (holdsData || name?.takesValue || (name && !name.sure && !name.word.endsWith('s'))) mask(entry, name);
      const prefix = VALUE.exec(key)?.[1];
      if (prefix === undefined) continue;
      if (prefix === '' && secretName(own)?.sure) mask(entry);
      for (const label of LABELS.flatMap((word) => entries.get(prefix + word) ?? [])) {
        const path = textOf(label);
        const named = secretName(path.slice(path.lastIndexOf('/') + 1));
        labels.add(label.at);
        if (named || (label.key === 'path' && isData(path, undefined))) mask(entry, named);
      }
    }
  }
  return labels;
}
