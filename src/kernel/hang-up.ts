import { bind } from './libc.js';

const POLLERR = 8;
const POLLHUP = 16;

/** Returns a test of whether a pipe or socket has lost its reader. Node can learn that only by writing to it. */
export function hangUpTest(descriptor: number): () => boolean {
  const libc = bind<{ poll(entries: Int32Array, count: number, timeoutMs: number): number }>(null, {
    poll: 'int(void *, unsigned long, int)',
  });
  // A struct pollfd that asks for no event: these two are reported anyway.
  const entry = new Int32Array([descriptor, 0]);
  const returned = new Int16Array(entry.buffer, 6, 1);
  return () => libc.poll(entry, 1, 0) > 0 && ((returned[0] ?? 0) & (POLLERR | POLLHUP)) !== 0;
}
