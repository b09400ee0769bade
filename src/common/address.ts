import { UsageError } from './errors.js';

export type TcpAddress = { host: string; port: number };
export type Address = { path: string } | TcpAddress;

export const DEFAULT_SOCKET = 'unix:/run/cgwatch/cgwatch.sock';
const LONGEST_SOCKET_PATH = 107;

/** Parses HOST:PORT, [IPV6]:PORT, or :PORT for every interface. */
export function parseTcpAddress(text: string): TcpAddress {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65535) throw new UsageError('expected HOST:PORT');
  return { host: bracketed ?? plain ?? '', port: Number(port) };
}

/** Parses unix:PATH or a TCP address. */
export function parseAddress(text: string): Address {
  if (!text.startsWith('unix:')) {
    if (!/:\d+$/.test(text)) throw new UsageError('expected unix:PATH or HOST:PORT');
    return parseTcpAddress(text);
  }
  const path = text.replace(/^unix:(\/\/(?=\/))?/, '');
  if (path === '' || Buffer.byteLength(path) > LONGEST_SOCKET_PATH) {
    throw new UsageError(`a socket's path must have 1 to ${LONGEST_SOCKET_PATH} bytes`);
  }
  return { path };
}

export function formatAddress(address: Address): string {
  if ('path' in address) return `unix:${address.path}`;
  return `${address.host.includes(':') ? `[${address.host}]` : address.host}:${address.port}`;
}
