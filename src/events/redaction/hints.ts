import { NAME_HINTS } from './names.js';
import { RULES } from './programs.js';
import { SHAPE_HINTS } from './shapes.js';
import { wordsOf } from './text.js';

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

const ALPHABET = ' abcdefghijklmnopqrstuvwxyz0123456789';
/** Quotes and backslashes leave the state as it is, since they can stand anywhere in a word. */
const SKIP = ALPHABET.length;
const WIDTH = SKIP + 1;
const SIGNS: [characters: string, bits: number][] = [
  ['@', AT],
  [':', COLON],
  ['=', EQUALS],
  ['/', SLASH],
  [' \t\n;|&<>`(', SYNTAX],
  ['"\'\\', SYNTAX | SKIP],
];

/** A short name is a hint only as a word. A longer one may follow an option's letter or an escape, as in -cmysql. */
function asWord(name: string): string {
  return `${name.length < 4 || name.startsWith('pt-') ? ' ' : ''}${name.endsWith('*') ? name.slice(0, -1) : `${name} `}`;
}

function programHints(): [string, number][] {
  return RULES.filter((rule) => rule.secret || rule.attached || rule.partly || rule.operands || rule.stdin).flatMap(
    ({ programs, when }): [string, number][] => {
      const choices = wordsOf(wordsOf(when)[0]?.replaceAll('|', ' '));
      const hint = (names: string[], bits: number) => names.map((name): [string, number] => [asWord(name), bits]);
      if (programs === '*') return hint(choices, PROGRAM);
      if (choices.length === 0 || choices[0]?.startsWith('-')) return hint(wordsOf(programs), PROGRAM);
      return [...hint(wordsOf(programs), SOME_PROGRAM), ...hint(choices, SOME_WORD)];
    },
  );
}

/**
 * Tells in one step for each character whether any rule could apply, so that most commands are never parsed. It is an
 * Aho-Corasick automaton over the words of the tables, which ignores case and takes all punctuation for a space.
 */
export class Hints {
  /** For each ASCII character, its symbol and its sign. */
  private readonly symbols = new Uint16Array(128);
  /** For a state's row and a symbol, the next state's row, shifted left past the hints that it finds. */
  private readonly steps: Uint32Array;

  constructor() {
    for (let code = 0; code < 128; code++)
      this.symbols[code] = Math.max(0, ALPHABET.indexOf(String.fromCharCode(code).toLowerCase()));
    for (const [characters, bits] of SIGNS) for (const sign of characters) this.symbols[sign.charCodeAt(0)] = bits;
    this.steps = this.build([
      ...NAME_HINTS.map((hint): [string, number] => [hint, NAME]),
      ...SHAPE_HINTS.map((hint): [string, number] => [hint, SHAPE]),
      ...programHints(),
      ...[' u ', ' user ', ' username '].map((hint): [string, number] => [hint, USER]),
      [' p ', DASH_P],
      [' uroot ', PROGRAM],
    ]);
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
    // A path such as src/token.c names no value.
    if (bits & NAME && (bits & (SLASH | COLON | EQUALS | SYNTAX)) !== SLASH) bits |= SECRET_NAME;
    return bits;
  }

  private build(hints: [string, number][]): Uint32Array {
    const children = [new Map<number, number>()];
    const found = [0];
    for (const [hint, bits] of hints) {
      let state = 0;
      for (const character of hint) {
        const symbol = (this.symbols[character.charCodeAt(0)] ?? 0) & 0xff;
        const child = children[state]?.get(symbol) ?? children.push(new Map()) - 1;
        children[state]?.set(symbol, child);
        state = child;
      }
      found[state] = (found[state] ?? 0) | bits;
    }
    const steps = new Uint32Array(children.length * WIDTH);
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
        queue.push([next, shorter]);
      }
    }
    return steps;
  }
}

/** Whether a rule could apply to a text, or to a command whose words have these hints together. */
export function isSuspect(bits: number): boolean {
  const [row, login] = [SOME_PROGRAM | SOME_WORD, USER | DASH_P];
  return (bits & (SECRET_NAME | SHAPE | PROGRAM | LOGIN)) !== 0 || (bits & row) === row || (bits & login) === login;
}
