import { textOf } from '../../common/text.js';
import { identify, identifyPath, type PathIdentity } from './path-rules.js';

/** What a runtime says about a container, a sandbox or a pod. */
export interface Names {
  /** The value of cAdvisor's `name` label. */
  readonly name: string;
  readonly container: string;
  readonly image: string;
  readonly pod: string;
  readonly namespace: string;
  readonly podLabels: Readonly<Record<string, string>>;
  /** Its own labels that --container-labels allows, if any. */
  readonly containerLabels?: Readonly<Record<string, string>>;
  readonly sandbox: boolean;
  readonly createdSeconds: number | undefined;
}

export const NO_NAMES: Names = {
  name: '',
  container: '',
  image: '',
  pod: '',
  namespace: '',
  podLabels: {},
  sandbox: false,
  createdSeconds: undefined,
};

/** The API's Workload message. It never changes; a cgroup that learns its names gets a new one. */
export interface Workload {
  readonly cgroupId: bigint;
  readonly cgroupPath: string;
  readonly containerId: string;
  readonly container: string;
  readonly image: string;
  readonly pod: string;
  readonly podUid: string;
  readonly namespace: string;
  readonly unit: string;
  readonly podLabels: Readonly<Record<string, string>>;
}

/**
 * One set of labels in /metrics. Cgroups inside a container share the container's row. So do successive cgroups with
 * one path, such as a service before and after a restart, which keeps the row's counters from going backwards.
 */
export class Row {
  names = NO_NAMES;
  /** The cgroups that have had this path and have not expired, oldest first. */
  cgroups: Cgroup[] = [];

  constructor(readonly path: string) {}

  /** Whether its last cgroup has expired. */
  get isGone(): boolean {
    return this.cgroups.length === 0;
  }

  get live(): Cgroup | undefined {
    const newest = this.cgroups.at(-1);
    return newest?.removedAt === undefined ? newest : undefined;
  }
}

export class Cgroup {
  readonly path: string;
  readonly identity: PathIdentity;
  readonly row: Row;
  /** The live ones. */
  children: Set<Cgroup> | undefined;
  /** Wall time in seconds. For a cgroup that was found rather than seen being made, unknown until it is scraped. */
  createdSeconds: number | undefined;
  /** By `performance.now()`. */
  removedAt: number | undefined;
  private described: { names: Names; workload: Workload } | undefined;

  constructor(
    readonly id: number,
    /** The path below the cgroup root as a raw string. */
    readonly rawPath: string,
    public parent: Cgroup | undefined,
    rowFor: (path: string) => Row,
  ) {
    this.path = textOf(rawPath);
    this.identity = parent ? identify(parent.identity, this.name) : identifyPath(this.path);
    this.row = parent && this.identity.role === 'inside-container' ? parent.row : rowFor(this.path);
  }

  get name(): string {
    return this.path.slice(this.path.lastIndexOf('/') + 1);
  }

  get ownsRow(): boolean {
    return this.row.path === this.path;
  }

  /** The cgroup of the pod that this one is in. */
  get pod(): Cgroup | undefined {
    if (this.identity.podUid === '') return undefined;
    return this.identity.role === 'pod' ? this : this.parent?.pod;
  }

  get workload(): Workload {
    const { names } = this.row;
    if (this.described?.names !== names) {
      const { containerId, podUid, unit } = this.identity;
      const { image, pod, namespace, podLabels } = names;
      const container = names.sandbox ? '' : names.container;
      const place = { cgroupId: BigInt.asUintN(64, BigInt(this.id)), cgroupPath: this.path, containerId, podUid, unit };
      this.described = { names, workload: { ...place, container, image, pod, namespace, podLabels } };
    }
    return this.described.workload;
  }

  adopt(child: Cgroup): void {
    child.parent = this;
    this.children = (this.children ?? new Set()).add(child);
  }

  /** This cgroup and the live ones below it that share its row, parents first. */
  members(): Cgroup[] {
    const members: Cgroup[] = [this];
    if (!this.children) return members;
    for (const member of members) {
      for (const child of member.children ?? []) if (child.row === this.row) members.push(child);
    }
    return members;
  }
}
