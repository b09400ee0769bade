import { setFlagsFromString } from 'node:v8';

/** Sets V8 up for a process that runs on every node. */
export function tuneEngine(): void {
  // Left alone, the heap grows to several times what is live.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
  // An event's way is many small functions, and with the usual budget half of them stay calls.
  setFlagsFromString('--max-inlined-bytecode-size-cumulative=3000');
  setFlagsFromString('--max-inlined-bytecode-size-small=100');
  // A --redact-pattern that backtracks without end is handed to V8's linear engine. That takes neither the flag i nor
  // u, so parsePattern spells out what they would mean.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
}
