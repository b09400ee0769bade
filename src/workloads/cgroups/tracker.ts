import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Cgroup } from './cgroup.js';
import { walkDirectories } from './directory-walk.js';
import type { Hierarchies, Hierarchy } from './hierarchies.js';
import type { CgroupIterator } from './iterator.js';
import type { CgroupTable } from './table.js';

/** After a listing that an unknown ID asked for, the next waits this many times as long as that one took. */
const REST_FACTOR = 20;
const MOST_REMEMBERED_STRANGERS = 4096;

/** Repairs the table from the kernel's own list, whenever events have not kept it true. */
export class CgroupTracker {
  repairs = 0;
  failures = 0;
  /** Whether the cgroup probe reports every change. Without it, each use of the table starts with a repair. */
  followsEvents = false;
  private suspect = true;
  private restUntil = 0;
  /** IDs that a listing has already failed to find. */
  private readonly strangers = new Set<number>();

  constructor(
    readonly table: CgroupTable,
    readonly hierarchies: Hierarchies,
    readonly iterator: CgroupIterator | undefined,
    private readonly log: Log,
  ) {
    table.on('removed', ({ id }) => {
      if (id === hierarchies.scopeId) this.followsEvents = false;
    });
  }

  /** Whether the scope exists. Probes do not see a new cgroup at its path, so with them only the first one counts. */
  hasScope(withProbes: boolean): boolean {
    const { root } = this.table;
    return root !== undefined && (!withProbes || root.id === this.hierarchies.scopeId);
  }

  /** Notes that the table may have missed a change. */
  doubt(): void {
    this.suspect = true;
  }

  get inDoubt(): boolean {
    return this.suspect;
  }

  /** Call before reporting on the table. */
  refresh(): void {
    if (this.suspect || !this.followsEvents) this.repair();
    this.table.expire();
  }

  /** Finds a cgroup, asking the kernel if the table lacks it. */
  resolve(id: number): Cgroup | undefined {
    const known = this.table.get(id);
    if (known || id === 0 || this.strangers.has(id)) return known;
    const listed = this.rationed(() => this.repair());
    if (!listed) this.suspect ||= !this.table.isFull;
    else if (!this.table.get(id)) {
      if (this.strangers.size >= MOST_REMEMBERED_STRANGERS) this.strangers.clear();
      this.strangers.add(id);
    }
    return this.table.get(id);
  }

  /** Runs a listing unless one ran a moment ago, so that unknown IDs cannot keep the agent busy. */
  rationed(listing: () => void): boolean {
    const start = performance.now();
    if (start < this.restUntil) return false;
    listing();
    const end = performance.now();
    this.restUntil = end + REST_FACTOR * (end - start);
    return true;
  }

  repair(): void {
    const listing = this.list(this.hierarchies.tracked);
    if (!listing) return;
    this.table.reconcile(listing);
    this.suspect = false;
    this.repairs++;
  }

  /** The raw paths in the scope by ID, or undefined when they could not all be listed. */
  list(hierarchy: Hierarchy): Map<number, string> | undefined {
    const listing = new Map<number, string>();
    const visit = (id: number, rawPath: string): void => void listing.set(id, rawPath);
    try {
      if (this.iterator) this.iterator.walk(hierarchy, this.table.options.scope, visit);
      else walkDirectories(hierarchy, this.table.options.scope, visit);
      return listing;
    } catch (error) {
      this.failures++;
      this.log.warn('cannot list cgroups', { reason: messageOf(error) });
      return undefined;
    }
  }
}
