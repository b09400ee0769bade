import { readdirSync, readFileSync } from 'node:fs';
import { bytesOf } from '../../common/text.js';
import type { HostProc } from '../../workloads/processes/host-proc.js';

const MOST_REMEMBERED = 16_384;

/** Names by number, listed when they are first needed in a scrape. A device that has gone keeps its name. */
export class Devices {
  isStale = true;
  /** Those that were last seen or asked for come last. */
  private readonly names = new Map<string, string>();

  constructor(private readonly list: () => [number: string, name: string][]) {}

  get(number: string): string | undefined {
    if (this.isStale) {
      this.isStale = false;
      for (const entry of this.list()) this.remember(...entry);
    }
    const name = this.names.get(number);
    if (name !== undefined) this.remember(number, name);
    return name;
  }

  private remember(number: string, name: string): void {
    this.names.delete(number);
    this.names.set(number, name);
    if (this.names.size > MOST_REMEMBERED) this.names.delete(this.names.keys().next().value ?? '');
  }
}

export function listDisks(proc: Pick<HostProc, 'read'>): [string, string][] {
  const lines = (proc.read('partitions') ?? '').matchAll(/^ *(\d+) +(\d+) +\d+ (\S+)$/gm);
  return [...lines].map(([, major, minor, name = '']) => [`${major}:${minor}`, name]);
}

/** The host's, where its files can be reached, else the agent's own. */
export function listInterfaces(proc: Pick<HostProc, 'hostRoot'>): [string, string][] {
  const folder = `${proc.hostRoot() ?? ''}/sys/class/net`;
  const orNothing = <T>(read: () => T[]): T[] => {
    try {
      return read();
    } catch {
      // It has gone, or is no interface.
      return [];
    }
  };
  return orNothing(() => readdirSync(bytesOf(folder), 'latin1')).flatMap((name) =>
    orNothing((): [string, string][] => [[readFileSync(bytesOf(`${folder}/${name}/ifindex`), 'latin1').trim(), name]]),
  );
}
