import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { cleanRanges } from '../../dist/kernel/clean-pages.js';
import { fc, holds } from '../support/property.js';

describe('the pages that may be unmapped', () => {
  const mapping = fc.record({
    mode: fc.constantFrom('r-xp', 'r--p', 'rw-p', 'rwxp', 'r--s', '---p'),
    source: fc.constantFrom(
      '812  /usr/bin/node',
      '9  /lib/a b.so (deleted)',
      '0 ',
      '0  [vdso]',
      '71  anon_inode:bpf-map',
    ),
    anonymous: fc.constantFrom(0, 0, 0, 4, 40),
    swap: fc.constantFrom(0, 0, 0, 10),
  });

  test('are only those that their files can give back', () => {
    holds(fc.array(mapping), (mappings) => {
      const startOf = (index) => 0x7f12_0000_0000n + BigInt(index) * 0x3000n;
      const smaps = mappings.map(
        ({ mode, source, anonymous, swap }, index) =>
          `${startOf(index).toString(16)}-${(startOf(index) + 0x2000n).toString(16)} ${mode} 00001000 fe:00 ${source}\n` +
          `Rss:    8 kB\nAnonymous:    ${anonymous} kB\nSwap:    ${swap} kB\nSwapPss:    0 kB\nVmFlags: rd mr\n`,
      );
      const expected = mappings.flatMap(({ mode, source, anonymous, swap }, index) =>
        ['r-xp', 'r--p'].includes(mode) && source.includes(' /') && anonymous + swap === 0
          ? [[startOf(index), 0x2000n]]
          : [],
      );
      assert.deepEqual(cleanRanges(smaps.join('')), expected);
    });
  });
});
