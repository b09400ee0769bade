import { lookup } from 'node:dns/promises';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { createSecureContext } from 'node:tls';
import { AgentClient, type ClientTls } from '../client/client.js';
import { type Address, DEFAULT_SOCKET, formatAddress, parseAddress } from '../common/address.js';
import { codeOf, messageOf, UsageError, UserError } from '../common/errors.js';
import { type FlagValues, listFlag, optionalFlag, text } from '../common/flags.js';
import { printable } from '../common/text.js';
import { OUTPUT_FLAG } from './command.js';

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

export function warn(message: string): void {
  process.stderr.write(`cgwatch: ${printable(message)}\n`);
}

function tlsOf({
  tlsCa: ca,
  tlsCert: cert,
  tlsKey: key,
  tlsServerName: serverName,
}: ClientValues): ClientTls | undefined {
  if (!cert !== !key) throw new UsageError('--tls-cert and --tls-key go together');
  try {
    if (cert) createSecureContext({ cert, key });
  } catch (error) {
    throw new UsageError(`--tls-cert and --tls-key cannot be used: ${messageOf(error)}`);
  }
  return ca || cert || serverName ? { ca, cert, key, serverName } : undefined;
}

export function isHostName(address: Address): address is Extract<Address, { host: string }> {
  return 'host' in address && isIP(address.host) === 0;
}

async function clientsAt(address: Address, tls: ClientTls | undefined): Promise<AgentClient[]> {
  // Every address of "localhost" is the same agent.
  if (!isHostName(address) || ['', 'localhost'].includes(address.host))
    return [new AgentClient({ server: formatAddress(address), tls })];
  const found = await lookup(address.host, { all: true }).catch((error) => {
    throw new UserError(`cannot resolve ${address.host} (${codeOf(error)})`);
  });
  const named = tls && { ...tls, serverName: tls.serverName ?? address.host };
  return found.map(
    (entry) => new AgentClient({ server: formatAddress({ host: entry.address, port: address.port }), tls: named }),
  );
}

/** A client for each address that --server stands for now. */
export async function findAgents(values: ClientValues): Promise<AgentClient[]> {
  const tls = tlsOf(values);
  const clients = (await Promise.all(values.server.map((address) => clientsAt(address, tls)))).flat();
  return [...new Map(clients.map((client) => [client.server, client])).values()];
}

/** Asks every agent. One that fails is reported and makes the exit status 1; if all fail, so does this. */
export async function askAll<Answer>(
  values: ClientValues,
  ask: (client: AgentClient) => Promise<Answer>,
  report = warn,
): Promise<Answer[]> {
  const results = await Promise.allSettled((await findAgents(values)).map(ask));
  const answers = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  const errors = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as unknown] : []));
  if (answers.length === 0) throw errors[0];
  for (const error of errors) report(messageOf(error));
  process.exitCode = errors.length > 0 ? 1 : 0;
  return answers;
}
