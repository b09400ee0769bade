import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import type { FilterInit } from '../api/filter-init.js';
import { AgentError } from '../client/agent-error.js';
import { decodeEvents } from '../client/batch.js';
import { ClusterClient } from '../client/cluster.js';
import { isHostName } from '../client/endpoints.js';
import { Roster } from '../client/roster.js';
import { formatAddress } from '../common/address.js';
import { UsageError } from '../common/errors.js';
import { type FlagValues, flag, optionalFlag, switchFlag, text } from '../common/flags.js';
import { FILTER_FLAGS, type Filters, filtersFrom } from '../events/filter-flags.js';
import { defineCommand, print, warn } from './command.js';
import { checkTimes, eventFormat, TIME_FLAGS } from './event-output.js';
import { doubtsOf, reviewed } from './filter-doubts.js';
import { interruption } from './interruption.js';
import { PositionFile } from './position-file.js';
import { askEach, CLIENT_FLAGS, type ClientValues, tlsOf } from './servers.js';

/** How long a reader has, after a signal, to take the batch that is being written. */
const FAREWELL_MS = 500;

function parseStart(value: string): string {
  new Roster(text(value.trim()));
  return value;
}

function giveUp(error: Error): void {
  warn(error.message);
  process.exit(1);
}

function reviewedFilters(values: ClientValues & FlagValues<typeof FILTER_FLAGS>): Filters {
  const isLocal = values.server.every(
    (address) => 'path' in address || /^(localhost|127\..*|::1|)$/.test(address.host),
  );
  const { include, exclude } = filtersFrom(values);
  const doubts = new Set<string>();
  const review = (filter: FilterInit): FilterInit => reviewed(filter, isLocal, (doubt) => doubts.add(doubt));
  const filters = { include: include.map(review), exclude: exclude.map(review) };
  for (const doubt of doubts) warn(doubt);
  return filters;
}

/** Tells the doubts that all agents share. The stream reports those that do not answer. */
async function checkWithAgents(values: ClientValues, include: FilterInit[]): Promise<void> {
  if (!include.some(({ kinds, cgroups }) => kinds?.length || cgroups?.length)) return;
  const asking = askEach(values, (client, _, agent) => doubtsOf(client, agent, include));
  const { answers } = await asking.catch(() => ({ answers: [] }));
  for (const doubt of answers[0] ?? []) if (answers.every((doubts) => doubts.includes(doubt))) warn(doubt);
}

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    from: flag('START', 'now', parseStart, 'now, oldest, or a cursor or position to continue after'),
    positionFile: optionalFlag('FILE', text, 'Keep the position here, and go on from it in place of --from'),
    lowLatency: switchFlag('Have events gather in the agent for 2 ms, not 43, at more cost to it'),
    ...TIME_FLAGS,
    ...FILTER_FLAGS,
  },
  async action(values) {
    const signal = interruption();
    const servers = [...new Set(values.server.map(formatAddress))];
    const cluster = new ClusterClient({ servers, tls: tlsOf(values) });
    const file = values.positionFile === undefined ? undefined : new PositionFile(values.positionFile, giveUp);
    const withNode = servers.length > 1 || values.server.some(isHostName);
    const { since, until } = values;
    const from = file?.stored ?? values.from;
    checkTimes(values, warn);
    if (until && !since && from === 'now' && until.getTime() <= Date.now())
      throw new UsageError('--until is in the past, so give --since or --from too');
    const format = eventFormat(values.output, { withNode, withDate: since !== undefined || until !== undefined }, warn);
    const filters = reviewedFilters(values);

    const range = { from, since, until, lowLatency: values.lowLatency, compact: true };
    const batches = cluster.encodedBatches({ ...filters, ...range, signal, onNotice: ({ message }) => warn(message) });
    const copy = async (): Promise<void> => {
      let isFirst = true;
      for await (const { bytes, position } of batches) {
        if (isFirst && !since && decodeEvents(bytes).length === 0) void checkWithAgents(values, filters.include);
        isFirst = false;
        if (await print(format(bytes))) file?.note(position);
      }
    };
    process.once('exit', () => file?.save());
    // A full pipe would hold up the usual way out, which waits for all output.
    void once(signal, 'abort').then(() => setTimeout(FAREWELL_MS).then(() => process.exit()));
    await copy().catch((error) => {
      const isMistyped = error instanceof AgentError && error.code === status.INVALID_ARGUMENT;
      throw isMistyped ? new UsageError(error.message) : error;
    });
  },
});
