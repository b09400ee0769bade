import { bind } from './libc.js';

/**
 * libbpf allocates and frees megabytes for each object. Until `trim`, glibc reuses them, which saves most of a start's
 * page faults; from then on it gives such blocks back. Other C libraries lack these calls and do not need them.
 */
export function tuneAllocator(): { trim(): void } {
  try {
    const glibc = bind<{ mallopt(option: number, value: number): number; malloc_trim(keep: number): number }>(null, {
      mallopt: 'int(int, int)',
      malloc_trim: 'int(size_t)',
    });
    const [trimThreshold, mapThreshold, mostArenas] = [-1, -3, -8];
    const keepUpTo = (blockKibibytes: number, totalKibibytes: number): void => {
      glibc.mallopt(mapThreshold, blockKibibytes * 1024);
      glibc.mallopt(trimThreshold, totalKibibytes * 1024);
    };
    glibc.mallopt(mostArenas, 2);
    keepUpTo(16_384, 65_536);
    return {
      trim() {
        keepUpTo(2048, 128);
        glibc.malloc_trim(0);
      },
    };
  } catch {
    return { trim() {} };
  }
}
