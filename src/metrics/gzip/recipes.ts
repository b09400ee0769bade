import { prepare } from './checksum.js';
import { distanceCode, LENGTH_CODES, LONGEST_MATCH, SYMBOL_CODES } from './codes.js';

export const LONGEST_ROW = 4096;
/** A shorter match takes more bits than as many hexadecimal digits do. */
const WORTHWHILE = 5;
/** A row follows different rows in metrics that only some have. */
const MOST_RECIPES = 4;
const HASH_BITS = 10;

/**
 * A row's labels, compressed against those of the line before. After the head come steps. One that starts with a positive
 * number has that many coded bits, 32 in each number that follows. A negative one is the length of a match in the line
 * before, and the next number says how much further right it is in this line.
 */
export type Recipe = readonly number[];
/** The head has the labels' length and checksum, and the serial number of the row before. */
export const [LENGTH, CHECKSUM, BEFORE, STEPS] = [0, 1, 2, 3];

/** The row before, and then the one that is being coded. */
const text = new Uint8Array(2 * LONGEST_ROW);
const view = new DataView(text.buffer);
/** By the hash of four bytes, the place after the one where they last began. */
const places = new Uint16Array(1 << HASH_BITS);
const GOLDEN = 0x9e3779b1 | 0;

function indexText(end: number): void {
  places.fill(0);
  for (let at = end - WORTHWHILE; at >= 0; at--)
    places[Math.imul(view.getInt32(at, true), GOLDEN) >>> (32 - HASH_BITS)] = at + 1;
}

/** Adds to the step of coded bits that starts at `step`, or starts one if that is the end. */
function addCode(recipe: number[], step: number, code: number): void {
  if (step === recipe.length) recipe.push(0);
  const count = recipe[step] as number;
  const used = count & 31;
  if (used === 0) recipe.push(0);
  const last = recipe.length - 1;
  recipe[last] = (recipe[last] as number) | ((code >> 5) << used);
  if (used + (code & 31) > 32) recipe.push((code >> 5) >> (32 - used));
  recipe[step] = count + (code & 31);
}

function addSteps(recipe: number[], start: number, end: number): void {
  for (let at = start, step = STEPS; at < end; ) {
    let from = -1;
    let length = 0;
    if (at + WORTHWHILE <= end) {
      const slot = Math.imul(view.getInt32(at, true), GOLDEN) >>> (32 - HASH_BITS);
      from = (places[slot] as number) - 1;
      places[slot] = at + 1;
    }
    if (from >= 0) {
      const most = Math.min(end - at, from < start ? start - from : LONGEST_MATCH);
      while (length < most && text[from + length] === text[at + length]) length++;
    }
    if (length < WORTHWHILE) {
      addCode(recipe, step, SYMBOL_CODES[text[at++] as number] as number);
      continue;
    }
    if (from < start) step = recipe.push(-length, at - start - from);
    else {
      addCode(recipe, step, LENGTH_CODES[length] as number);
      addCode(recipe, step, distanceCode(at - from));
    }
    at += length;
  }
}

interface Known {
  /** Recipes name the row before by this, since a reference would keep a chain of ended rows alive. */
  serial: number;
  /** The newest first. */
  recipes: Recipe[];
}

const known = new WeakMap<Uint8Array, Known>();
let serials = 0;

function knownOf(row: Uint8Array): Known {
  let entry = known.get(row);
  if (!entry) {
    entry = { serial: ++serials, recipes: [] };
    known.set(row, entry);
  }
  return entry;
}

/** Each row has from one to LONGEST_ROW bytes, which never change: new labels are new bytes, so no recipe goes stale. */
export function recipeOf(row: Uint8Array, before: Uint8Array | undefined): Recipe {
  const entry = knownOf(row);
  const serial = before ? knownOf(before).serial : 0;
  const { recipes } = entry;
  for (let index = 0; index < recipes.length; index++) {
    const recipe = recipes[index] as Recipe;
    if (recipe[BEFORE] === serial) return recipe;
  }
  const start = before ? before.length : 0;
  if (before) text.set(before);
  text.set(row, start);
  indexText(start);
  const draft = [row.length, prepare(row), serial];
  addSteps(draft, start, start + row.length);
  // A copy has no room to spare.
  const recipe = draft.slice();
  entry.recipes = [recipe as Recipe].concat(recipes.slice(0, MOST_RECIPES - 1));
  return recipe;
}
