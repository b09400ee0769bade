import { setTimeout } from 'node:timers/promises';
import { formatCursor, parseCursor, sequenceOf } from '../events/cursor.js';
import type { EncodedBatch } from './batch.js';
import type { Connection, StreamRequest } from './connection.js';
import { filtersFor, type Greeting, greet, seek } from './greeting.js';
import type { Roster, Source } from './roster.js';

/** An agent that answers this soon is simply asked for "now" or "oldest". */
const PROMPT_MS = 1000;
const PROOF_OF_LIFE_MS = 3000;
const POLL_MS = 50;
/** A stream that has had nothing for this long has nothing left in its buffers. */
const DRAINED_MS = 500;

const isTwin = (one: Source, other: Greeting): boolean => one.node === other.node && one.scope === other.scope;

/** Reads each run of an agent through one connection at a time, from the place that loses and repeats nothing. */
export class Readers {
  private readonly connections = new Map<string, Connection>();
  /** When each stream's last batch was taken. Infinity while one waits. */
  private readonly takenMs = new Map<string, number>();

  constructor(
    private readonly roster: Roster,
    private readonly filters: StreamRequest,
    private readonly onOverlap: (newcomer: Greeting, other: Source) => void,
  ) {}

  has(run: string): boolean {
    return this.connections.has(run);
  }

  /** The caller advances the roster for each batch before it asks for the next. */
  async *read(connection: Connection, agent: Greeting, isFirstTry: boolean): AsyncGenerator<EncodedBatch> {
    const { roster } = this;
    const filters = filtersFor(agent, this.filters);
    this.connections.set(agent.run, connection);
    try {
      const from = roster.get(agent.run)?.from ?? (await this.admit(connection, agent, isFirstTry));
      for await (const batch of connection.stream({ ...filters, from })) {
        // Another agent has taken the address since the greeting.
        if (parseCursor(batch.cursor)?.run !== agent.run) return;
        this.takenMs.set(agent.run, Number.POSITIVE_INFINITY);
        yield batch;
        this.takenMs.set(agent.run, performance.now());
      }
    } finally {
      this.connections.delete(agent.run);
      this.takenMs.delete(agent.run);
    }
  }

  /** Enters a new agent in the roster, and returns where its stream starts. */
  private async admit(connection: Connection, agent: Greeting, isFirstTry: boolean): Promise<string> {
    const { roster } = this;
    const enter = (from: string): string => {
      roster.advance(agent, from);
      return from;
    };
    if (isFirstTry && !roster.resumes && Date.now() - roster.sinceMs < PROMPT_MS)
      return enter(roster.start === 'now' ? formatCursor(agent) : 'oldest');

    const ended = await this.endedForerunner(agent, !connection.isLookedUp);
    // Only a clock that can be trusted may say that the newcomer was there all along, and so needs no gap.
    const maySeek = !ended || (ended.node !== '' && agent.skewMs !== undefined);
    const found = maySeek ? await seek(connection, agent, roster.sinceMs, roster.start === 'oldest') : undefined;
    // One of another name or scope may have a successor of its own to come, which must get a gap too.
    if (ended && (ended.node === '' || isTwin(ended, agent))) roster.retire(ended.run, 'replaced');
    // An agent answers another run's cursor with a restart gap. Unlike "oldest", either tells of what has expired.
    return enter(found ?? formatCursor({ run: ended?.run ?? agent.run, sequence: 0 }));
  }

  private async endedForerunner(agent: Greeting, isFixed: boolean): Promise<Source | undefined> {
    const forerunners = this.roster.forerunnersOf(agent, isFixed);
    const alive = await Promise.all(forerunners.map(({ run }) => this.catchesUp(run)));
    const twin = forerunners.find((other, index) => alive[index] && isTwin(other, agent));
    if (twin) this.onOverlap(agent, twin);
    return forerunners.find((_, index) => !alive[index]);
  }

  /** Whether a run gets read up to this moment. An open connection proves nothing: a dead node does not close it. */
  private async catchesUp(run: string): Promise<boolean> {
    const connection = this.connections.get(run);
    const head = connection && (await greet(connection, PROOF_OF_LIFE_MS).catch(() => undefined));
    if (head?.run !== run) {
      // What it sent before it ended goes ahead of its successor's gap.
      while (performance.now() - DRAINED_MS < (this.takenMs.get(run) ?? -DRAINED_MS)) await setTimeout(POLL_MS);
      return false;
    }
    const isRead = (): boolean => {
      const from = this.roster.get(run)?.from ?? '';
      return from.startsWith(run) && sequenceOf(from) >= head.sequence;
    };
    while (!isRead() && this.connections.get(run) === connection) await setTimeout(POLL_MS);
    return isRead();
  }
}
