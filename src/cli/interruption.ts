import { fstatSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

const CHECK_MS = 250;

async function watchReader(onGone: () => void): Promise<void> {
  const { fd } = process.stdout;
  const output = fstatSync(fd);
  if (!output.isFIFO() && !output.isSocket()) return;
  await setTimeout(CHECK_MS);
  const hasHungUp = (await import('../kernel/hang-up.js')).hangUpTest(fd);
  while (!hasHungUp()) await setTimeout(CHECK_MS);
  onGone();
}

/** Aborts on SIGINT or SIGTERM, or when whoever reads standard output has gone, as `head` does. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  // A signal often comes twice, to the process and to its group, and the second must not cut the ending short.
  process.on('SIGINT', abort).on('SIGTERM', abort);
  // Where FFI cannot be loaded, the next write finds out.
  watchReader(abort).catch(() => {});
  return controller.signal;
}
