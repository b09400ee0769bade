import type { Note } from '../../probing/probe.js';
import type { Cgroup } from '../../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../../workloads/cgroups/table.js';
import { type HostProc, INIT, KERNEL_THREAD } from '../../workloads/processes/host-proc.js';
import type { CgroupFiles } from '../../workloads/resources/cgroup-files.js';

/** From here on, a key's owner is a network namespace, with its inode number in the low half. */
export const FIRST_NAMESPACE = 2 ** 52;
const MOST_PER_CGROUP = 8;
const MOST_REMEMBERED = 16_384;
/** A search reads a link for each process, so it is not repeated sooner for a namespace that it did not find. */
const RETRY_MS = 10_000;
/** By then the counts of a removed owner have left the map. */
const SWEPT_MS = 5000;

/** 0 when it cannot be seen. A security module may keep process 1's private. */
export function hostNamespace(proc: HostProc): number {
  return proc.shortfall && !proc.showsAll
    ? 0
    : proc.namespaceInode(INIT, 'net') || proc.namespaceInode(KERNEL_THREAD, 'net');
}

/** The lowest cgroup that holds both. */
function aboveBoth(one: Cgroup, other: Cgroup): Cgroup {
  const [shorter, longer] = one.rawPath.length <= other.rawPath.length ? [one, other] : [other, one];
  return one === other || !longer.parent ? longer : aboveBoth(shorter, longer.parent);
}

/** A pod's containers share its namespace. Whoever only visits a container's, as tcpdump does, has no share in it. */
function ownerAmong(users: Cgroup[]): Cgroup {
  const contained = users.filter(({ identity }) => identity.containerId !== '');
  return (contained.length > 0 ? contained : users).map((cgroup) => cgroup.pod ?? cgroup).reduce(aboveBoth);
}

export type SavedOwners = [namespace: number, cgroupId: number][];

/** Finds the workload whose processes are in a network namespace. Its counts stay with the first that was found. */
export class NamespaceOwners {
  private readonly owners = new Map<number, Cgroup>();
  private readonly missedAt = new Map<number, number>();
  /** By inode number. One search serves a whole turn of the event loop. */
  private users: Map<number, Cgroup[]> | undefined;
  /** What the last agent found. By now such a namespace may have ended, and its inode number be another's. */
  private readonly inherited: Map<number, number>;

  constructor(
    private readonly table: CgroupTable,
    private readonly files: CgroupFiles,
    private readonly proc: HostProc,
    private readonly host: number,
    private readonly note: Note<SavedOwners> | undefined,
  ) {
    this.inherited = new Map(note?.read());
  }

  resolve(namespace: number): Cgroup | undefined {
    const inode = namespace % 2 ** 32;
    if (inode === this.host) return this.table.root;
    const known = this.owners.get(namespace) ?? this.table.get(this.inherited.get(namespace) ?? 0);
    if (known || this.missedAt.has(namespace) || this.owners.size >= MOST_REMEMBERED) return known;
    const users = this.search().get(inode);
    if (users) this.owners.set(namespace, ownerAmong(users));
    else this.missedAt.set(namespace, performance.now());
    return this.owners.get(namespace);
  }

  /** A namespace can outlive its owner, and gain another. */
  tidy(now = performance.now()): void {
    for (const [namespace, { removedAt }] of this.owners)
      if (removedAt !== undefined && now - removedAt > SWEPT_MS) this.owners.delete(namespace);
    for (const [namespace, id] of this.inherited) {
      const cgroup = this.table.get(id);
      if (cgroup) this.owners.set(namespace, cgroup);
    }
    this.inherited.clear();
    for (const [namespace, at] of this.missedAt) if (now - at > RETRY_MS) this.missedAt.delete(namespace);
  }

  private search(): Map<number, Cgroup[]> {
    if (this.users) return this.users;
    const users = new Map<number, Cgroup[]>();
    for (const cgroup of this.proc.sharesPids ? this.table.live() : []) {
      const inodes = this.files.pids(cgroup, MOST_PER_CGROUP).map((pid) => this.proc.namespaceInode(pid, 'net'));
      for (const inode of new Set(inodes)) if (!users.get(inode)?.push(cgroup)) users.set(inode, [cgroup]);
    }
    this.users = users;
    setImmediate(() => {
      this.users = undefined;
      this.note?.write([...this.inherited, ...Array.from(this.owners, ([key, { id }]): [number, number] => [key, id])]);
    });
    return users;
  }
}
