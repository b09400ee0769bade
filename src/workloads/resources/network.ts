import type { Cgroup } from '../cgroup.js';
import type { HostProc } from '../host-proc.js';
import type { CounterSets, Members } from './fields.js';
import { parseInterfaces } from './parsers.js';

const INIT = 1;
const KERNEL_THREAD = 2;

/** The cgroup whose row has a container's network series: its pod's sandbox, else its pod, else itself. */
function carrierOf(container: Cgroup): Cgroup {
  const { pod } = container;
  if (!pod) return container;
  return [...(pod.children ?? [])].findLast((child) => child.row.names.sandbox) ?? pod;
}

/**
 * Reads each network namespace once: the host's for the root, and any other for the first pod or stand-alone container
 * in it. `containers` has some processes of each container that has any.
 */
export function* readNetworks(
  proc: HostProc,
  root: Cgroup | undefined,
  containers: ReadonlyMap<Cgroup, Members>,
): Generator<[Cgroup, CounterSets | undefined]> {
  const read = (pid: number): CounterSets | undefined => {
    const text = proc.readOf(pid, 'net/dev');
    return text === undefined ? undefined : parseInterfaces(text);
  };
  // When process 1 is a container's, the agent has a PID namespace of its own and cannot see the host's network.
  if ([...containers.values()].some(({ first }) => first === INIT)) return;
  if (root?.path === '/') yield [root, read(INIT)];

  // A security module may keep process 1's namespaces private. Kernel threads are in the host's too.
  const host = proc.namespaceInode(INIT, 'net') || proc.namespaceInode(KERNEL_THREAD, 'net');
  if (host === 0) return;
  const seen = new Set([0, host]);
  const served = new Set<Cgroup>();
  for (const [container, { first: pid, netnsInode }] of containers) {
    const carrier = carrierOf(container);
    const namespace = served.has(carrier) ? 0 : (netnsInode ?? proc.namespaceInode(pid, 'net'));
    if (namespace !== 0) served.add(carrier);
    if (seen.has(namespace)) yield [carrier, undefined];
    else yield [carrier, read(pid)];
    seen.add(namespace);
  }
}
