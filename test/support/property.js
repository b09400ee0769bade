import fc from 'fast-check';

export { fc };

/** Checks a property with a fixed seed. FUZZ_RUNS and FUZZ_SEED search further, as `npm run soak` does. */
export function holds(...generatorsAndCheck) {
  const { FUZZ_RUNS = 200, FUZZ_SEED = 1 } = process.env;
  fc.assert(fc.property(...generatorsAndCheck), { numRuns: Number(FUZZ_RUNS), seed: Number(FUZZ_SEED) });
}

/** Text made of the given pieces, which reaches a parser's corners far more often than random text. */
export const madeOf = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 24 }).map((parts) => parts.join(''));
