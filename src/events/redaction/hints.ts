import { NAME_HINTS } from './names.js';
import { SHAPE_HINTS } from './shapes.js';
import { CHOOSY_PROGRAMS, CHOSEN_WORDS, TRIGGERS } from './triggers.js';

/** What a text may hold. */
export const NAME = 1;
export const SHAPE = 2;
const PROGRAM = 4;
/** A program whose row holds only with certain words, and one of those words. */
const SOME_PROGRAM = 8;
const SOME_WORD = 16;
/** The options in `-u USER -p PASSWORD`. */
const USER = 32;
const DASH_P = 64;
/** With a colon, it may be a line of .pgpass. */
const PGPASS_PORT = 128;
/** Characters that it holds. */
const AT = 1 << 8;
export const COLON = 1 << 9;
export const EQUALS = 1 << 10;
/** A space, a quote, or another sign of more than one word. */
export const SYNTAX = 1 << 11;
const SLASH = 1 << 12;
/** What these say of a whole text. */
export const LOGIN = 1 << 13;
const SECRET_NAME = 1 << 14;

type Hint = [text: string, bits: number, option?: RegExp];

const USER_AND_PASSWORD = /-(?:u(?!ser )|-user)[\s\S]{1,256}-p|-p[\s\S]{1,256}-(?:u(?!ser )|-user)/;
const ALPHABET = ' abcdefghijklmnopqrstuvwxyz0123456789';
/** Quotes and backslashes leave the state as it is, since they can stand anywhere in a word. */
const SKIP = ALPHABET.length;
/** A dash is a space too, but one that starts a word leads to a state of its own, which finds -uUSER and -pPASSWORD. */
const DASH = SKIP + 1;
const WIDTH = DASH + 1;
const SIGNS: [characters: string, bits: number][] = [
  ['@', AT],
  [':', COLON],
  ['=', EQUALS],
  ['/', SLASH],
  [' \t\n;|&<>`(', SYNTAX],
  ['"\'\\', SYNTAX | SKIP],
];

/**
 * Tells in one step for each character whether any rule could apply, so that most commands are never parsed. It is an
 * Aho-Corasick automaton over the words of the tables, which ignores case and takes all punctuation for a space.
 */
export class Hints {
  /** For each ASCII character, its symbol and its sign. */
  private readonly symbols = new Uint16Array(128);
  /** For a state's row and a symbol, the next state's row, shifted left past the hints that it finds. */
  private readonly steps: Uint32Array;
  /** For the row of a state that has found a program, the options that the program's rules need. */
  private readonly options = new Map<number, RegExp[]>();

  constructor() {
    for (let code = 0; code < 128; code++)
      this.symbols[code] = Math.max(0, ALPHABET.indexOf(String.fromCharCode(code).toLowerCase()));
    for (const [characters, bits] of SIGNS) for (const sign of characters) this.symbols[sign.charCodeAt(0)] = bits;
    const giving = (bits: number, hints: string[]): Hint[] => hints.map((hint) => [hint, bits]);
    this.steps = this.build([
      ...giving(NAME, NAME_HINTS),
      ...giving(SHAPE, SHAPE_HINTS),
      ...giving(SOME_PROGRAM, CHOOSY_PROGRAMS),
      ...giving(SOME_WORD, CHOSEN_WORDS),
      ...giving(USER, [' u ', ' user ', ' username ']),
      ...giving(PGPASS_PORT, [' 5432 ']),
      ...giving(DASH_P, [' p ']),
      ...TRIGGERS.map(([hint, option]): Hint => [hint, PROGRAM, option]),
    ]);
    this.symbols['-'.charCodeAt(0)] = DASH;
  }

  of(text: string): number {
    const { symbols, steps } = this;
    let step = steps[0] ?? 0;
    let found = 0;
    let signs = 0;
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      const symbol = code < 128 ? (symbols[code] ?? 0) : 0;
      step = steps[(step >>> 8) + (symbol & 0xff)] ?? 0;
      found |= step;
      signs |= symbol;
    }
    let bits = ((found | (steps[step >>> 8] ?? 0)) & 0xff) | (signs & ~0xff);
    if (bits & AT && bits & COLON) bits |= LOGIN;
    if (bits & PGPASS_PORT && bits & COLON) bits |= SHAPE;
    // A path such as src/token.c names no value.
    if (bits & NAME && (bits & (SLASH | COLON | EQUALS | SYNTAX)) !== SLASH) bits |= SECRET_NAME;
    return bits;
  }

  /** Whether a rule could apply to a command whose words have these hints together. Stricter than `isSuspect`. */
  isWorthReading(args: readonly string[], bits: number): boolean {
    if (!isSuspect(bits)) return false;
    if (isSuspect(bits & ~(PROGRAM | USER))) return true;
    // Most commands that name curl or sudo have none of the options that take a secret.
    const text = `${args.join(' ')} `.replace(/["'\\]/g, '');
    if (bits & USER && USER_AND_PASSWORD.test(text)) return true;
    const tried: RegExp[] = [];
    for (let at = 0, step = this.steps[0] ?? 0; bits & PROGRAM && at < text.length; at++) {
      step = this.steps[(step >>> 8) + ((this.symbols[text.charCodeAt(at)] ?? 0) & 0xff)] ?? 0;
      if (!(step & PROGRAM)) continue;
      for (const option of this.options.get(step >>> 8) ?? []) {
        if (tried.includes(option)) continue;
        if (option.test(text)) return true;
        tried.push(option);
      }
    }
    return false;
  }

  private build(hints: Hint[]): Uint32Array {
    const children = [new Map<number, number>()];
    const found = [0];
    for (const [hint, bits, option] of hints) {
      let state = 0;
      for (const character of hint) {
        const symbol = (this.symbols[character.charCodeAt(0)] ?? 0) & 0xff;
        const child = children[state]?.get(symbol) ?? children.push(new Map()) - 1;
        children[state]?.set(symbol, child);
        state = child;
      }
      found[state] = (found[state] ?? 0) | bits;
      if (option) this.addOptions(state * WIDTH, [option]);
    }
    const steps = new Uint32Array((children.length + 1) * WIDTH);
    // Each state comes with the step to the longest end of its text that is also a state.
    const queue: [step: number, fallback: number][] = [[0, 0]];
    for (const [step, fallback] of queue) {
      const row = step >>> 8;
      steps.copyWithin(row, fallback >>> 8, (fallback >>> 8) + WIDTH);
      steps[row + SKIP] = step;
      for (const [symbol, child] of children[row / WIDTH] ?? []) {
        const shorter = steps[row + symbol] ?? 0;
        const next = ((child * WIDTH) << 8) | (found[child] ?? 0) | (shorter & 0xff);
        steps[row + symbol] = next;
        if (shorter & PROGRAM) this.addOptions(child * WIDTH, this.options.get(shorter >>> 8) ?? []);
        queue.push([next, shorter]);
      }
    }
    addDashes(steps);
    return steps;
  }

  private addOptions(row: number, options: RegExp[]): void {
    this.options.set(row, [...(this.options.get(row) ?? []), ...options]);
  }
}

/** Fills the column for a dash, and the last row, which is that of the state after a word's first dash. */
function addDashes(steps: Uint32Array): void {
  const [afterSpace, afterDash] = [(steps[0] ?? 0) >>> 8, steps.length - WIDTH];
  for (let row = 0; row < afterDash; row += WIDTH) steps[row + DASH] = steps[row] ?? 0;
  steps.copyWithin(afterDash, afterSpace, afterSpace + WIDTH);
  steps[afterDash + SKIP] = afterDash << 8;
  for (const [letter, bit] of [
    ['u', USER],
    ['p', DASH_P],
  ] as const) {
    const at = afterDash + ALPHABET.indexOf(letter);
    steps[at] = (steps[at] ?? 0) | bit;
  }
  for (let row = 0; row < afterDash; row += WIDTH) {
    const dash = ((steps[row] ?? 0) >>> 8) + DASH;
    if (steps[dash] === afterSpace << 8) steps[dash] = afterDash << 8;
  }
}

/** Whether a rule could apply to a text that has these hints. */
export function isSuspect(bits: number): boolean {
  const [row, login] = [SOME_PROGRAM | SOME_WORD, USER | DASH_P];
  return (bits & (SECRET_NAME | SHAPE | PROGRAM | LOGIN)) !== 0 || (bits & row) === row || (bits & login) === login;
}
