import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** How long a function runs before V8 optimises it. Node 20's counts bytecode, and later ones count calls. */
const PATIENCE = process.versions.v8.startsWith('11.3.')
  ? { flag: 'interrupt-budget', usual: 67_584 }
  : { flag: 'invocation-count-for-turbofan', usual: 3000 };

/**
 * How hard V8's compiler works. An event's way is many small functions that run all day, and with the usual budget for
 * inlining half of them stay calls. The start and a scrape each make over a hundred functions hot at once, but most run
 * too briefly to repay being optimised soon, or again inside their callers.
 */
const EFFORT = {
  events: { inlined: 3000, alwaysInlined: 100, patience: 1 },
  bursts: { inlined: 100, alwaysInlined: 27, patience: 10 },
};
/** From a reading until its text has been written and what that made hot has been compiled. */
const SCRAPE_TAIL_MS = 500;

function setEffort({ inlined, alwaysInlined, patience }: typeof EFFORT.events): void {
  setFlagsFromString(`--max-inlined-bytecode-size-cumulative=${inlined}`);
  setFlagsFromString(`--max-inlined-bytecode-size-small=${alwaysInlined}`);
  setFlagsFromString(`--${PATIENCE.flag}=${patience * PATIENCE.usual}`);
}

let burstsUnderWay = 0;

function beginBurst(): void {
  if (burstsUnderWay++ === 0) setEffort(EFFORT.bursts);
}

function endBurst(): void {
  if (--burstsUnderWay === 0) setEffort(EFFORT.events);
}

/** Runs a scrape's reading as a burst. */
export async function compilingBriefly<Result>(read: () => Result | Promise<Result>): Promise<Result> {
  beginBurst();
  try {
    return await read();
  } finally {
    setTimeout(endBurst, SCRAPE_TAIL_MS).unref();
  }
}

/** Sets V8 up for a process that runs on every node, and for its start. */
export function tuneEngine(): void {
  // Left alone, the heap grows to several times what is live.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
  // The heap is small, so helper threads add more CPU time than they save in pauses.
  for (const work of ['scavenge', 'compaction', 'pointer-update']) setFlagsFromString(`--no-parallel-${work}`);
  // A --redact-pattern that backtracks without end is handed to V8's linear engine. That takes neither the flag i nor
  // u, so parsePattern spells out what they would mean.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
  beginBurst();
}

/** Ends the start and collects its garbage, which V8 may keep for minutes in a process that does little. */
export function settleEngine(): void {
  endBurst();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc()');
}
