import type { Cgroup } from '../cgroups/cgroup.js';
import { identifyPath } from '../cgroups/path-rules.js';
import type { HostProc } from '../processes/host-proc.js';
import type { CgroupFiles } from './cgroup-files.js';

const MOST_CGROUPS = 64;
const MOST_PER_CGROUP = 64;
const MOST_PROCESSES = 256;
/** How long a search of /proc is believed about the containers that it did not find. */
const SEARCH_MS = 60_000;

/** A process, and when it started in seconds since boot. */
export interface Elder {
  pid: number;
  startSeconds: number;
}

/** Finds the processes that have been in a cgroup longest. */
export class Elders {
  /** PIDs by container ID, for a /proc whose PIDs cgroup.procs does not show. */
  private searched = new Map<string, number[]>();
  private searchedAt = Number.NEGATIVE_INFINITY;
  private maySearch = true;
  /** Containers that the last search did not find. */
  private unfound = new WeakSet<Cgroup>();

  constructor(
    private readonly files: CgroupFiles,
    private readonly proc: HostProc,
  ) {}

  /** Call before each scrape, which may search /proc once. */
  beginScrape(): void {
    this.maySearch = true;
  }

  /** Some processes of these cgroups, oldest first. `cgroup` is the one that they are all in or below. */
  among(cgroup: Cgroup, parts: Cgroup[]): Elder[] {
    const pids = this.proc.sharesPids
      ? parts.slice(0, MOST_CGROUPS).flatMap((part) => this.files.pids(part, MOST_PER_CGROUP))
      : this.byContainerId(cgroup);
    return pids
      .slice(0, MOST_PROCESSES)
      .map((pid) => ({ pid, startSeconds: this.proc.startSeconds(pid) }))
      .filter(({ startSeconds }) => !Number.isNaN(startSeconds))
      .sort((a, b) => a.startSeconds - b.startSeconds || a.pid - b.pid);
  }

  /** The same for the cgroup and all below it. */
  below(cgroup: Cgroup): Elder[] {
    const parts = [cgroup];
    for (const part of parts)
      if (parts.length < MOST_CGROUPS) parts.push(...[...(part.children ?? [])].slice(0, MOST_CGROUPS));
    return this.among(cgroup, parts);
  }

  private byContainerId(cgroup: Cgroup): number[] {
    const { role, containerId } = cgroup.identity;
    if (role !== 'container' || !this.proc.showsAll) return [];
    const remaining = (): number[] =>
      (this.searched.get(containerId) ?? []).filter((pid) => this.containerOf(pid) === containerId);
    let pids = remaining();
    const isKnownEmpty = this.unfound.has(cgroup) && performance.now() - this.searchedAt < SEARCH_MS;
    if (pids.length > 0 || isKnownEmpty) return pids;
    if (this.maySearch) this.search();
    pids = remaining();
    if (pids.length === 0) this.unfound.add(cgroup);
    return pids;
  }

  private search(): void {
    this.searched = new Map();
    this.unfound = new WeakSet();
    this.searchedAt = performance.now();
    this.maySearch = false;
    for (const pid of this.proc.pids()) {
      const id = this.containerOf(pid);
      const pids = this.searched.get(id) ?? [];
      if (id !== '' && pids.length < MOST_PER_CGROUP) this.searched.set(id, [...pids, pid]);
    }
  }

  /** By its ID, because the paths in /proc start at the root of the agent's cgroup namespace. */
  private containerOf(pid: number): string {
    for (const [, path = ''] of (this.proc.readOf(pid, 'cgroup') ?? '').matchAll(/^\d+:[^:\n]*:(.*)$/gm)) {
      const { containerId } = identifyPath(path);
      if (containerId !== '') return containerId;
    }
    return '';
  }
}
