import { setTimeout } from 'node:timers/promises';
import { formatCursor, sequenceOf } from '../events/cursor.js';
import { type EncodedBatch, senderOf } from './batch.js';
import type { Connection, StreamRequest } from './connection.js';
import { filtersFor, type Greeting, greet, seek } from './greeting.js';
import type { Roster, Source } from './roster.js';
import { requireTimeRanges } from './time-range.js';

/** An agent that answers this soon is simply asked for "now" or "oldest". */
const PROMPT_MS = 1000;
const PROOF_OF_LIFE_MS = 3000;
const POLL_MS = 50;
/** A stream that has had nothing for this long has nothing left in its buffers. */
const DRAINED_MS = 500;

const dateOf = (ms: number | undefined): Date | undefined => (ms === undefined ? undefined : new Date(ms));
const isTwin = (one: Source, other: Greeting): boolean => one.node === other.node && one.scope === other.scope;

/** Reads each run of an agent through one connection at a time, from the place that loses and repeats nothing. */
export class Readers {
  private readonly connections = new Map<string, Connection>();
  private readonly lives = new Map<string, number>();
  /** The runs that have sent all up to `until`. */
  readonly finished = new Set<string>();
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

  /** With pins a run outlives its agent, whose connection may never be closed. */
  dropOutlived({ run, life }: Greeting): void {
    if (this.lives.get(run) !== life) this.connections.get(run)?.close();
  }

  /** The caller advances the roster for each batch before it asks for the next. */
  async *read(connection: Connection, agent: Greeting, isFirstTry: boolean): AsyncGenerator<EncodedBatch> {
    const { roster } = this;
    const filters = filtersFor(agent, this.filters);
    const { until, compact, lowLatency } = this.filters;
    requireTimeRanges(agent.server, agent.hasTimeRanges, { since: dateOf(roster.notBeforeMs), until });
    this.connections.set(agent.run, connection);
    this.lives.set(agent.run, agent.life);
    try {
      if (!roster.get(agent.run)) await this.admit(connection, agent, isFirstTry);
      const { from, sinceMs = roster.notBeforeMs } = roster.get(agent.run) ?? {};
      const request = { ...filters, from, since: dateOf(sinceMs), until, allRuns: true, compact, lowLatency };
      // The node's clock can put the stream's beginning after `until`.
      if (until && request.since && request.since > until) request.since = until;
      for await (const batch of connection.stream(request)) {
        // Another agent has taken the address since the greeting.
        if (senderOf(batch) !== agent.run) return;
        this.takenMs.set(agent.run, Number.POSITIVE_INFINITY);
        yield batch;
        this.takenMs.set(agent.run, performance.now());
      }
      if (until && !connection.isClosed) this.finished.add(agent.run);
    } finally {
      this.lives.delete(agent.run);
      this.connections.delete(agent.run);
      this.takenMs.delete(agent.run);
    }
  }

  /** Enters a new agent in the roster, with where its stream starts. */
  private async admit(connection: Connection, agent: Greeting, isFirstTry: boolean): Promise<void> {
    const { roster } = this;
    if (isFirstTry && !roster.resumes && Date.now() - roster.sinceMs < PROMPT_MS)
      return roster.advance(agent, roster.start === 'now' ? formatCursor(agent) : 'oldest');

    const held = roster.heldBy(agent);
    if (held && !(await this.catchesUp(held.run))) return this.succeed(held, agent);
    const ended = await this.endedForerunner(agent, !connection.isLookedUp);
    const isSame = ended !== undefined && (ended.node === '' || isTwin(ended, agent));
    if (agent.earlierRuns && !ended) {
      const sinceMs = roster.start === 'now' ? Math.max(0, roster.sinceMs + (agent.skewMs ?? 0)) : undefined;
      return roster.advance(agent, 'oldest', sinceMs && Math.max(sinceMs, roster.notBeforeMs ?? 0));
    }
    // Only a clock that can be trusted may say that the newcomer was there all along, and so needs no gap.
    const maySeek = !ended || (ended.node !== '' && agent.skewMs !== undefined);
    const found = maySeek ? await seek(connection, agent, roster.sinceMs, roster.start === 'oldest') : undefined;
    // A journal may know the run, though it is too old to be listed.
    if (isSame && !found && agent.earlierRuns && ended.from !== 'oldest') return this.succeed(ended, agent);
    // One of another name or scope may have a successor of its own to come, which must get a gap too.
    if (isSame) roster.retire(ended.run, 'replaced');
    // An agent answers another run's cursor with a restart gap. Unlike "oldest", either tells of what has expired.
    return roster.advance(agent, found ?? formatCursor({ run: ended?.run ?? agent.run, sequence: 0 }));
  }

  /** The agent's journal has the rest of an ended one's events, so its stream goes on from the same place. */
  private succeed(ended: Source, agent: Greeting): void {
    this.connections.get(ended.run)?.close();
    // It may have advanced while its last batches were waited for.
    const { from, sinceMs } = this.roster.get(ended.run) ?? ended;
    this.roster.retire(ended.run, 'replaced');
    this.roster.advance(agent, from, sinceMs);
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
