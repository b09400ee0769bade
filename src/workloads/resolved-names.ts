import type { Cgroup } from './cgroups/cgroup.js';

const MOST_ADDRESSES = 8192;
/** Only escapes make a name longer, and no host's has those. */
const LONGEST_NAME = 253;

/** A container's cgroups are one workload. */
function keyOf(cgroup: Cgroup, address: string): string {
  return cgroup.ownsRow || !cgroup.parent ? `${cgroup.id} ${address}` : keyOf(cgroup.parent, address);
}

/** The name that each workload last resolved to an address. Those resolved longest ago make room. */
export class ResolvedNames {
  private names = new Map<string, string>();

  learn(cgroup: Cgroup | undefined, address: string, name: string): void {
    if (!cgroup) return;
    const key = keyOf(cgroup, address);
    this.names.delete(key);
    if (this.names.size >= MOST_ADDRESSES) this.names = new Map([...this.names].slice(MOST_ADDRESSES / 4));
    if (name.length <= LONGEST_NAME) this.names.set(key, name);
  }

  /** Empty when there is none. */
  nameOf(cgroup: Cgroup | undefined, address: string): string {
    return (cgroup && this.names.size > 0 && this.names.get(keyOf(cgroup, address))) || '';
  }

  save(): [key: string, name: string][] {
    return [...this.names];
  }

  restore(saved: [key: string, name: string][]): void {
    this.names = new Map(saved);
  }
}
