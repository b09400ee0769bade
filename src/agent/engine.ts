import { setFlagsFromString } from 'node:v8';

/**
 * The bytecode that V8 may inline into one function, and the size of a function that it always inlines. An event's way
 * is many small functions, and with the usual budget half of them stay calls. A scrape makes over a hundred functions
 * hot at once, but runs too seldom to repay compiling each again inside its callers.
 */
const INLINING = { events: { cumulative: 3000, small: 100 }, scrapes: { cumulative: 100, small: 27 } };
/** From a reading until its text has been written and what that made hot has been compiled. */
const SCRAPE_TAIL_MS = 500;

function setInlining(budgets: Record<string, number>): void {
  for (const [kind, size] of Object.entries(budgets)) setFlagsFromString(`--max-inlined-bytecode-size-${kind}=${size}`);
}

let scrapesUnderWay = 0;

/** Runs a scrape's reading with the scrapes' budget for inlining. */
export async function compilingBriefly<Result>(read: () => Result | Promise<Result>): Promise<Result> {
  if (scrapesUnderWay++ === 0) setInlining(INLINING.scrapes);
  try {
    return await read();
  } finally {
    setTimeout(() => --scrapesUnderWay === 0 && setInlining(INLINING.events), SCRAPE_TAIL_MS).unref();
  }
}

/** Sets V8 up for a process that runs on every node. */
export function tuneEngine(): void {
  // Left alone, the heap grows to several times what is live.
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--heap-growing-percent=30');
  setInlining(INLINING.events);
  // The heap is small, so helper threads add more CPU time than they save in pauses.
  for (const work of ['scavenge', 'compaction', 'pointer-update']) setFlagsFromString(`--no-parallel-${work}`);
  // A --redact-pattern that backtracks without end is handed to V8's linear engine. That takes neither the flag i nor
  // u, so parsePattern spells out what they would mean.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
}
