import type { HostProc } from './host-proc.js';

const FRESH_MS = 1000;

/** Names block devices. */
export class DeviceNames {
  private names = new Map<string, string>();
  private readAt = Number.NEGATIVE_INFINITY;

  constructor(private readonly proc: HostProc) {}

  /** "/dev/sda" for "8:0". A device that is not listed keeps its number, so that no two share a name. */
  nameOf(number: string): string {
    const now = performance.now();
    const listing = now - this.readAt > FRESH_MS ? this.proc.read('diskstats') : undefined;
    if (now - this.readAt > FRESH_MS) this.readAt = now;
    if (listing !== undefined) {
      const lines = [...listing.matchAll(/^\s*(\d+)\s+(\d+) (\S+)/gm)];
      this.names = new Map(lines.map(([, major, minor, name]) => [`${major}:${minor}`, `/dev/${name}`]));
    }
    return this.names.get(number) ?? number;
  }
}
