import { status } from '@grpc/grpc-js';
import { UsageError } from '../common/errors.js';
import { AgentError } from './agent-error.js';

/** Both ends are included, and are by each node's clock. */
export interface TimeRange {
  /** Leaves out earlier events. Unless `from` says where to go on, the stream starts here. */
  since?: Date | undefined;
  /** Leaves out later events. The iteration ends once no more can come. */
  until?: Date | undefined;
}

/** Throws UsageError. */
export function checkTimeRange({ since, until }: TimeRange): void {
  for (const [name, time] of Object.entries({ since, until }))
    if (time !== undefined && !(time instanceof Date && time.getTime() >= 0))
      throw new UsageError(`${name}: expected a valid Date, from 1970 on`);
  if (since && until && until < since) throw new UsageError('until: it is before since');
}

export class NoTimeRanges extends AgentError {}

/** An older agent would ignore both times, and send other events than were asked for. */
export function requireTimeRanges(server: string, hasTimeRanges: boolean, { since, until }: TimeRange): void {
  if ((since || until) && !hasTimeRanges)
    throw new NoTimeRanges(server, {
      code: status.UNIMPLEMENTED,
      details: 'this older agent knows neither since nor until',
    });
}
