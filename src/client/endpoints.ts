import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { type Address, formatAddress, type TcpAddress } from '../common/address.js';
import { codeOf, UserError } from '../common/errors.js';

export interface Endpoint {
  /** "unix:PATH" or "HOST:PORT". */
  server: string;
  /** The name to expect in a certificate. A Unix socket has none. */
  name: string | undefined;
  /** Whether it is one of a name's addresses, which pass from node to node. */
  isLookedUp?: boolean;
}

export function endpointOf(address: Address, serverName: string | undefined): Endpoint {
  if ('path' in address) return { server: formatAddress(address), name: undefined };
  const host = address.host || 'localhost';
  return { server: formatAddress({ ...address, host }), name: serverName ?? host };
}

/** Whether it may stand for several agents. Every address of "localhost" is the same one. */
export function isHostName(address: Address): address is TcpAddress {
  return 'host' in address && isIP(address.host) === 0 && !['', 'localhost'].includes(address.host);
}

/** What an address stands for at this moment. Throws UserError. */
export async function resolveEndpoints(address: Address, serverName: string | undefined): Promise<Endpoint[]> {
  if (!isHostName(address)) return [endpointOf(address, serverName)];
  const found = await lookup(address.host, { all: true }).catch((error) => {
    throw new UserError(`cannot resolve ${address.host} (${codeOf(error)})`);
  });
  const name = serverName ?? address.host;
  return found.map(({ address: host }) => ({ ...endpointOf({ ...address, host }, name), isLookedUp: true }));
}
