import { finderOf, readSql, type Stretch, stretchesOf } from './code.js';
import { ENCODES, type Language, maskExpression } from './expressions.js';
import { LONGEST_NAME, type SecretName, secretName } from './names.js';
import { COMMANDS } from './programs.js';
import { maskRecords } from './records.js';
import { closingQuote, matchAt, nextMatch, sliceOf, type Text, wordsOf } from './text.js';
import { maskGroups, maskValue } from './values.js';

/**
 * What is known of a text. In `code`, a space or an operator ends an unquoted value. A `message` is written for people,
 * so a colon in it starts no value. A language is given only where the text is known to be in it.
 */
export type Setting = 'unknown' | 'code' | 'message' | Language;

/** A name and what joins it to its value: a=b, "a": b, a => b, a["b"] = c. The name is found by looking back. */
const JOINT = /:=|=>|={1,3}|:+/g;
const BEFORE_JOINT = /(?<=(\\*["']?)([\w.%-]{1,128})((?:\\*["'`])?\]?)( {0,8}))/y;
const OPENING_QUOTE = /\\*["']/y;
/** Such as SQL's N'text' and Python's b'text'. */
const STRING_PREFIX = /[NEbfru](?=["'])/y;
const SED_COMMAND = /^s([/|#@~!])/;
/** A pattern such as token=.* holds no secret. */
const PATTERN = /^(?:[.*+^$/\\()[\]]*|(?:\[[^\]]{1,16}\]|\\[Swd])[*+]|\\?\|[a-z_|\\=]+=)$/;
/** ODBC's and JDBC's way to quote a semicolon. */
const BRACED = /\{(?!\{)(?:[^}]|\}\}){1,256}(?:\}(?=[;"'\s]|$)|$)/y;
const SPACES = /[ \t]*/y;
const SCHEME = /(?:[A-Za-z][A-Za-z-]{1,24}|AWS4-HMAC-SHA256|OAuth2) +(?=[^\s;&|-])/y;
const KNOWN_SCHEME = /^(?:bearer|basic|token|digest|negotiate|ntlm)$/i;
const COOKIE_VALUES = /(?:^|; *)(?!(?:path|domain|expires|max-age|samesite)=)[^=;\s]+=([^;]+)|^([^=]+)$/dgi;
const YAML_BLOCK = /[|>][+-]?\r?\n[ \t]+/y;
/** {"name": "DB_PASSWORD", "value": ...} in JSON, YAML or AWS's shorthand. */
const NAMED_VALUE = /["']?(?:,\s{0,64}|\s{1,64})["']?(?:parameter|[\w.[\]]{1,64}\.)?value["']? ?[:=] ?/iy;
const LABEL = /(?:^|\.)(?:name|key|parameterkey)$/i;
const VERSION = /\d{1,4}\.\d[\d.*]{0,12}(?!\S)/y;
/** A call that is given a string or another call, and one that follows a value as the next thing to do. */
const CALL = /([\w.]{1,64})\((?:[\w.]{1,64}\(|[A-Za-z]?\\*["'])/y;
const NEXT_CALL = /[,;{&|+?][\w.$]{1,64}\((?:\\*["'`]|\))/;
/** The type in token: str = "text". */
const ANNOTATION = /[\w.[\]]{1,64} ?= ?(?=[bfru]?["'`])/y;
const SUBSTITUTIONS = /\$\{[^{}]*\}/g;
const BARE_NAME = /["']?[\w./-]{1,128}/y;

/** What tells a command line from a value with spaces in it. */
const COMMAND_LINE = /[;&|] |;\S{1,64} | [&|<>]|\$\(|`[^`]{1,256}`| --?[A-Za-z]| \.{0,2}\/\w/;
const KNOWN_COMMAND = new RegExp(`[ ;&|]{1,4}(?:${wordsOf(COMMANDS).join('|')})(?![^\\s;&|"'])`, 'y');

/** Where an unquoted value ends, by what stands before its name. */
const ENDS = {
  query: /[&\s"'#]/g,
  form: /[&\s"']/g,
  semicolons: /[;\n]|["'](?:\s|$)| (?:--?[A-Za-z]|[&|])/g,
  commas: /(?<![\\,]),(?!,)|[\s}]|["'](?:\s|$)/g,
  code: /[\s;&|]|\$\(|`|["')]{1,8}(?:[\s;,]|$)|, |(?:,|\\n)[\w.-]{1,64}=/g,
  words: /\s|[;&|,]{1,8}(?:\s|$)|[;&,][\w.-]{1,64}=|\$\(|["')]{1,8}(?:\s|$)/g,
  fields: /\r?\n|\\n|[,;& ][A-Za-z_][\w.[\]-]{0,64}=(?![=]|$)|;$/g,
  line: /\r?\n|\\n(?=[\w.-]{1,64}[=:]|$)/g,
  header: /\r?\n|\\r|\\n| (?:&&|\|\|?) /g,
  brackets: /\](?=,|$)|\s|,[\w.-]{1,64}=/g,
  flow: /[,}\]\n]/g,
};

interface Field {
  name: string;
  /** What stands before the name and its quotes; a line's end at the start of the text or of a line. */
  before: string;
  /** A quote that opens before the name and is still open at the value. */
  open: string;
  isQuoted: boolean;
  /** Whether it is among the arguments of a call, as in sorted(a, key=len). */
  inCall: boolean;
  /** Whether it is in a list such as a=[b=1,c=2]. */
  inList: boolean;
  /** What ends it, if it starts a part of sed's s command. */
  delimiter: string | undefined;
  joint: string;
  /** Whether spaces stand before the joint, and after it. */
  spacedBefore: boolean;
  spacedAfter: boolean;
  from: number;
}

function fieldAt(value: string, at: number, joint: string): Field | undefined {
  // The look back is kept to the name's own length, so that a long run of backslashes is not read again and again.
  const near = value.slice(Math.max(0, at - LONGEST_NAME - 32), at);
  BEFORE_JOINT.lastIndex = near.length;
  const [, opening = '', name, closing = '', spaces = ''] = BEFORE_JOINT.exec(near) ?? [];
  if (!name || joint.startsWith('::')) return undefined;
  const lead = near.slice(0, near.length - opening.length - name.length - closing.length - spaces.length);
  const trimmed = lead.trimEnd();
  const sed = SED_COMMAND.exec(value)?.[1];
  const delimiter = sed && lead.replace(/[\^#]$/, (last) => (last === sed ? last : '')).endsWith(sed) ? sed : undefined;
  const startsLine =
    delimiter !== undefined ||
    /^(?:-|export)?$/.test(lead.slice(lead.lastIndexOf('\n') + 1).trim()) ||
    lead.endsWith('\\n') ||
    lead + joint === '/:';
  const gap = matchAt(SPACES, value, at + joint.length).length;
  return {
    name,
    before: startsLine ? '\n' : trimmed !== lead && !/[,{;]$/.test(trimmed) ? ' ' : trimmed.slice(-1),
    open: /["']/.test(closing) ? '' : opening,
    isQuoted: /["']/.test(closing),
    inCall: /\w\([^()]*$/.test(lead),
    inList: /=\[[^[\]]*$/.test(lead),
    delimiter,
    joint,
    spacedBefore: spaces !== '',
    spacedAfter: gap > 0,
    from: at + joint.length + gap,
  };
}

/** Whether an unquoted value follows, and not a port, a tag, a comparison or the rest of a sentence. */
function hasBareValue(value: string, field: Field, name: SecretName, setting: Setting): boolean {
  const { before, joint, spacedBefore, spacedAfter } = field;
  if (value[field.from] === (field.delimiter ?? (before === '/' || before === '^' ? '/' : ''))) return false;
  if (field.inCall && setting === 'code' && !name.sure && '(,{'.includes(before)) return false;
  if (joint !== ':') return spacedAfter === spacedBefore && (!spacedBefore || (before === '\n' && setting !== 'code'));
  if (setting === 'message' || /[{[\r\n]/.test(value.charAt(field.from))) return false;
  if (field.isQuoted || before === '{') return true;
  if (spacedAfter) return name.sure || '\n,='.includes(before) || field.open !== '';
  const isTag = /^(?:\/[a-z\d_./:-]*(?:\s|$)|(?:latest|env|file)$|v?\d+\.\d+[\d.]*$)/.test(
    value.slice(field.from, field.from + 16),
  );
  return (name.sure || name.word === 'cookie' || field.name === 'pass') && '\n,= '.includes(before) && !isTag;
}

/** Where a value ends that may have spaces and operators in it: at `long`, unless the text looks like a command line. */
function beforeCommand(value: string, from: number, long: RegExp): number {
  const short = nextMatch(ENDS.code, value, from);
  // Looking only a little past the short value keeps the time linear.
  const near = value.slice(from, short + 128);
  const isCommand =
    COMMAND_LINE.test(near.slice(0, nextMatch(long, near, 0) + 1)) || matchAt(KNOWN_COMMAND, value, short);
  return isCommand ? short : nextMatch(long, value, from);
}

function isInConnectionString(value: string, { before, from, name }: Field): boolean {
  return before === ';' && /\S/.test(value.charAt(from - name.length - 2));
}

function bareEnd(value: string, field: Field, name: SecretName, setting: Setting): number {
  const { before, from } = field;
  const end = (pattern: RegExp): number => nextMatch(pattern, value, from);
  if (field.joint === ':' && (field.isQuoted || before === '{' || before === ',')) return end(ENDS.flow);
  if (field.open) {
    const close = closingQuote(value, from, field.open);
    return field.joint === '=' && /^[A-Z\d_]+$/.test(field.name)
      ? beforeCommand(value.slice(0, close), from, ENDS.line)
      : close;
  }
  if (field.delimiter) return closingQuote(value, from, field.delimiter);
  const braced = field.joint === '=' ? matchAt(BRACED, value, from) : '';
  if (braced.includes(';')) return from + braced.length;
  if (field.inList || (before === '[' && value[from - 2] !== ']')) return end(ENDS.brackets);
  if (before === '?' || before === '&' || before === '#') return end(value.startsWith('http') ? ENDS.query : ENDS.form);
  if (setting === 'code' && /^\w+$/.test(field.name) && field.joint !== ':') return end(ENDS.code);
  if (isInConnectionString(value, field)) return end(ENDS.semicolons);
  if (before === ',') return end(ENDS.commas);
  if (before !== '\n' && before !== '=') return end(ENDS.words);
  if (field.joint === ':' && /authorization|cookie/.test(name.word)) return end(ENDS.header);
  const long = field.joint === ':' || /^(?!PWD$)[A-Z\d_]+$/.test(field.name) ? ENDS.line : ENDS.fields;
  return beforeCommand(value, from, long);
}

function maskAs(text: Text, from: number, to: number, name: SecretName): void {
  if (name.word.startsWith('cookie')) maskGroups(sliceOf(text, from, to), COOKIE_VALUES);
  else if (!KNOWN_SCHEME.test(text.value.slice(from, to))) maskValue(text, from, to, name);
}

function schemeLength(value: string, from: number, name: SecretName): number {
  const scheme = matchAt(SCHEME, value, from);
  return name.word === 'authorization' || KNOWN_SCHEME.test(scheme.trim()) ? scheme.length : 0;
}

/** Masks a string of a program, less what a template puts into it. */
function maskString(text: Text, start: number, to: number, name: SecretName): void {
  let from = Math.min(to, start + schemeLength(text.value, start, name));
  const isTemplate = text.value[start - 1] === '`';
  for (const { 0: found, index } of isTemplate ? text.value.slice(start, to).matchAll(SUBSTITUTIONS) : []) {
    if (/[^\s:./-]/.test(text.value.slice(from, start + index))) maskAs(text, from, start + index, name);
    from = start + index + found.length;
  }
  maskAs(text, from, to, name);
}

/** The language of a value that shows by itself that it is code. No shell has a space before a backquote's =. */
function languageAt(value: string, { from, joint, spacedBefore, before }: Field): Language | undefined {
  if (value[from] === '`') return (joint === ':' ? '{,'.includes(before) : spacedBefore) ? 'javascript' : undefined;
  CALL.lastIndex = from;
  return ENCODES.test(CALL.exec(value)?.[1] ?? '') ? 'program' : undefined;
}

/** Masks the value as an expression if it is in code, and then returns where that ends. */
function maskInCode(text: Text, field: Field, name: SecretName, stretch: Stretch | undefined): number | undefined {
  const { value } = text;
  const language = stretch?.language ?? languageAt(value, field);
  const isList = field.isQuoted && value[field.from] === '[';
  if (!language || isList || field.name.startsWith('-') || (language === 'sql' && field.joint === ':'))
    return undefined;
  // A pattern, as in Perl's s/token=.*/token=text/, is no expression.
  if (field.delimiter || '/|#^'.includes(field.before)) return undefined;
  const mayBeBare = !field.spacedBefore && hasBareValue(value, field, name, 'code');
  const type = field.joint === ':' && stretch ? matchAt(ANNOTATION, value, field.from) : '';
  // In Python, a colon may start a block.
  if (
    field.joint === ':' &&
    !type &&
    !field.isQuoted &&
    !'{,('.includes(field.before) &&
    stretch?.language === 'program'
  )
    return undefined;
  const mask = (from: number, to: number): void => maskString(text, from, to, name);
  return maskExpression(value.slice(0, stretch?.limit), {
    from: field.from + type.length,
    language,
    name: field.name,
    mayBeBare,
    mask,
  });
}

/** Masks the field's value, and returns where it ends. */
function maskField(text: Text, field: Field, name: SecretName, setting: Setting): number {
  const { value } = text;
  const isList = field.isQuoted && value[field.from] === '[';
  let from = field.from + (isList ? 1 : matchAt(STRING_PREFIX, value, field.from).length);
  let quote = matchAt(OPENING_QUOTE, value, from);
  if (quote && quote === field.open) return from;
  while (quote) {
    from += quote.length;
    const to = closingQuote(value, from, quote);
    const runsOn = /[\w!@#%^*]/.test(value.charAt(to + quote.length));
    const end = runsOn ? nextMatch(ENDS.words, value, to + quote.length) : to;
    maskAs(text, Math.min(end, from + schemeLength(value, from, name)), end, name);
    from = runsOn ? end : to + quote.length;
    if (!isList || value[from] !== ',') return from;
    from += 1 + matchAt(SPACES, value, from + 1).length;
    quote = matchAt(OPENING_QUOTE, value, from);
  }
  if (isList || !hasBareValue(value, field, name, setting)) return from;
  const block = field.joint === ':' ? matchAt(YAML_BLOCK, value, from) : '';
  if (block) {
    const indent = block.length - block.indexOf('\n') - 1;
    const to = nextMatch(new RegExp(`\\n(?![ \\t]{${indent}})`, 'g'), value, from + block.length);
    text.mask(from + block.length, to);
    return to;
  }
  // A call or a substitution is code, which is read on its own.
  if (matchAt(setting === 'code' ? /[\w.]{1,64}[([]|\$[({A-Za-z_]|`/y : /\$[({][\w ./|-]{1,256}[)}]/y, value, from))
    return from;
  from += schemeLength(value, from, name);
  const call = value.slice(from, from + 128).search(NEXT_CALL);
  const to = bareEnd(call < 0 ? value : value.slice(0, from + call), { ...field, from }, name, setting);
  if (!PATTERN.test(value.slice(from, to))) maskAs(text, from, to, name);
  return to;
}

/** The working directory, and not ODBC's password. */
export function isWorkingDirectory(name: string, value: string, from: number): boolean {
  return /^(?:OLD|INIT_)?PWD$/.test(name) && /^(?:\/|~|\.\.?(?:\/|$))/.test(value.slice(from, from + 3));
}

/** Masks the values of secrets' names in JSON, YAML, headers, queries, connection strings, option lists and code. */
export function maskFields(text: Text, known: Setting): void {
  const { value } = text;
  const isProgram = known === 'javascript' || known === 'program';
  const setting = isProgram ? 'code' : known;
  const [sqlAt, programAt] = [finderOf(readSql(text)), finderOf(isProgram ? stretchesOf(value, known) : [])];
  const labels = known === 'message' ? undefined : maskRecords(text);
  for (let at = nextMatch(JOINT, value, 0); at < value.length; ) {
    let next = JOINT.lastIndex;
    const field = fieldAt(value, at, value.slice(at, next));
    const label = field && LABEL.test(field.name) ? matchAt(BARE_NAME, value, field.from) : '';
    const link = field && label ? matchAt(NAMED_VALUE, value, field.from + label.length) : '';
    if (field && link) {
      const name = secretName(label);
      const from = field.from + label.length + link.length;
      const before = field.joint === ':' ? '\n' : ',';
      if (name) next = maskField(text, { ...field, before, open: '', from }, name, setting);
    } else if (field && (isInConnectionString(value, field) || !isWorkingDirectory(field.name, value, field.from))) {
      const name = secretName(field.name);
      const isComparison = field.joint.startsWith('==') && (!name?.sure || matchAt(VERSION, value, field.from) !== '');
      if (name && !isComparison && !labels?.has(field.from)) {
        const end = maskInCode(text, field, name, sqlAt(at) ?? programAt(at));
        next = Math.max(next, end ?? maskField(text, field, name, setting));
      }
    }
    at = nextMatch(JOINT, value, next);
  }
}
