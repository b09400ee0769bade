// Reads the events that an agent still has, within limits of time and memory.
import type { FilterInit } from '../../api/filter-init.js';
import type { GetStatusResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import type { Event } from '../../api/generated/cgwatch/v1/events_pb.js';
import type { AgentClient } from '../../client/client.js';
import { parentPath } from '../../common/cgroup-path.js';
import { messageOf } from '../../common/errors.js';
import { parseCursor } from '../../events/cursor.js';
import { timeOf } from '../../findings/runs.js';
import { isAtOrBelow, outermost } from './catalogue.js';

export interface History {
  /** In order of time, with the gaps. */
  events: Event[];
  /** Before this, exits and the network's events were too many to read. */
  thinnedUntilMs?: number | undefined;
  /** Why the reading stopped early. */
  problem?: string | undefined;
}

const PATIENCE_MS = 60_000;
const MOST_EVENTS = 50_000;
const MOST_PATHS = 100;
const LONGEST_PATH = 1024;
const RARE_KINDS = ['oomKill', 'cgroupCreate', 'cgroupRemove'];
const FREQUENT_KINDS = ['exit', 'signal', 'cgroupAttach', 'tcpConnect', 'tcpRetransmit', 'dnsQuery'];

/**
 * Hands over the events from a time up to the status, for as long as `take` wants more. Resolves to why it could not.
 * It ends by the cursor, because a stream with `until` waits as long as any event could be held for its names.
 */
export async function readPast(
  client: AgentClient,
  status: GetStatusResponse,
  sinceMs: number,
  filter: FilterInit,
  take: (events: Event[]) => boolean,
): Promise<string | undefined> {
  const head = parseCursor(status.cursor);
  if (!head || !status.hasTimeRanges) return 'this older agent cannot be asked for a time';
  const stop = new AbortController();
  const timer = setTimeout(() => stop.abort('reading them took too long; give a shorter --since'), PATIENCE_MS);
  const onDisconnect = (error: Error): void => stop.abort(error.message);
  try {
    const options = { since: new Date(sinceMs), include: [filter], signal: stop.signal, onDisconnect };
    for await (const { events, cursor } of client.batches(options)) {
      const { run = '', sequence = 0 } = parseCursor(cursor) ?? {};
      if (!take(events) || (run === head.run && sequence >= head.sequence)) return undefined;
      if (!status.journal && run !== head.run) return 'the agent has just restarted';
    }
    return String(stop.signal.reason);
  } catch (error) {
    return messageOf(error);
  } finally {
    clearTimeout(timer);
  }
}

/** As few and as short as a filter needs them. They may take in more. */
function filterPaths(paths: string[]): string[] {
  const fits = paths.length <= MOST_PATHS && paths.every((path) => path.length <= LONGEST_PATH);
  return fits ? paths : filterPaths(outermost(paths.map(parentPath)));
}

/** The events of these cgroups and those below them. Where they are too many, the newest and the rare ones. */
export async function historyOf(
  client: AgentClient,
  status: GetStatusResponse,
  paths: readonly string[],
  [sinceMs, nowMs]: [number, number],
): Promise<History> {
  const [tops, cgroups] = [new Set(paths), filterPaths(outermost(paths))];
  const isWanted = ({ workload }: Event): boolean => !workload || isAtOrBelow(workload.cgroupPath || '/', tops);
  const newest = async (kinds: string[], fromMs: number): Promise<History> => {
    const events: Event[] = [];
    const problem = await readPast(client, status, fromMs, { kinds, cgroups }, (batch) => {
      for (const event of batch) if (isWanted(event)) events.push(event);
      return events.length <= MOST_EVENTS;
    });
    const lastMs = events.reduce((last, event) => Math.max(last, timeOf(event)), fromMs);
    if (events.length <= MOST_EVENTS || nowMs - lastMs < 1000) return { events, problem };
    events.length = 0;
    const laterMs = Math.ceil((lastMs + nowMs) / 2);
    return { thinnedUntilMs: laterMs, ...(await newest(kinds, laterMs)) };
  };
  const history = await newest([...RARE_KINDS, ...FREQUENT_KINDS], sinceMs);
  const { thinnedUntilMs } = history;
  const older = thinnedUntilMs
    ? (await newest(RARE_KINDS, sinceMs)).events.filter((event) => timeOf(event) < thinnedUntilMs)
    : [];
  return { ...history, events: [...older, ...history.events].sort((a, b) => timeOf(a) - timeOf(b)) };
}
