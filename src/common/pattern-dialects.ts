// Rewrites what PCRE, RE2, Python and POSIX have and JavaScript would silently read as something else. The result needs
// no flags, because V8's linear engine takes no pattern that has i or u.
import { UsageError } from './errors.js';

const POSIX_CLASSES = new Map(
  Object.entries({
    alnum: 'A-Za-z\\d',
    alpha: 'A-Za-z',
    ascii: '\\0-\\x7f',
    blank: ' \\t',
    cntrl: '\\0-\\x1f\\x7f',
    digit: '\\d',
    graph: '!-~',
    lower: 'a-z',
    print: ' -~',
    punct: '!-/:-@[-`{-~',
    space: ' \\t-\\r',
    upper: 'A-Z',
    word: '\\w',
    xdigit: '\\dA-Fa-f',
  }),
);
const ANCHORS = new Map(Object.entries({ '\\A': '^', '\\z': '$', '\\Z': '$', '[[:<:]]': '\\b', '[[:>:]]': '\\b' }));
const ESCAPES = new Map(Object.entries({ '\\a': '\\x07', '\\e': '\\x1b' }));

/** What is refused, by how it starts. */
const REFUSALS: [start: RegExp, reason: string][] = [
  [/^\\[hH]/, 'is a blank in PCRE and a hex digit in Ruby; write [[:blank:]] or [[:xdigit:]]'],
  [/^\\K/, 'is not supported; put what is to stay in a lookbehind, (?<=...)'],
  [/^\(\?>/, 'starts an atomic group, which is not supported; write (?:'],
  [/^\(\?(?:[R&(|]|P>|[+-]?\d)|^\(\*/, 'starts a recursion, condition or verb, which is not supported'],
  [/^(?:[*+?]|\{\d+,?\d*\})\+/, 'is a possessive quantifier, which is not supported; leave out the last +'],
  [/^\[:\^?[a-z]+:\]/, 'is a POSIX class only within brackets, as in [[:alpha:]]'],
  [/^\\\{\d+,?\d*\\\}/, "is a count in grep's basic syntax; leave out the backslashes, or write [{] to match a brace"],
];

const ESCAPE = String.raw`\\(?:Q[^]*?(?:\\E|$)|[pP]\{[^}]*\}|[pP][A-Z]|[xu]\{[\da-fA-F]+\}|x[\da-fA-F]{2}|u[\da-fA-F]{4}|c[A-Za-z]|k<\w+>|\d+|[^]?)`;
const MEMBER = String.raw`\[:\^?\w+:\]|\[[=.][^\]]+[=.]\]|${ESCAPE}|[^\]]`;
const MEMBERS = new RegExp(`${MEMBER}|\\]`, 'g');
const TOKEN = new RegExp(
  [
    ESCAPE,
    String.raw`\[\[:[<>]:\]\]`,
    // A ] that comes first is a member, unless no other closes the class: [^] is JavaScript's any character.
    String.raw`\[\^?\](?:(?!\[[^:])(?:${MEMBER}))*?\]|\[(?:${MEMBER})*?\]`,
    String.raw`\(\?(?:#[^)]*\)|[a-zA-OQ-Z]*(?:-[a-zA-Z]+)?[:)]|P?<\w+>|'\w+'|P=\w+\)|<?[=!])`,
    String.raw`\{\d*,?\d*\}|[^]`,
  ].join('|'),
  'y',
);

const unit = (code: number): string => `\\u${code.toString(16).padStart(4, '0')}`;
const literal = (text: string): string[] => text.split('').map((character) => unit(character.charCodeAt(0)));

/** The inside of a class that has the code units for which `test` holds. */
function rangesOf(test: (character: string) => boolean): string {
  let ranges = '';
  for (let code = 0; code <= 0xffff; code++) {
    if (!test(String.fromCharCode(code))) continue;
    const first = code;
    while (code < 0xffff && test(String.fromCharCode(code + 1))) code++;
    ranges += `${unit(first)}-${unit(code)}`;
  }
  return ranges;
}

function rangesMatching(source: string, flags: string): string {
  const pattern = new RegExp(source, flags);
  return rangesOf((character) => pattern.test(character));
}

/** Characters past U+FFFF cannot be told apart in a class, so they all count if any has the property. */
function property(token: string): string {
  const [, sign, caret, name = ''] = /^\\(.)\{?(\^?)(?:Is(?=[A-Z]))?([^}]*)/.exec(token) ?? [];
  const negated = (sign === 'P') !== (caret === '^');
  // Java's \p{Alpha} and the like are the POSIX classes.
  const posix = POSIX_CLASSES.get(name.toLowerCase());
  if (posix) return negated ? rangesMatching(`[^${posix}]`, '') : posix;
  for (const spelling of [name, `Script=${name}`]) {
    try {
      const pattern = new RegExp(`\\${negated ? 'P' : 'p'}{${spelling}}`, 'u');
      let code = 0x10000;
      while (code < 0x40000 && !pattern.test(String.fromCodePoint(code))) code++;
      return rangesOf((character) => (/[\ud800-\udfff]/.test(character) ? code < 0x40000 : pattern.test(character)));
    } catch {
      // It has no such spelling.
    }
  }
  throw new UsageError(`${token} is no Unicode property or script`);
}

/** An escape or a character, as the code units that it stands for in a row, each as it is written within a class. */
function unitsOf(token: string): string[] {
  if (token.startsWith('\\Q')) return literal(token.slice(2).replace(/\\E$/, ''));
  if (/^\\[pP]./.test(token)) return [property(token)];
  if (/^\\[xu]\{/.test(token)) {
    const code = Number.parseInt(token.slice(3), 16);
    if (code > 0x10ffff) throw new UsageError(`${token} is no character`);
    return literal(String.fromCodePoint(code));
  }
  if (/^\\[A-Za-z]$/.test(token) && !/[bdDfnrsStvwWae]/.test(token))
    throw new UsageError(`${token} ${REFUSALS.find(([start]) => start.test(token))?.[1] ?? 'is not supported'}`);
  return [ESCAPES.get(token) ?? token];
}

function classOf(token: string): string {
  const negated = token.startsWith('[^');
  const inside = token.slice(negated ? 2 : 1, -1);
  if (inside.includes('&&[')) throw new UsageError('&& intersects classes, which is not supported');
  const members = (inside.match(MEMBERS) ?? []).map((member) => {
    if (member === ']') return '\\]';
    if (!/^\[./.test(member)) return unitsOf(member).join('');
    const posix = POSIX_CLASSES.get(member.replace(/^\[:\^?|:\]$/g, ''));
    if (!posix) throw new UsageError(`${member} is no POSIX class that is supported`);
    return member[2] === '^' ? rangesMatching(`[^${posix}]`, '') : posix;
  });
  return `[${negated ? '^' : ''}${members.join('')}]`;
}

function withModes(modes: string, group: string): string {
  const [on = '', off = ''] = group.slice(2, -1).split('-');
  const unknown = /[^imsxu]/.exec(on + off);
  if (unknown) throw new UsageError(`the flag ${unknown[0]} is not supported; i, m, s and x are`);
  return [...modes, ...on].filter((mode) => !off.includes(mode)).join('');
}

/** Anything but a group's bounds. */
function atomOf(token: string, modes: string): string {
  if (modes.includes('m') && (token === '^' || token === '$')) return token === '^' ? '(?<![^\\n])' : '(?![^\\n])';
  if (token === '.' && modes.includes('s')) return '[^]';
  if (/^\{,\d+\}$/.test(token)) return `{0${token.slice(1)}`;
  if (/^(?:[.^$|*+?[{}\]\\]|\{.*\}|\\[bB]|\\k<.*|\\[1-9]\d*)$/.test(token)) return token;
  const anchor = ANCHORS.get(token);
  if (anchor) return anchor;
  const atoms = token.startsWith('[') ? [classOf(token)] : unitsOf(token);
  return atoms
    .map((atom) => (/^\\[pP]/.test(token) ? `[${atom}]` : atom))
    .map((atom) => (modes.includes('i') ? `[${rangesMatching(atom, 'i')}]` : atom))
    .join('');
}

/** Throws UsageError, with the name of what it cannot rewrite. */
export function translate(source: string): string {
  /** The flags that hold in each open group. */
  const open = [''];
  let result = '';
  for (let at = 0; at < source.length; ) {
    const modes = open.at(-1) ?? '';
    for (const [start, reason] of REFUSALS) {
      const [found] = start.exec(source.slice(at)) ?? [];
      if (found) throw new UsageError(`${found} ${reason}`);
    }
    TOKEN.lastIndex = at;
    const [token = ''] = TOKEN.exec(source) ?? [];
    at += token.length;
    if (modes.includes('x') && token === '#') break;
    if (token.startsWith('(?#') || (modes.includes('x') && /^\s$/.test(token))) continue;
    if (token.startsWith('(?P=')) result += `\\k<${token.slice(4, -1)}>`;
    else if (/^\(\?.*\)$/.test(token)) open[open.length - 1] = withModes(modes, token);
    else if (token.startsWith('(')) {
      open.push(token.endsWith(':') ? withModes(modes, token) : modes);
      result += token.endsWith(':') ? '(?:' : token.replace(/^\(\?(?:P<|')(\w+)./, '(?<$1>');
    } else if (token === ')') {
      if (open.length > 1) open.pop();
      result += token;
    } else result += atomOf(token, modes);
  }
  return result;
}
