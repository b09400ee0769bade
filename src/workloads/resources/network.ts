import type { Cgroup } from '../cgroups/cgroup.js';
import { type HostProc, INIT, KERNEL_THREAD } from '../processes/host-proc.js';
import type { Elders } from './elders.js';
import type { CounterSets, Members } from './fields.js';
import { parseInterfaces } from './parsers.js';

/** The inode number of the kernel's own routing socket, in /proc/net/netlink. */
const ROUTING_SOCKET = /^\S+ +0 +0 .* (\d+) *$/m;

/** A row's interfaces, and their origin. None says that the row has no network of its own. */
export type NetworkReading = [carrier: Cgroup, interfaces: CounterSets, origin: number];

const NO_INTERFACES: CounterSets = new Map();

interface Namespace {
  inode: number;
  /** A process in it. */
  pid: number;
  /** Unlike the inode number, which the next namespace is likely to get, this is not used again. */
  origin?: number;
}

/** The cgroup whose row has a container's network series: its pod's sandbox, else its pod, else itself. */
function carrierOf(container: Cgroup): Cgroup {
  const { pod } = container;
  if (!pod) return container;
  return [...(pod.children ?? [])].findLast((child) => child.row.names.sandbox) ?? pod;
}

/** Reads each network namespace once: the host's for the root, and any other for the first pod or container in it. */
export class NetworkReader {
  private readonly known = new WeakMap<Cgroup, Namespace>();

  constructor(
    private readonly proc: HostProc,
    private readonly elders: Elders,
  ) {}

  /** `containers` has the processes of each, as far as they have been seen. */
  *read(root: Cgroup | undefined, containers: ReadonlyMap<Cgroup, Members>): Generator<NetworkReading | undefined> {
    const { proc } = this;
    if (!proc.sharesPids && !proc.showsAll) return;
    // When process 1 is a container's, the agent has a PID namespace of its own and cannot see the host's network.
    if (!proc.showsAll && [...containers.values()].some(({ first }) => first === INIT)) return;
    const ofHost = root?.path === '/' ? proc.readOf(INIT, 'net/dev') : undefined;
    if (root && ofHost !== undefined) yield [root, parseInterfaces(ofHost), Number.NaN];

    // A security module may keep process 1's namespaces private. Kernel threads are in the host's too.
    const host = proc.namespaceInode(INIT, 'net') || proc.namespaceInode(KERNEL_THREAD, 'net');
    if (host === 0) return;
    const seen = new Set([host]);
    const served = new Set<Cgroup>();
    const all = [...containers.keys()];
    const isSandbox = (container: Cgroup): boolean => container.row.names.sandbox;
    for (const container of all.filter(isSandbox).concat(all.filter((other) => !isSandbox(other)))) {
      const members = containers.get(container) as Members;
      const carrier = carrierOf(container);
      const namespace = served.has(carrier) ? undefined : this.namespaceOf(container, members);
      if (!namespace) {
        yield undefined;
        continue;
      }
      served.add(carrier);
      // The pod's row had the series until its sandbox was known.
      if (container.pod && container.pod !== carrier) yield [container.pod, NO_INTERFACES, Number.NaN];
      if (seen.has(namespace.inode)) yield [carrier, NO_INTERFACES, Number.NaN];
      else yield this.readNamespace(carrier, namespace);
      seen.add(namespace.inode);
    }
  }

  /** That of the container's oldest process. Others may have made their own, as a browser's sandbox does. */
  private namespaceOf(container: Cgroup, { count, first, netnsInode }: Members): Namespace | undefined {
    const { proc } = this;
    if (proc.sharesPids && count === 0) return undefined;
    const known = this.known.get(container);
    const choose = (pid: number, inode: number): Namespace => {
      const namespace = known?.inode === inode && known.pid === pid ? known : { pid, inode };
      this.known.set(container, namespace);
      return namespace;
    };
    const inode = proc.sharesPids && first !== 0 ? (netnsInode ?? proc.namespaceInode(first, 'net')) : 0;
    if (inode !== 0 && (count === 1 || inode === known?.inode)) return choose(first, inode);
    for (const { pid } of this.elders.among(container, container.members())) {
      // A process whose first thread has ended shows none.
      const own = proc.namespaceInode(pid, 'net');
      if (own !== 0) return choose(pid, own);
    }
    return undefined;
  }

  private readNamespace(carrier: Cgroup, namespace: Namespace): NetworkReading | undefined {
    const { proc } = this;
    namespace.origin ||= Number(ROUTING_SOCKET.exec(proc.readOf(namespace.pid, 'net/netlink') ?? '')?.[1]);
    const text = proc.readOf(namespace.pid, 'net/dev');
    return text === undefined ? undefined : [carrier, parseInterfaces(text), namespace.origin];
  }
}
