import { readFileSync } from 'node:fs';
import { timestampMs } from '@bufbuild/protobuf/wkt';
import type { GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import { AgentClient } from '../client/client.js';
import { type ClientTls, checkTls } from '../client/client-tls.js';
import { resolveEndpoints } from '../client/endpoints.js';
import { DEFAULT_SOCKET, parseAddress } from '../common/address.js';
import { codeOf, messageOf, UsageError, UserError } from '../common/errors.js';
import { type FlagValues, listFlag, optionalFlag, text } from '../common/flags.js';
import { parseCursor } from '../events/cursor.js';
import { OUTPUT_FLAG, warn } from './command.js';

function fileContent(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UsageError(`cannot read it (${codeOf(error)})`);
  }
}

export const CLIENT_FLAGS = {
  server: listFlag(
    'ADDRESS',
    parseAddress,
    'An agent: unix:PATH or HOST:PORT. A name stands for all its addresses',
    DEFAULT_SOCKET,
  ),
  output: OUTPUT_FLAG,
  tlsCa: optionalFlag('FILE', fileContent, "The authority that signed the agents' certificates"),
  tlsCert: optionalFlag('FILE', fileContent, "This client's certificate"),
  tlsKey: optionalFlag('FILE', fileContent, 'Its key'),
  tlsServerName: optionalFlag('NAME', text, "The name in the agents' certificates, if not the one in --server"),
};
export type ClientValues = FlagValues<typeof CLIENT_FLAGS>;

export function tlsOf(values: ClientValues): ClientTls | undefined {
  const { tlsCa: ca, tlsCert: cert, tlsKey: key, tlsServerName: serverName } = values;
  if (!(ca || cert || key || serverName)) return undefined;
  try {
    return { ...checkTls({ ca, cert, key }, '--tls-'), serverName };
  } catch (error) {
    throw new UsageError(messageOf(error));
  }
}

function fulfilled<Item>(results: PromiseSettledResult<Item[]>[], errors: unknown[]): Item[] {
  for (const result of results) if (result.status === 'rejected') errors.push(result.reason);
  return results.flatMap((result) => (result.status === 'fulfilled' ? result.value : []));
}

/** A client for each address that --server stands for now. A name that does not resolve adds to `errors`. */
async function findAgents(values: ClientValues, errors: unknown[]): Promise<AgentClient[]> {
  const tls = tlsOf(values);
  const endpoints = await Promise.allSettled(
    values.server.map((address) => resolveEndpoints(address, tls?.serverName)),
  );
  const names = new Map(fulfilled(endpoints, errors).map(({ server, name }) => [server, name]));
  return [...names].map(([server, serverName]) => new AgentClient({ server, tls: tls && { ...tls, serverName } }));
}

/** `key` stays with the agent, wherever it answers. */
type Question<Answer> = (client: AgentClient, key: string, status: GetStatusResponse) => Promise<Answer>;

/** Asks each agent once, however many addresses it has. One that greets `lagMs` later than the first counts as down. */
export async function askEach<Answer>(
  values: ClientValues,
  ask: Question<Answer>,
  lagMs?: number,
): Promise<{ answers: Answer[]; errors: unknown[] }> {
  const asked = new Set<string>();
  let onGreeting = (): void => {};
  const tooLate = new Promise<undefined>((resolve) => {
    if (lagMs !== undefined) onGreeting = () => setTimeout(() => resolve(undefined), lagMs).unref();
  });
  const askOnce = async (client: AgentClient): Promise<Answer[]> => {
    const status = await Promise.race([client.getStatus(), tooLate]);
    if (!status) throw new UserError(`no agent answers at ${client.server} in time`);
    onGreeting();
    const { cursor, node, scope, startTime } = status;
    const key = parseCursor(cursor)?.run ?? JSON.stringify([node, scope, startTime && timestampMs(startTime)]);
    if (asked.has(key)) return [];
    asked.add(key);
    return [await ask(client, key, status)];
  };
  const errors: unknown[] = [];
  const answers = fulfilled(await Promise.allSettled((await findAgents(values, errors)).map(askOnce)), errors);
  return { answers, errors };
}

/** The same, where one that fails is reported and makes the exit status 1. If all fail, so does this. */
export async function askAll<Answer>(values: ClientValues, ask: Question<Answer>, report = warn): Promise<Answer[]> {
  const { answers, errors } = await askEach(values, ask);
  if (answers.length === 0) throw errors[0];
  for (const error of errors) report(messageOf(error));
  process.exitCode = errors.length > 0 ? 1 : 0;
  return answers;
}
