// How values are put in an event's text. A value that is absent gives an empty word.
import { formatBytes, formatSeconds } from '../common/units.js';
import type { Endpoints } from './event.js';

/** As a shell would need it. */
export function quote(text: string): string {
  return /^[\w@%+=:,./*-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

function end(address: string | undefined, port: number | undefined): string {
  const host = address?.includes(':') ? `[${address}]` : (address ?? '');
  return port === undefined || (port === 0 && host === '') ? host : `${host}:${port}`;
}

export function ends(value: Partial<Endpoints>, arrow: string): string {
  const both = [end(value.localAddress, value.localPort), end(value.remoteAddress, value.remotePort)];
  return both.filter(Boolean).join(` ${arrow} `);
}

export function bytes(before: string, value: bigint | undefined): string {
  return value === undefined ? '' : `${before} ${formatBytes(Number(value))}`;
}

export function seconds(before: string, value: number | undefined): string {
  return value === undefined ? '' : `${before} ${formatSeconds(value)}`;
}
