import { create } from '@bufbuild/protobuf';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import { status } from '@grpc/grpc-js';
import type { FilterInit } from '../api/filter-init.js';
import { AgentService, FilterSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { messageOf } from '../common/errors.js';
import { type Cursor, formatCursor, parseCursor, sequenceOf } from '../events/cursor.js';
import { cleanFilter, idPrefixOf } from '../events/filter-forms.js';
import { AgentError } from './agent-error.js';
import { decodeEvents, type EncodedBatch } from './batch.js';
import type { Connection, StreamRequest } from './connection.js';

/** Who answers at an address. The cursor is that of its newest event. */
export interface Greeting extends Cursor {
  server: string;
  node: string;
  scope: string;
  layout: string;
  /** By this machine's clock. */
  startedMs: number;
  /** How far the node's clock is ahead of this machine's, at least. Undefined for an older agent, which cannot say. */
  skewMs: number | undefined;
  /** Tells apart the agents that have had one run in turn. */
  life: number;
  /** Whether an earlier agent began its run. */
  isResumed: boolean;
  hasTimeRanges: boolean;
  /** The runs that its journal has held before its own. Undefined without a journal. */
  earlierRuns: string[] | undefined;
}

/** An event waits for its names for 10 seconds at most, and others pass it meanwhile. */
const DISORDER_MS = 15_000;
const FIRST_STEP_BACK = 1024;
const SHORTEST_ID_FOR_OLDER = 12;

async function firstBatch(connection: Connection, from: string): Promise<EncodedBatch> {
  for await (const batch of connection.stream({ from })) return batch;
  throw new AgentError(connection.server, { code: status.UNAVAILABLE, details: 'the stream ended' });
}

export async function greet(connection: Connection, timeoutMs: number): Promise<Greeting> {
  const { server } = connection;
  const answer = await connection.call(AgentService.method.getStatus, {}, timeoutMs);
  const skewMs = answer.time && timestampMs(answer.time) - Date.now();
  const head = parseCursor(answer.cursor || (await firstBatch(connection, 'now')).cursor);
  if (!head) throw new AgentError(server, { code: status.INTERNAL, details: 'its cursors have an unknown form' });
  const { node, scope, cgroupLayout: layout, runResumed: isResumed, hasTimeRanges } = answer;
  const life = answer.startTime ? timestampMs(answer.startTime) : 0;
  const past = { life, startedMs: life - (skewMs ?? 0), isResumed, earlierRuns: answer.journal?.earlierRuns };
  return { ...head, ...past, server, node, scope, layout, skewMs, hasTimeRanges };
}

/**
 * Where to start for what an agent has seen from a moment of this machine's clock on: after the last event before it,
 * or with `orEarlier` at the oldest. Undefined if the log does not reach that far back.
 */
export async function seek(
  connection: Connection,
  { run, sequence: head, startedMs, skewMs = 0, isResumed }: Greeting,
  sinceMs: number,
  orEarlier: boolean,
): Promise<string | undefined> {
  if (startedMs >= sinceMs && !isResumed) return undefined;
  const isBefore = (event: Event | undefined, marginMs = 0): event is Event =>
    event?.time !== undefined && timestampMs(event.time) < sinceMs + skewMs - marginMs;
  const firstEvent = async (from: string): Promise<Event | undefined> =>
    decodeEvents((await firstBatch(connection, from)).bytes)[0];

  const oldest = await firstEvent('oldest');
  if (!isBefore(oldest)) return undefined;
  if (orEarlier) return 'oldest';
  let from = oldest.cursor;
  for (let back = FIRST_STEP_BACK; head - back > sequenceOf(from); back *= 8) {
    const event = await firstEvent(formatCursor({ run, sequence: head - back }));
    if (!isBefore(event, DISORDER_MS)) continue;
    from = event.cursor;
    break;
  }
  for await (const { bytes } of connection.stream({ from })) {
    for (const event of decodeEvents(bytes)) {
      if (!isBefore(event)) return from;
      from = event.cursor;
    }
    if (sequenceOf(from) >= head) break;
  }
  return from;
}

/** An older agent matches only the forms that events have, so its filters are cleaned here. */
export function filtersFor({ server, layout, skewMs }: Greeting, { include, exclude }: StreamRequest): StreamRequest {
  if (skewMs !== undefined) return { include, exclude };
  const clean = (side: string, filters: FilterInit[] = []): FilterInit[] =>
    filters.map((init, index) => {
      const filter = cleanFilter(create(FilterSchema, init), `${side}[${index}]`, layout);
      const cut = filter.containers.find((value) => {
        const id = idPrefixOf(value) ?? '';
        return /\d/.test(id) && id.length < SHORTEST_ID_FOR_OLDER;
      });
      if (cut) throw new Error(`"${cut}": this older agent needs ${SHORTEST_ID_FOR_OLDER} digits of a container's ID`);
      return filter;
    });
  try {
    return { include: clean('include', include), exclude: clean('exclude', exclude) };
  } catch (error) {
    throw new AgentError(server, { code: status.INVALID_ARGUMENT, details: messageOf(error) });
  }
}
