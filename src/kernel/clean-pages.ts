import { readFileSync } from 'node:fs';
import { bind } from './libc.js';

const DONT_NEED = 4;
/** A private mapping of a file that cannot be written, and the lines about it. */
const READ_ONLY_FILE = /^([0-9a-f]+)-([0-9a-f]+) r-.p \S+ \S+ [1-9]\d* +\/.*\n((?:[A-Z].*\n)+)/gm;

/**
 * The ranges in the text of /proc/PID/smaps that hold nothing but what their files do. One that was written before it
 * was protected, as by the dynamic linker or a debugger, has pages of its own.
 */
export function cleanRanges(smaps: string): [start: bigint, size: bigint][] {
  return [...smaps.matchAll(READ_ONLY_FILE)]
    .filter(([, , , details = '']) => /^Anonymous: +0 kB$/m.test(details) && /^Swap: +0 kB$/m.test(details))
    .map(([, start, end]) => [BigInt(`0x${start}`), BigInt(`0x${end}`) - BigInt(`0x${start}`)]);
}

/**
 * Unmaps the pages of Node and its libraries, most of which only the start has needed. They stay in the page cache for
 * as long as the kernel has no better use for it, and those that are needed again come back by themselves.
 */
export function unmapCleanPages(): void {
  try {
    const { madvise } = bind<{ madvise(start: bigint, size: bigint, advice: number): number }>(null, {
      madvise: 'int(uintptr_t, size_t, int)',
    });
    for (const [start, size] of cleanRanges(readFileSync('/proc/self/smaps', 'latin1')))
      madvise(start, size, DONT_NEED);
  } catch {
    // A kernel may be built without that file.
  }
}
