import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { copiesOf, NO_COPIES, SkipCount } from '../../dist/kernel/copies.js';
import { kernelPreemption } from '../../dist/kernel/preemption.js';

describe('copies of programs', () => {
  test("preemption is read from the kernel's build and command line", () => {
    for (const [build, commandLine, expected] of [
      ['#1 SMP Debian 5.10.223-1 (2024-08-10)', 'preempt=full', 'no'],
      ['#1 SMP PREEMPT Thu Oct  5 21:02:42 UTC 2023', '', 'yes'],
      ['#1 SMP PREEMPT_RT Debian 6.12.43-1 (2025-08-27)', '', 'yes'],
      ['#1 SMP PREEMPT_DYNAMIC Debian 6.1.140-1', 'ro quiet\n', 'perhaps'],
      ['#1 SMP PREEMPT_DYNAMIC Debian 6.1.140-1', 'ro preempt=full\n', 'yes'],
      ['#1 SMP PREEMPT_DYNAMIC Debian 6.1.140-1', 'preempt=none', 'perhaps'],
    ])
      assert.equal(kernelPreemption(build, commandLine), expected, `${build} ${commandLine}`);
  });

  test('they run from the first rank to the last, however many there are', () => {
    const policy = { tracepoints: 1, functions: 3, interrupts: true };
    assert.deepEqual(copiesOf('p', 'raw_tp', 1, policy), ['p']);
    assert.deepEqual(copiesOf('p', 'raw_tp', 2, policy), ['p_copy0', 'p_copy7']);
    assert.deepEqual(copiesOf('p', 'fexit', 1, policy), ['p_copy7', 'p_copy6', 'p_copy0']);
    assert.deepEqual(copiesOf('p', 'raw_tp', 2, NO_COPIES), ['p']);
  });

  test('a call on its way to a later copy is no loss, and one that never gets there is', () => {
    const skips = new SkipCount();
    const after = (unhandled, ms, isFinal = false) => {
      skips.update(unhandled, ms, isFinal);
      return [skips.total, skips.isInDoubt];
    };
    assert.deepEqual(after(2, 0), [0, true]);
    assert.deepEqual(after(0, 1000), [0, false]);
    assert.deepEqual(after(3, 2000), [0, true]);
    assert.deepEqual(after(5, 4000), [3, true]);
    assert.deepEqual(after(4, 6000), [4, false]);
    assert.deepEqual(after(6, 6001, true), [6, false]);
  });
});
