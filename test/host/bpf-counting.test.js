import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { loadUnit } from '../support/bpf-unit.js';
import { usuallyOn } from '../support/places.js';
import { fc, holds } from '../support/property.js';

const SECOND = 10n ** 9n;

test('in BPF, a time falls in the first bucket whose bound it does not exceed', usuallyOn(), (t) => {
  const choose = loadUnit(t, 'counting', 'choose_bucket');
  const bucketOf = (value, bounds) => choose({ value, bounds: BigUint64Array.from(bounds) }).bucket;
  const tens = [10n, 20n, 30n, 40n, 50n, 60n];
  assert.deepEqual(
    [0n, 10n, 11n, 60n, 61n, 2n ** 32n, 2n ** 63n - 1n].map((value) => bucketOf(value, tens)),
    [0, 0, 1, 5, 6, 6, 6],
  );
  const time = fc.bigInt(1n, 2n ** 62n);
  holds(fc.uniqueArray(time, { minLength: 6, maxLength: 6 }), fc.nat(5), fc.bigInt(-1n, 1n), (bounds, near, step) => {
    bounds.sort((a, b) => Number(a - b));
    const value = bounds[near] + step;
    assert.equal(bucketOf(value, bounds), bounds.filter((bound) => bound < value).length);
  });
});

describe('in BPF, the rate limit', () => {
  /** Returns a function that offers one cgroup's events at the given times, and says which were admitted. */
  function limitOf(t, rate) {
    const offer = loadUnit(t, 'counting', 'limit_rate', { constants: { event_interval_ns: Math.floor(1e9 / rate) } });
    return (times) => {
      let counts = Buffer.alloc(0);
      return times.map((now) => {
        const result = offer({ now, counts });
        counts = result.counts;
        return result.admitted === 1;
      });
    };
  }

  test("lets a second's worth through at once, from boot on, and no more after a long rest", usuallyOn(), (t) => {
    for (const rate of [1, 7, 50]) {
      const admit = limitOf(t, rate);
      const bursts = [1n, 86_400n * SECOND].flatMap((now) => Array(rate + 2).fill(now));
      const expected = [...Array(rate).fill(true), false, false];
      assert.deepEqual(admit(bursts), [...expected, ...expected]);
    }
  });

  test('admits what a token bucket does', usuallyOn(), (t) => {
    const RATE = 4n;
    const admit = limitOf(t, Number(RATE));
    const pause = fc.oneof(fc.constantFrom(0n, 0n, 1n, SECOND / RATE - 1n, SECOND / RATE), fc.bigInt(0n, SECOND / 2n));
    holds(fc.array(pause, { minLength: 6, maxLength: 12 }), (pauses) => {
      // In billionths of a token.
      let [now, tokens] = [SECOND, RATE * SECOND];
      const [times, expected] = [[], []];
      for (const length of pauses) {
        now += length;
        tokens += RATE * length;
        if (tokens > RATE * SECOND) tokens = RATE * SECOND;
        times.push(now);
        expected.push(tokens >= SECOND);
        if (tokens >= SECOND) tokens -= SECOND;
      }
      assert.deepEqual(admit(times), expected);
    });
  });
});
