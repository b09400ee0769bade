import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readArguments } from '../../bench/arguments.js';

const read = (line) => readArguments(line.split(' ').filter(Boolean), ['idle', 'latency']);

test('the benchmarks are all run unless some are named, and a mistyped argument is named before any runs', () => {
  assert.deepEqual([read('').names, read('latency').names], [['idle', 'latency'], ['latency']]);
  assert.equal(read('--rounds 19').rounds, 19);
  for (const [line, cause] of [
    ['latncy', /no benchmark "latncy"; choose from idle, latency/],
    ['--rounds abc', /--rounds takes a whole number from 1, not "abc"/],
    ['--rounds=0', /not "0"/],
    ['--rounds 2.5', /not "2.5"/],
    ['--bogus', /--bogus/],
    ['--cadvisor /nonexistent', /--cadvisor: there is no file \/nonexistent/],
    ['--baseline /', /--baseline: there is no file \/dist\/bin\/cgwatch.js/],
  ])
    assert.throws(() => read(line), cause);
});
