import assert from 'node:assert/strict';
import os from 'node:os';
import { describe, test } from 'node:test';
import { scratchSizes } from '../../dist/kernel/copies.js';
import { loadUnit } from '../support/bpf-unit.js';
import { usuallyOn } from '../support/places.js';
import { fc } from '../support/property.js';

/** Enough at once for many to share a slot. */
const CALLS = 800;
const STACK_SIZE = 0x8000n;
const [FIRST, LAST] = [0, 7];

describe("in BPF, of a program's copies", () => {
  /**
   * Returns a function that has calls under way together, one on each stack, with their copies' runs shuffled. Each call
   * is the ranks that the kernel does not skip. It gives the ranks that handled each, and the stand-ins so far.
   */
  function hookOf(t) {
    const { turns } = scratchSizes(os.cpus().length, { tracepoints: 8 });
    const run = loadUnit(t, 'turns', 'take_turn', { mapSizes: { turns } });
    return (calls, seed) => {
      const runs = calls.flatMap((ranks, call) => ranks.map(() => call));
      const [order] = fc.sample(fc.shuffledSubarray(runs, { minLength: runs.length }), { seed, numRuns: 1 });
      const [left, handlers] = [structuredClone(calls), calls.map(() => [])];
      let result;
      for (const call of order) {
        const rank = left[call].shift();
        result = run({ address: 0xffffc90000003e58n + STACK_SIZE * BigInt(call), rank });
        if (result.handles) handlers[call].push(rank);
      }
      return { handlers, standIns: Number(result.stand_ins) };
    };
  }
  const callsWith = (optional, seed, complete) =>
    fc.sample(fc.subarray(optional).map(complete), { seed, numRuns: CALLS });
  const firstOfEach = (calls) => calls.map((ranks) => ranks.slice(0, 1));

  test('the first that runs handles a call, and the stand-ins are counted', usuallyOn(), (t) => {
    const pass = hookOf(t);
    let standIns = 0;
    for (const seed of [1, 2, 3]) {
      const calls = callsWith([FIRST, 1, 6], seed, (ranks) => [...ranks, LAST]);
      standIns += calls.filter(([rank]) => rank !== FIRST).length;
      assert.deepEqual(pass(calls, seed), { handlers: firstOfEach(calls), standIns });
    }
  });

  test('a skipped last one costs later calls on its stack nothing, if their first runs', usuallyOn(), (t) => {
    const pass = hookOf(t);
    for (const seed of [1, 2, 3]) {
      const calls = callsWith([1, 6, LAST], seed, (ranks) => [FIRST, ...ranks]);
      assert.deepEqual(pass(calls, seed), { handlers: firstOfEach(calls), standIns: 0 });
    }
  });

  test('whichever are skipped, no call is handled twice, and those that none handles can be told', usuallyOn(), (t) => {
    const pass = hookOf(t);
    let lateHandlers = 0;
    for (const seed of [1, 2, 3]) {
      const calls = callsWith([FIRST, 1, 6, LAST], seed, (ranks) => ranks);
      const { handlers, standIns } = pass(calls, seed);
      for (const [call, ranks] of handlers.entries()) {
        if (calls[call][0] === FIRST) assert.deepEqual(ranks, [FIRST]);
        assert.ok(ranks.length <= 1, `copies ${ranks} of ${calls[call]} handled one call`);
      }
      lateHandlers += handlers.filter(([rank]) => rank > FIRST).length;
      assert.equal(standIns, lateHandlers);
    }
  });
});
