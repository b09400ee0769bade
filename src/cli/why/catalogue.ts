// The pods, containers, units and cgroups that an agent knows of, alive or gone.
import type { Workload } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { isWithin, parentPath } from '../../common/cgroup-path.js';
import { workloadName } from '../../events/workload-name.js';
import { topPathOf } from '../../findings/runs.js';
import { identifyPath } from '../../workloads/cgroups/path-rules.js';

/** A cgroup, from a listing or from an event. */
export interface Sighting {
  workload: Workload;
  isLive: boolean;
  timeMs: number;
}

/** Something that can be explained, with all its runs. */
export interface Entity {
  kind: 'pod' | 'container' | 'unit' | 'cgroup';
  name: string;
  /** Its cgroups. A pod's containers are among them. */
  members: Sighting[];
}

export const pathsOf = ({ members }: Entity): string[] => members.map(({ workload }) => workload.cgroupPath);
export const isLive = ({ members }: Entity): boolean => members.some((member) => member.isLive);
export const lastSeenMs = ({ members }: Entity): number =>
  members.reduce((last, { timeMs }) => Math.max(last, timeMs), 0);

/** Those of the paths that lie below none of the others. */
export function outermost(paths: readonly string[]): string[] {
  const all = new Set(paths);
  return [...all].filter((path) => path === '/' || !isAtOrBelow(parentPath(path), all));
}

export function isAtOrBelow(path: string, tops: ReadonlySet<string>): boolean {
  return tops.has(path) || (path !== '/' && isAtOrBelow(parentPath(path), tops));
}

export function contains(outer: Entity, inner: Entity): boolean {
  return pathsOf(inner).every((path) => pathsOf(outer).some((top) => isWithin(path, top)));
}

export class Catalogue {
  private readonly byPath = new Map<string, Sighting>();
  private grouped: Entity[] | undefined;

  /** A cgroup inside a container stands for the container. */
  add({ workload, isLive, timeMs }: Sighting): void {
    if (workload.cgroupPath === '') return;
    const cgroupPath = topPathOf(workload.cgroupPath);
    const known = this.byPath.get(cgroupPath);
    this.grouped = undefined;
    const hasNames = Boolean(workload.pod || workload.container);
    this.byPath.set(cgroupPath, {
      workload: hasNames || !known ? { ...workload, cgroupPath } : known.workload,
      isLive: isLive || (known?.isLive ?? false),
      timeMs: Math.max(timeMs, known?.timeMs ?? 0),
    });
  }

  nameOf(path: string): string {
    const known = this.byPath.get(path);
    return known ? workloadName(known.workload) : path;
  }

  /** A cgroup as an entity of its own, without its other runs. */
  single(sighting: Sighting): Entity {
    const { role } = identifyPath(sighting.workload.cgroupPath);
    const kind = role === 'other' || role === 'inside-container' ? 'cgroup' : role;
    return { kind, name: workloadName(sighting.workload), members: [sighting] };
  }

  get sightings(): Sighting[] {
    return [...this.byPath.values()];
  }

  /** Containers with one name are one entity, and so are pods. */
  entities(): Entity[] {
    this.grouped ??= this.group();
    return this.grouped;
  }

  private group(): Entity[] {
    const entities = new Map<string, Entity>();
    const join = (kind: Entity['kind'], name: string, key: string, member: Sighting): void => {
      if (!entities.get(`${kind} ${key}`)?.members.push(member))
        entities.set(`${kind} ${key}`, { kind, name, members: [member] });
    };
    const { sightings } = this;
    const pods = new Map(
      sightings.filter(({ workload }) => workload.pod).map(({ workload }) => [workload.podUid, workload]),
    );
    for (const sighting of sightings) {
      const { workload } = sighting;
      const { kind, name } = this.single(sighting);
      // A container that ended before its runtime was asked has only its pod's UID.
      const pod = workload.podUid ? pods.get(workload.podUid) : workload.pod ? workload : undefined;
      if (pod) join('pod', `${pod.namespace}/${pod.pod}`, `${pod.namespace}/${pod.pod}`, sighting);
      const isPodItself = pod && (kind === 'pod' || (workload.pod && !workload.container));
      if (!isPodItself) join(kind, name, workload.container ? name : workload.cgroupPath, sighting);
    }
    return [...entities.values()];
  }
}
