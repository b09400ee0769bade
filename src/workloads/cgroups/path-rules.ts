export type Role = 'other' | 'unit' | 'pod' | 'container' | 'inside-container';

/** What a cgroup's path alone says about it. */
export interface PathIdentity {
  readonly role: Role;
  readonly podUid: string;
  readonly containerId: string;
  /** The host's systemd unit, never one inside a container. */
  readonly unit: string;
}

const NO_IDENTITY: PathIdentity = { role: 'other', podUid: '', containerId: '', unit: '' };

const POD = /(?:^|-)pod([0-9a-f]{8}(?:[-_][0-9a-f]{4}){3}[-_][0-9a-f]{12}|[0-9a-f]{32})(?:\.slice)?(?=$|:)/;
/** An ID alone, after a runtime's name, or after "slice:runtime:" when kubelet and runtime disagree on the driver. */
const CONTAINER = /(?:^|[-:])([0-9a-f]{64})(?:\.scope)?$/;
const MONITOR = /(?:^|[-:])conmon[-:]/;
const LXC = /^lxc\.payload\.(.+)$/;
const UNIT = /\.(?:service|scope|socket|mount|swap)$/;

/** Whether the ID is a runtime's. The others are LXC names. */
export function isRuntimeId(containerId: string): boolean {
  return /^[0-9a-f]{64}$/.test(containerId);
}

/** The identity of the child called `name`. */
export function identify(parent: PathIdentity, name: string): PathIdentity {
  const contained = parent.containerId !== '';
  const inside: PathIdentity = parent.role === 'inside-container' ? parent : { ...parent, role: 'inside-container' };
  // Whatever a pod's container makes is its own, even a nested cluster: this node's runtime knows only the outer one.
  if (contained && parent.podUid !== '') return inside;

  const unit = !contained && UNIT.test(name) ? name : parent.unit;
  const podUid = POD.exec(name)?.[1]?.replaceAll('_', '-');
  const containerId = MONITOR.test(name) ? undefined : (CONTAINER.exec(name) ?? LXC.exec(name))?.[1];
  if (containerId && containerId !== parent.containerId) {
    return { role: 'container', podUid: podUid ?? parent.podUid, containerId, unit };
  }
  if (podUid) return { role: 'pod', podUid, containerId: '', unit };
  if (contained) return inside;
  return { role: unit === name ? 'unit' : 'other', podUid: parent.podUid, containerId: '', unit };
}

export function identifyPath(path: string): PathIdentity {
  return path
    .split('/')
    .filter((name) => name !== '')
    .reduce(identify, NO_IDENTITY);
}
