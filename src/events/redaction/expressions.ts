// Values in SQL and in programs, where only a literal can be a secret and all else is what the program does.
import { secretName } from './names.js';
import { closingQuote, matchAt, nextMatch } from './text.js';

/** In `javascript`, backquotes make a string. In another `program`, they run a command. */
export type Language = 'sql' | 'javascript' | 'program';

export interface Literal {
  /** What is between its quotes. */
  from: number;
  to: number;
  end: number;
}

export interface Expression {
  from: number;
  language: Language;
  /** The name that it is given to. */
  name: string;
  /** Whether a lone word may be a secret that has lost its quotes to a shell. */
  mayBeBare: boolean;
  mask(from: number, to: number): void;
}

const OPENINGS: Record<Language, RegExp> = {
  sql: /(?:[NEXnex]|_utf8\w{0,3}|_binary)?\\{0,15}["']/y,
  javascript: /\\{0,15}["'`]/y,
  program: /[bfru]{0,2}(?:"""|'''|\\{0,15}["'])/y,
};
const DOLLAR_QUOTE = /\$[a-z]{0,16}\$/y;
const BLANKS = /[ \t]*/y;
const WHITE_SPACE = /\s*/y;
/** Names, numbers and operators with nothing between them. */
const RUN = /[^\s,;(){}[\]'"`&|\\]{1,256}|\|\|/y;
const OPERATORS = /[-+*/%?:!<>=|]+/;
const GOES_ON = /^[-+*/%.]|^\|\||^\?\?|^::/;
const WANTS_MORE = /(?:[-+*/%.=:|]|\?\?|^(?:new|await|or))$/;
const BARE_ENDS = { sql: /[\s,;)"']/g, other: /[\s,;(){}[\]'"`&|\\]/g };

/** Functions that give back their argument in another form. */
export const ENCODES =
  /md5|sha\d|^sha$|hash|crypt|digest|hmac|[ed][ne]code|hex|base64|btoa|atob|concat|password|secret|^(?:str|string|bytes|from)$/i;
/** Functions whose argument says where a value is, or how to make one. */
const FETCHES =
  /^(?:get|gen(?!erate_password_hash)|read|load|fetch|ask|prompt|pg_read|current_|next|json|date|to_char)/i;
const ALGORITHM =
  /^(?:md5|sha[\d_-]{0,6}|bf|xdes|des|aes|bcrypt|argon2\w{0,2}|hex|base64|escape|utf-?8|ascii|latin-?1)$/i;
/** A variable, a parameter, a field, or a word of the language. */
const REFERENCE = /^(?:[$@]{1,2}[A-Za-z_.]+|\$\d+|[A-Za-z_]+(?:\.[A-Za-z_]+)+|default|lambda|function|case)$/i;
const PLACEHOLDER = /^(?:\?\d*|:[a-z_]+|%s?)$/;
const COLUMN = /^(?:[A-Za-z_.]*|\d{1,3})$/;

/** The string that starts here, if one does. One that is left open runs to the end. */
export function literalAt(value: string, at: number, language: Language): Literal | undefined {
  const opening = matchAt(OPENINGS[language], value, at);
  if (!opening) return undefined;
  const quote = opening.replace(/^\w+/, '');
  const from = at + opening.length;
  return /^["']{3}/.test(quote) ? upTo(value, from, quote) : ending(from, closingQuote(value, from, quote), quote);
}

function ending(from: number, to: number, quote: string): Literal {
  return { from, to, end: to + quote.length };
}

function upTo(value: string, from: number, quote: string): Literal {
  const to = value.indexOf(quote, from);
  return ending(from, to < 0 ? value.length : to, quote);
}

function takesSecret(run: string, language: Language): boolean {
  const callee = /\w*$/.exec(run.slice(-64))?.[0] ?? '';
  return !FETCHES.test(callee) && (language === 'sql' || ENCODES.test(callee));
}

/** Whether a run with no quotes is more likely a secret than a column or a variable. */
function isBareSecret(run: string, { language, name, mayBeBare }: Expression, isAlone: boolean): boolean {
  const parts = run.split(OPERATORS);
  const refers = (part: string): boolean =>
    REFERENCE.test(part) ||
    part.toLowerCase() === name.toLowerCase() ||
    (/^[a-z]+(?:_[a-z]+)+$/.test(part) && secretName(part) !== undefined);
  if (PLACEHOLDER.test(run) || parts.some(refers)) return false;
  if (isAlone && (mayBeBare || /^\d{4,}$/.test(run))) return true;
  return language === 'sql' && !parts.every((part) => COLUMN.test(part));
}

/** Masks the literals that an expression's value is made of. Returns where other names may be looked for again. */
export function maskExpression(value: string, expression: Expression): number {
  const { language, mask } = expression;
  /** For each open bracket, whether what it holds goes into the value. */
  const open: boolean[] = [];
  let [wantsOperand, isFirst] = [true, true];
  for (let at = expression.from; ; ) {
    const [isInside, counts] = [open.length > 0, open.at(-1) ?? true];
    at += matchAt(isInside || wantsOperand || language === 'sql' ? WHITE_SPACE : BLANKS, value, at).length;
    if (at >= value.length) return value.length;
    const dollars = language === 'sql' ? matchAt(DOLLAR_QUOTE, value, at) : '';
    const literal = dollars ? upTo(value, at + dollars.length, dollars) : literalAt(value, at, language);
    const run = literal ? '' : matchAt(RUN, value, at);
    const character = value.charAt(at);
    const isOperator = GOES_ON.test(run) || (run === 'or' && language !== 'sql');
    if (!isInside && !wantsOperand && (literal || (run && !isOperator))) return at;
    if (literal) {
      const content = value.slice(literal.from, literal.to);
      if (!counts && /[=:]/.test(content)) return at;
      if (counts && !/^["'\\]*$/.test(content) && !(isInside && ALGORITHM.test(content)))
        mask(literal.from, literal.to);
      [at, wantsOperand, isFirst] = [literal.end, false, false];
    } else if (run) {
      if (!counts && /[=:]/.test(run)) return at;
      const start = at;
      at += run.length;
      wantsOperand = WANTS_MORE.test(run);
      const next = at + matchAt(BLANKS, value, at).length;
      if (language === 'sql' && /^case$/i.test(run)) open.push(counts);
      else if (language === 'sql' && /^end$/i.test(run)) open.pop();
      else if (value[next] === '(' && (next === at || !wantsOperand)) {
        open.push(counts && takesSecret(run, language));
        at = next + 1;
        continue;
      }
      const isAlone =
        !isInside && value[at] !== '[' && !/^(?:[-+*/%] |\|\||\?\?|or )/.test(value.slice(next, next + 3));
      if (isFirst && counts && !/^(?:new|await)$/.test(run) && isBareSecret(run, expression, isAlone)) {
        at = nextMatch(language === 'sql' ? BARE_ENDS.sql : BARE_ENDS.other, value, at);
        mask(start, at);
        if (!isInside) return at;
      }
      isFirst = false;
    } else {
      if (character === '(' || character === '[' || (character === '{' && isInside))
        open.push(counts && language === 'sql' && character === '(' && !matchAt(/\(\s{0,64}select\b/iy, value, at));
      else if (!isInside) return at;
      else if (')]}'.includes(character)) open.pop();
      [at, wantsOperand, isFirst] = [at + 1, false, false];
    }
  }
}
