import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { status } from '@grpc/grpc-js';
import { AgentError } from '../client/agent-error.js';
import { decodeEvents } from '../client/batch.js';
import { ClusterClient } from '../client/cluster.js';
import { isHostName } from '../client/endpoints.js';
import { Roster } from '../client/roster.js';
import { formatAddress } from '../common/address.js';
import { messageOf, UsageError } from '../common/errors.js';
import { flag, optionalFlag, text } from '../common/flags.js';
import { printable } from '../common/text.js';
import { defineCommand, print } from './command.js';
import { doubtsAbout, FILTER_FLAGS, filtersFrom } from './event-filters.js';
import { EventJson } from './event-json.js';
import { eventHeading, eventLine } from './event-text.js';
import { interruption } from './interruption.js';
import { PositionFile } from './position-file.js';
import { CLIENT_FLAGS, tlsOf, warn } from './servers.js';

/** How long a reader has, after a signal, to take the batch that is being written. */
const FAREWELL_MS = 500;

function jsonFormat(): (response: Buffer) => Buffer {
  const json = new EventJson(64 * 1024);
  return (response) => json.lines(response);
}

function textFormat(withNode: boolean): (response: Buffer) => string {
  const heading = [eventHeading(withNode)];
  return (response) =>
    [...heading.splice(0), ...decodeEvents(response).map((event) => eventLine(event, withNode))]
      .map((line) => `${printable(line)}\n`)
      .join('');
}

function parseStart(value: string): string {
  new Roster(text(value.trim()));
  return value;
}

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    from: flag('START', 'now', parseStart, 'now, oldest, or a cursor or position to continue after'),
    positionFile: optionalFlag('FILE', text, 'Keep the position here, and go on from it in place of --from'),
    ...FILTER_FLAGS,
  },
  async action(values) {
    const signal = interruption();
    const filters = filtersFrom(values);
    const servers = [...new Set(values.server.map(formatAddress))];
    const cluster = new ClusterClient({ servers, tls: tlsOf(values) });
    const file = values.positionFile === undefined ? undefined : new PositionFile(values.positionFile);
    const withNode = servers.length > 1 || values.server.some(isHostName);
    const format = values.output === 'json' ? jsonFormat() : textFormat(withNode);
    for (const doubt of doubtsAbout([...filters.include, ...filters.exclude])) warn(doubt);

    const from = file?.stored ?? values.from;
    const batches = cluster.encodedBatches({ ...filters, from, signal, onNotice: ({ message }) => warn(message) });
    const copy = async (): Promise<void> => {
      for await (const { bytes, position } of batches) if (await print(format(bytes))) file?.note(position);
    };
    process.once('exit', () => {
      try {
        file?.save();
      } catch (error) {
        warn(messageOf(error));
        process.exitCode ||= 1;
      }
    });
    // A full pipe would hold up the usual way out, which waits for all output.
    void once(signal, 'abort').then(() => setTimeout(FAREWELL_MS).then(() => process.exit()));
    await copy().catch((error) => {
      const isMistyped = error instanceof AgentError && error.code === status.INVALID_ARGUMENT;
      throw isMistyped ? new UsageError(error.message) : error;
    });
  },
});
