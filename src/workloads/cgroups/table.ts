import { EventEmitter } from 'node:events';
import { parentPath } from '../../common/cgroup-path.js';
import type { Log } from '../../common/log.js';
import { Cgroup, Row } from './cgroup.js';

/** Workloads can nest cgroups without limit. This bounds a path's memory, and leaves room to open files below it. */
const LONGEST_PATH = 3072;

export interface TableOptions {
  /** Raw path. */
  scope: string;
  maxCgroups: number;
  retentionMs: number;
}

/** The cgroups in the scope: the live ones, and removed ones until their retention ends. */
export class CgroupTable extends EventEmitter<{ added: [Cgroup]; removed: [Cgroup]; expired: [Cgroup] }> {
  readonly rows = new Map<string, Row>();
  /** Takes the counts of cgroups that were never in the table. No real path looks like its label. */
  readonly unattributed = new Row('unattributed');
  /** Cgroups turned away because the table was full of live ones, or their paths were too long. */
  refused = 0;
  /** Removed cgroups dropped before their retention ended, to make room. */
  evicted = 0;
  private readonly byId = new Map<number, Cgroup>();
  private readonly liveByPath = new Map<string, Cgroup>();
  /** The newest removed cgroup of each path. */
  private readonly removedByPath = new Map<string, Cgroup>();
  /** Oldest first, from index `firstRetained`. */
  private removed: (Cgroup | undefined)[] = [];
  private firstRetained = 0;
  private newestRefusedId = 0;
  private readonly warnings = new Set<string>();

  constructor(
    readonly options: TableOptions,
    private readonly log: Log,
  ) {
    super();
    this.setMaxListeners(0);
  }

  get liveCount(): number {
    return this.liveByPath.size;
  }

  get removedCount(): number {
    return this.removed.length - this.firstRetained;
  }

  get isFull(): boolean {
    return this.liveCount >= this.options.maxCgroups;
  }

  /** Undefined once the scope itself has been removed. */
  get root(): Cgroup | undefined {
    return this.liveByPath.get(this.options.scope);
  }

  get(id: number): Cgroup | undefined {
    return this.byId.get(id);
  }

  findLive(rawPath: string): Cgroup | undefined {
    return rawPath.length > LONGEST_PATH ? undefined : this.liveByPath.get(rawPath);
  }

  /** The live cgroup with this path, else the last removed one. */
  find(rawPath: string): Cgroup | undefined {
    return rawPath.length > LONGEST_PATH
      ? undefined
      : (this.liveByPath.get(rawPath) ?? this.removedByPath.get(rawPath));
  }

  live(): Iterable<Cgroup> {
    return this.liveByPath.values();
  }

  /** The live ones and the removed ones. */
  all(): Iterable<Cgroup> {
    return this.byId.values();
  }

  /** By the value of its `id` label. */
  rowAt(path: string): Row | undefined {
    return path === this.unattributed.path ? this.unattributed : this.rows.get(path);
  }

  /** Adds a cgroup unless it is known. Returns undefined when there is no room or its parent is unknown. */
  add(id: number, rawPath: string): Cgroup | undefined {
    const known = this.byId.get(id);
    if (known?.rawPath === rawPath) return known;
    // Only v1 can rename.
    if (known) this.vacate(known);
    if (rawPath.length > LONGEST_PATH) {
      this.refuse(id, 'some cgroups have too long a path; they count as "unattributed"', { longest: LONGEST_PATH });
      return undefined;
    }

    // IDs only grow. A listing can run ahead of the events, so the newcomer may be the older of two with one path.
    const holder = this.liveByPath.get(rawPath);
    const superseded = holder !== undefined && holder.id > id;
    if (holder && !superseded) this.remove(holder);
    if (!this.makeRoom(id)) return undefined;
    const parent = rawPath === this.options.scope ? undefined : this.find(parentPath(rawPath));
    if (!parent && rawPath !== this.options.scope) return undefined;

    const cgroup = new Cgroup(id, rawPath, parent, (path) => this.rows.get(path) ?? new Row(path));
    cgroup.createdSeconds = known?.createdSeconds;
    this.byId.set(id, cgroup);
    if (cgroup.ownsRow) {
      const { row } = cgroup;
      this.rows.set(row.path, row);
      row.cgroups = superseded ? [cgroup, ...row.cgroups] : [...row.cgroups, cgroup];
    }
    if (!superseded) {
      this.liveByPath.set(rawPath, cgroup);
      parent?.adopt(cgroup);
    }
    this.emit('added', cgroup);
    if (superseded) this.remove(cgroup);
    return cgroup;
  }

  remove(cgroup: Cgroup): void {
    if (cgroup.removedAt !== undefined) return;
    cgroup.removedAt = performance.now();
    cgroup.parent?.children?.delete(cgroup);
    if (this.liveByPath.get(cgroup.rawPath) === cgroup) this.liveByPath.delete(cgroup.rawPath);
    this.removedByPath.set(cgroup.rawPath, cgroup);
    this.removed.push(cgroup);
    this.emit('removed', cgroup);
  }

  /** Makes the live cgroups those of a complete listing, in which parents come first. */
  reconcile(listing: ReadonlyMap<number, string>): void {
    for (const cgroup of this.liveByPath.values()) if (listing.get(cgroup.id) !== cgroup.rawPath) this.remove(cgroup);
    // Oldest first, which also puts parents first, so that each cgroup that finds no room is counted once.
    const missing = [...listing].filter(([id, rawPath]) => this.byId.get(id)?.rawPath !== rawPath);
    for (const [id, rawPath] of missing.toSorted(([a], [b]) => a - b)) this.add(id, rawPath);
    // In a copy of the tree on another file system, a parent's number can be the higher.
    for (const [id, rawPath] of missing) if (!this.isFull) this.add(id, rawPath);
    // If a parent's end and rebirth were both missed, its new children were put under the old one.
    for (const cgroup of this.liveByPath.values()) {
      if (cgroup.parent?.removedAt !== undefined) this.liveByPath.get(cgroup.parent.rawPath)?.adopt(cgroup);
    }
  }

  /** Drops the removed cgroups whose retention has ended. */
  expire(now = performance.now()): void {
    const cutoff = now - this.options.retentionMs;
    while ((this.removed[this.firstRetained]?.removedAt ?? Number.POSITIVE_INFINITY) <= cutoff) this.dropOldest();
  }

  /** A renamed cgroup takes all its counts along, so a row that had no other has nothing left to show. */
  private vacate(renamed: Cgroup): void {
    this.remove(renamed);
    const { row } = renamed;
    if (!renamed.ownsRow || row.cgroups.length !== 1 || row.cgroups[0] !== renamed) return;
    row.cgroups = [];
    this.rows.delete(row.path);
  }

  private makeRoom(id: number): boolean {
    if (this.isFull) {
      const { maxCgroups } = this.options;
      this.refuse(id, 'there are more cgroups than --max-cgroups; the rest count as "unattributed"', { maxCgroups });
      return false;
    }
    if (this.liveCount + this.removedCount >= this.options.maxCgroups) {
      this.dropOldest();
      this.evicted++;
    }
    return true;
  }

  private refuse(id: number, warning: string, details: Record<string, number>): void {
    if (!this.warnings.has(warning)) this.log.warn(warning, details);
    this.warnings.add(warning);
    if (id > this.newestRefusedId) this.refused++;
    this.newestRefusedId = Math.max(this.newestRefusedId, id);
  }

  private dropOldest(): void {
    const cgroup = this.removed[this.firstRetained];
    if (!cgroup) return;
    this.removed[this.firstRetained++] = undefined;
    if (2 * this.firstRetained >= this.removed.length) {
      this.removed = this.removed.slice(this.firstRetained);
      this.firstRetained = 0;
    }
    if (this.byId.get(cgroup.id) === cgroup) this.byId.delete(cgroup.id);
    if (this.removedByPath.get(cgroup.rawPath) === cgroup) this.removedByPath.delete(cgroup.rawPath);
    if (cgroup.ownsRow) {
      const { row } = cgroup;
      row.cgroups = row.cgroups.filter((other) => other !== cgroup);
      if (row.isGone && this.rows.get(row.path) === row) this.rows.delete(row.path);
    }
    this.emit('expired', cgroup);
  }
}
