import { UsageError } from '../common/errors.js';
import { parseCursor, sequenceOf } from '../events/cursor.js';
import type { Greeting } from './greeting.js';

/** One run of one agent, and how far it has been read. That can be a place in an earlier run, in its journal. */
export interface Source {
  run: string;
  /** Empty while only a cursor is known. */
  node: string;
  scope: string;
  /** Where it last answered. */
  server: string;
  /** What to ask it for next. */
  from: string;
  /** By the node's clock, while its journal is being searched for the moment when the stream began. */
  sinceMs?: number | undefined;
  /** When it was last heard from, by this machine's clock. */
  seenMs: number;
  /** "gone" has been reported. "replaced" has a successor, which began with a gap if one was due. */
  state: 'live' | 'gone' | 'replaced';
}

interface Stored {
  version: number;
  start: 'now' | 'oldest';
  sinceMs: number;
  notBeforeMs?: number | undefined;
  sources: Source[];
}

const VERSION = 1;
/** Of those that are gone or replaced. */
const MOST_REMEMBERED = 1000;

const isTime = (ms: unknown): boolean => typeof ms === 'number' && new Date(ms).getTime() >= 0;

function isSource(source: Partial<Source> | null): boolean {
  const { run, node, scope, server, from, seenMs, sinceMs = 0, state = '' } = source ?? {};
  return (
    [run, node, scope, server, from].every((field) => typeof field === 'string') &&
    parseCursor(`${run}-0`) !== undefined &&
    (from === 'oldest' || parseCursor(from ?? '') !== undefined) &&
    Number.isFinite(seenMs) &&
    isTime(sinceMs) &&
    ['live', 'gone', 'replaced'].includes(state)
  );
}

/** Throws UsageError. */
function parsePosition(text: string): Stored {
  let stored: Partial<Stored> | null = null;
  try {
    stored = JSON.parse(text);
  } catch {
    // It is refused below, like any other text that is no position.
  }
  const { version, start = '', sinceMs, notBeforeMs = 0, sources } = stored ?? {};
  if (typeof version === 'number' && version > VERSION)
    throw new UsageError(`the position has version ${version}, and this release reads only ${VERSION}`);
  const hasHead = version === VERSION && ['now', 'oldest'].includes(start) && Number.isFinite(sinceMs);
  if (hasHead && isTime(notBeforeMs) && Array.isArray(sources) && sources.every(isSource)) return stored as Stored;
  throw new UsageError('expected now, oldest, a cursor or a whole position');
}

/** The agents that a reader of a cluster has met. Its text is the position. */
export class Roster {
  /** Where the very first stream began, and when. It holds for each agent that is met later. */
  readonly start: 'now' | 'oldest' = 'now';
  readonly sinceMs = Date.now();
  /** The `since` of the very first stream. A position keeps it, as "an hour ago" means another time at each start. */
  readonly notBeforeMs: number | undefined;
  /** Whether it goes on from a cursor or a position. */
  readonly resumes: boolean;
  /** Each with its JSON, so that a batch costs no more than joining them. */
  private readonly entries = new Map<string, { source: Readonly<Source>; json: string }>();

  /** Throws UsageError. */
  constructor(typed = '', since?: Date) {
    const given = typed.trim() || 'now';
    const from = given === 'now' && since ? 'oldest' : given;
    this.notBeforeMs = since?.getTime();
    this.resumes = from !== 'now' && from !== 'oldest';
    const run = parseCursor(from)?.run;
    if (run) this.put({ run, node: '', scope: '', server: '', from, seenMs: 0, state: 'live' });
    else if (from === 'oldest') this.start = from;
    else if (this.resumes) {
      const stored = parsePosition(from);
      ({ start: this.start, sinceMs: this.sinceMs, notBeforeMs: this.notBeforeMs } = stored);
      for (const source of stored.sources) this.put(source);
    }
  }

  get position(): string {
    const sources = Array.from(this.entries.values(), ({ json }) => json).join();
    const notBefore = this.notBeforeMs === undefined ? '' : `"notBeforeMs":${this.notBeforeMs},`;
    return `{"version":${VERSION},"start":"${this.start}","sinceMs":${this.sinceMs},${notBefore}"sources":[${sources}]}`;
  }

  get sources(): Readonly<Source>[] {
    return Array.from(this.entries.values(), ({ source }) => source);
  }

  get(run: string): Readonly<Source> | undefined {
    return this.entries.get(run)?.source;
  }

  advance({ run, node, scope, server, sequence }: Greeting, from: string, searched = this.get(run)?.sinceMs): void {
    const isFound = searched === undefined || (from.startsWith(run) && sequenceOf(from) >= sequence);
    this.put({
      run,
      node,
      scope,
      server,
      from,
      sinceMs: isFound ? undefined : searched,
      seenMs: Date.now(),
      state: 'live',
    });
  }

  /** The source whose journal an agent has taken over, the latest if there are several. */
  heldBy({ earlierRuns = [] }: Greeting): Readonly<Source> | undefined {
    const held = earlierRuns.map((run) => this.get(run));
    return held.findLast((source) => source !== undefined && source.state !== 'replaced');
  }

  /**
   * Those that a new agent may have taken over from, likeliest first. One of another scope must have ended before. At
   * a fixed address the name may differ, as a container's host name does at each start.
   */
  forerunnersOf({ node, scope, server, startedMs }: Greeting, isFixed: boolean): Readonly<Source>[] {
    const rank = (source: Source): number =>
      4 * Number(source.node === node) + 2 * Number(source.scope === scope) + Number(source.server === server);
    return this.sources
      .filter((source) => source.state !== 'replaced')
      .filter((source) => source.node === node || source.node === '' || (isFixed && source.server === server))
      .filter((source) => source.scope === scope || source.server === server || source.seenMs < startedMs)
      .sort((a, b) => rank(b) - rank(a));
  }

  /** It is remembered for a while, since an agent that was only cut off can come back. */
  retire(run: string, state: 'gone' | 'replaced'): void {
    const source = this.get(run);
    if (source) this.put({ ...source, state });
    const retired = this.sources.filter((other) => other.state !== 'live');
    if (retired.length <= MOST_REMEMBERED) return;
    retired.sort((a, b) => Number(a.state === 'gone') - Number(b.state === 'gone') || a.seenMs - b.seenMs);
    for (const oldest of retired.slice(0, -MOST_REMEMBERED)) this.entries.delete(oldest.run);
  }

  private put(source: Source): void {
    this.entries.set(source.run, { source, json: JSON.stringify(source) });
  }
}
