import { once } from 'node:events';
import { lstatSync, mkdirSync, unlinkSync } from 'node:fs';
import { connect, type Server } from 'node:net';
import { dirname } from 'node:path';
import { type Address, formatAddress } from './address.js';
import { codeOf, messageOf, UserError } from './errors.js';

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'it is in use; stop what listens there, or choose another address',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied; run as root, or choose another address',
  EROFS: 'the file system is read-only',
  ENOTFOUND: 'the host name is unknown',
};

/** Removes a socket file that nothing listens on. A live one stays, and listening then fails. */
async function clearStaleSocket(path: string): Promise<void> {
  const file = lstatSync(path, { throwIfNoEntry: false });
  if (!file) return;
  if (!file.isSocket()) throw new Error('a file that is not a socket is in the way');
  const attempt = connect(path);
  try {
    await once(attempt, 'connect');
  } catch (error) {
    if (codeOf(error) === 'ECONNREFUSED') unlinkSync(path);
  } finally {
    attempt.destroy();
  }
}

/** Listens and returns the address bound. Only its owner can open a Unix socket. Errors name `flag`. */
export async function listen(server: Server, address: Address, flag: string): Promise<Address> {
  try {
    if ('path' in address) {
      mkdirSync(dirname(address.path), { recursive: true, mode: 0o700 });
      await clearStaleSocket(address.path);
      const umask = process.umask(0o177);
      server.listen({ path: address.path });
      process.umask(umask);
    } else {
      server.listen({ host: address.host || undefined, port: address.port });
    }
    await once(server, 'listening');
  } catch (error) {
    const cause = CAUSES[codeOf(error) ?? ''] ?? messageOf(error);
    throw new UserError(`cannot listen on ${formatAddress(address)} (${flag}): ${cause}`);
  }
  const bound = server.address();
  return bound && typeof bound === 'object' ? { host: bound.address, port: bound.port } : address;
}
