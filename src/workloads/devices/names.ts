import type { HostProc } from '../processes/host-proc.js';

/** Devices that are gone keep their names until this many are known. */
const MOST_REMEMBERED = 16_384;

/** The `device` label for a disk's name in the kernel. A path of a multipath NVMe namespace goes by the namespace. */
export function devicePath(name: string): string {
  return `/dev/${name.replace(/^(nvme\d+)c\d+(n\d+)$/, '$1$2')}`;
}

/** Names block devices by their numbers. */
export class DeviceNames {
  private names = new Map<string, string>();

  constructor(private readonly proc: Pick<HostProc, 'read'>) {}

  /** Reads the kernel's list. A device that has left it keeps its name, for its last figures, until another takes it. */
  refresh(): void {
    const lines = [...(this.proc.read('diskstats') ?? '').matchAll(/^\s*(\d+)\s+(\d+) (\S+)/gm)];
    const names = new Map(lines.map(([, major, minor, name]) => [`${major}:${minor}`, `/dev/${name}`]));
    const taken = new Set(names.values());
    for (const [number, name] of this.names) {
      if (!names.has(number) && !taken.has(name) && names.size < MOST_REMEMBERED) names.set(number, name);
    }
    this.names = names;
  }

  /** "/dev/sda" for "8:0". A device with no name keeps its number, so that no two share a name. */
  nameOf(number: string): string {
    return this.names.get(number) ?? number;
  }
}
