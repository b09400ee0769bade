import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { type Address, formatAddress } from '../common/address.js';
import { messageOf, UsageError, UserError } from '../common/errors.js';
import { printable } from '../common/text.js';
import { parseCursor } from '../events/cursor.js';
import { AgentError } from './agent-error.js';
import type { EncodedBatch } from './batch.js';
import type { CheckedTls } from './client-tls.js';
import type { ClusterEventOptions, EncodedClusterBatch, Notice } from './cluster-types.js';
import { Connection, nextDelay } from './connection.js';
import { type Endpoint, resolveEndpoints } from './endpoints.js';
import { type Greeting, greet } from './greeting.js';
import { Readers } from './readers.js';
import { Roster } from './roster.js';
import { NoTimeRanges } from './time-range.js';

export interface Cluster {
  addresses: Address[];
  tls: CheckedTls | undefined;
  serverName: string | undefined;
  lookupMs: number;
}

/** An address that is being tried or read. */
interface Link {
  endpoint: Endpoint;
  /** Whether a name still leads to it. If not, it is kept only for as long as its stream lasts. */
  listed: boolean;
  /** The last agent to answer there. */
  agent?: Greeting;
  /** What has been reported of the present outage: that nobody answers, or also that somebody refuses. */
  outage?: 'silent' | 'refused' | undefined;
  /** When that began. */
  outageMs?: number;
  /** Its agent has sent all up to `until`. */
  isFinished?: boolean;
}

const GREETING_MS = 20_000;
/** After a lost connection, a successor is looked for this often for this long. */
const EAGER = { everyMs: 2000, forMs: 60_000 };
/** Once `until` has passed, an address that fails is tried for this long. */
const LAST_CHANCE_MS = 10_000;

/** Follows every agent that the addresses stand for, as they come and go. Each holds one batch until it is taken. */
export class Merge {
  private readonly roster: Roster;
  private readonly readers: Readers;
  private readonly links = new Map<string, Link>();
  /** What each address stood for when it could last be resolved, and whether it can be now. */
  private readonly lookups: { address: Address; endpoints: Endpoint[]; failing: boolean }[];
  private readonly waiting: { agent: Greeting; batch: EncodedBatch; taken(): void }[] = [];
  private readonly stop = new AbortController();
  private wake = (): void => {};
  private fatal: unknown;
  private mayRetry: boolean;
  private readonly startMs = Date.now();
  private lastLossMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly cluster: Cluster,
    private readonly options: ClusterEventOptions,
  ) {
    this.roster = new Roster(options.from, options.since);
    this.readers = new Readers(this.roster, options, ({ node, server }, other) => {
      const message = `node ${node} has agents at ${other.server} and ${server}; what both see comes twice`;
      this.tell({ kind: 'overlap', server, node, message });
    });
    this.lookups = cluster.addresses.map((address) => ({ address, endpoints: [], failing: false }));
    this.mayRetry = options.waitForAgent === true;
    setMaxListeners(0, this.stop.signal);
  }

  async *batches(): AsyncGenerator<EncodedClusterBatch> {
    const { signal } = this.options;
    const onAbort = (): void => this.wake();
    signal?.addEventListener('abort', onAbort);
    try {
      if (!signal?.aborted) this.watchNames().catch(this.fail);
      while (!signal?.aborted) {
        if (this.fatal) throw this.fatal;
        const next = this.waiting.shift();
        if (!next && this.isFinished()) return;
        if (!next) await new Promise<void>((resolve) => (this.wake = resolve));
        else {
          this.roster.advance(next.agent, next.batch.cursor);
          next.taken();
          yield { ...next.batch, node: next.agent.node, position: this.roster.position };
        }
      }
    } finally {
      signal?.removeEventListener('abort', onAbort);
      this.stop.abort();
      for (const { taken } of this.waiting.splice(0)) taken();
    }
  }

  private async watchNames(): Promise<void> {
    const { lookupMs } = this.cluster;
    for (let isFirst = true; !this.stop.signal.aborted; isFirst = false) {
      await this.lookUp(isFirst);
      const start = performance.now();
      const isDue = (now: number): boolean => now - start >= lookupMs || now - this.lastLossMs < EAGER.forMs;
      do await this.sleep(Math.min(lookupMs, EAGER.everyMs));
      while (!isDue(performance.now()) && !this.stop.signal.aborted);
      this.reportGone();
      this.wake();
    }
  }

  private async lookUp(isFirst: boolean): Promise<void> {
    const errors: unknown[] = [];
    const resolving = this.lookups.map(async (lookup) => {
      try {
        lookup.endpoints = await resolveEndpoints(lookup.address, this.cluster.serverName);
        lookup.failing = false;
      } catch (error) {
        if (!lookup.failing) errors.push(error);
        lookup.failing = true;
      }
    });
    await Promise.all(resolving);
    const listed = new Map(this.lookups.flatMap(({ endpoints }) => endpoints.map((each) => [each.server, each])));
    if (listed.size === 0 && !this.mayRetry) throw errors[0];
    if (isFirst && listed.size > 1 && parseCursor(this.options.from?.trim() ?? ''))
      throw new UsageError('a cursor belongs to one agent, and there are several addresses; go on from a position');
    for (const error of errors) this.tell({ kind: 'unresolved', message: `${messageOf(error)}; retrying` });
    for (const [server, link] of this.links) link.listed = listed.has(server);
    for (const [server, endpoint] of listed)
      if (!this.links.has(server)) this.follow({ endpoint, listed: true }, isFirst).catch(this.fail);
  }

  private async follow(link: Link, isFirst: boolean): Promise<void> {
    const { signal } = this.stop;
    const { server } = link.endpoint;
    this.links.set(server, link);
    for (let delay = 0, isFirstTry = isFirst; link.listed && !signal.aborted; isFirstTry = false) {
      const connection = new Connection(link.endpoint, this.cluster.tls, link.agent !== undefined);
      signal.addEventListener('abort', connection.close);
      try {
        await this.attempt(link, connection, isFirstTry);
      } catch (error) {
        const isFinal =
          error instanceof AgentError && (error.code === status.INVALID_ARGUMENT || error instanceof NoTimeRanges);
        if (!(error instanceof AgentError) || isFinal) throw error;
        if (!link.outage) delay = 0;
        this.reportOutage(link, error);
      } finally {
        signal.removeEventListener('abort', connection.close);
        connection.close();
      }
      link.isFinished = link.agent !== undefined && this.readers.finished.has(link.agent.run);
      if (link.isFinished) return this.wake();
      delay = nextDelay(delay);
      await this.sleep(delay);
    }
    this.links.delete(server);
    if (!link.agent) this.tell({ kind: 'gone', server, message: `${server} is gone, and was never read` });
  }

  private async attempt(link: Link, connection: Connection, isFirstTry: boolean): Promise<void> {
    const agent = await greet(connection, GREETING_MS);
    this.readers.dropOutlived(agent);
    if (this.readers.has(agent.run) || this.readers.finished.has(agent.run)) {
      // A second address of one agent stands by. It is asked again now and then, as it may pass to another.
      link.agent = agent;
      if (this.mayRetry) link.outage = undefined;
      connection.close();
      const end = performance.now() + this.cluster.lookupMs;
      while (this.readers.has(agent.run) && performance.now() < end && !this.stop.signal.aborted) await this.sleep(250);
      return;
    }
    for await (const batch of this.readers.read(connection, agent, isFirstTry)) {
      if (this.stop.signal.aborted) return;
      link.agent = agent;
      link.outage = undefined;
      this.mayRetry = true;
      await new Promise<void>((taken) => {
        this.waiting.push({ agent, batch, taken });
        this.wake();
      });
    }
  }

  /** Whether every agent has sent all up to `until`. Throws UserError if that is true of all that still answer. */
  private isFinished(): boolean {
    const { until } = this.options;
    if (!until) return false;
    const open = [...this.links.values()].filter(({ isFinished }) => !isFinished);
    const unresolved = this.lookups.filter(({ endpoints }) => endpoints.length === 0);
    const isHopeless = (sinceMs: number): boolean => Date.now() - Math.max(sinceMs, until.getTime()) > LAST_CHANCE_MS;
    if (!open.every(({ outage, outageMs = 0 }) => outage && isHopeless(outageMs))) return false;
    if (unresolved.length > 0 && !isHopeless(this.startMs)) return false;
    const unread = [
      ...open.map(({ endpoint }) => endpoint.server),
      ...unresolved.map(({ address }) => formatAddress(address)),
    ];
    if (unread.length > 0)
      throw new UserError(`the events are incomplete: ${unread.join(', ')} could not be read to the end`);
    return this.readers.finished.size > 0 || isHopeless(this.startMs);
  }

  /** Once for each outage, and again if an agent answers but cannot be used, as when TLS fails. */
  private reportOutage(link: Link, error: AgentError): void {
    const { outage, agent, endpoint } = link;
    if (!outage) link.outageMs = Date.now();
    if (outage !== 'refused') link.outage = error.isRefusal ? 'refused' : 'silent';
    if (!this.mayRetry && [...this.links.values()].every((other) => other.outage)) throw error;
    if (link.outage === outage) return;
    if (agent) this.lastLossMs = performance.now();
    const message = `${error.message}; ${agent ? 'reconnecting' : 'retrying'}`;
    this.tell({ kind: 'unreachable', server: endpoint.server, node: agent?.node, message });
  }

  private reportGone(): void {
    for (const { run, node, scope, server, state, seenMs } of this.roster.sources) {
      if (state !== 'live' || node === '' || this.readers.has(run) || this.readers.finished.has(run)) continue;
      const link = this.links.get(server);
      if (link && (link.agent?.run ?? run) === run) continue;
      this.roster.retire(run, 'gone');
      // Two machines can share a name, so it is told even then.
      const twin = this.roster.sources.find(
        (other) => other.node === node && other.scope === scope && this.readers.has(other.run),
      );
      const since = new Date(seenMs).toISOString();
      const sequel = twin ? `the one at ${twin.server} goes on` : `what it saw after ${since} is unknown`;
      const message = `the agent of node ${node} at ${server} is gone; ${sequel}`;
      this.tell({ kind: 'gone', server, node, message });
    }
  }

  private tell(notice: Notice): void {
    if (this.stop.signal.aborted) return;
    if (this.options.onNotice) this.options.onNotice(notice);
    else if (notice.kind === 'gone') process.emitWarning(printable(notice.message), 'CgwatchWarning');
  }

  private sleep(ms: number): Promise<void> {
    return setTimeout(ms, undefined, { signal: this.stop.signal }).catch(() => {});
  }

  private readonly fail = (error: unknown): void => {
    this.fatal ??= error;
    this.wake();
  };
}
