// How findings put their figures.
import { formatSeconds } from '../common/units.js';
import type { Counts } from './figures.js';

export function percent(ratio: number): string {
  return `${(100 * ratio).toFixed(ratio > 0 && ratio < 0.0095 ? 1 : 0)}%`;
}

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${Math.round(count)} ${Math.round(count) === 1 ? noun : plural}`;
}

export function cpus(count: number): string {
  return `${Number(count.toFixed(count < 0.1 ? 3 : 2))} CPU${count > 1 ? 's' : ''}`;
}

export function span(seconds: number): string {
  if (seconds < 119.5) return formatSeconds(seconds);
  if (seconds < 3570) return `${Math.round(seconds / 60)}m`;
  return seconds < 171_000 ? `${Number((seconds / 3600).toFixed(1))}h` : `${Math.round(seconds / 86_400)}d`;
}

export function commonestFirst(counts: Counts | undefined): [name: string, count: number][] {
  return Object.entries(counts ?? {})
    .filter(([, count]) => count > 0)
    .sort(([, a], [, b]) => b - a);
}

/** Leaves out the lines that had nothing to rest on. */
export function known(...lines: (string | false | 0 | undefined)[]): string[] {
  return lines.filter((line): line is string => Boolean(line));
}

export function peerOf({ remoteAddress, remotePort }: { remoteAddress: string; remotePort: number }): string {
  return `${remoteAddress.includes(':') ? `[${remoteAddress}]` : remoteAddress}:${remotePort}`;
}

export function countsOf(names: readonly string[]): Counts {
  const counts = new Map<string, number>();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return Object.fromEntries(counts);
}
