import { ABSENT, type KernelFiles, NOT_OPEN } from '../../kernel/files.js';
import type { Cgroup } from '../cgroups/cgroup.js';
import { type Hierarchies, type Hierarchy, idOf } from '../cgroups/hierarchies.js';
import type { CgroupTable } from '../cgroups/table.js';
import { Field, type Members, type Sample, valueAt } from './fields.js';
import { KeptMemoryStat } from './memory-stat.js';
import { parsePids, parseProcesses } from './parsers.js';
import {
  HELD_TIME,
  markOrigins,
  nextNeeded,
  originIn,
  planSources,
  type Source,
  type SourceChoice,
} from './sources.js';

/** The files of one cgroup. */
interface Held {
  /** One slot for each source, and a last one for cgroup.procs. */
  descriptors: number[];
  /** The origins that open files stand for. */
  inodes?: Map<Field, number>;
  /** By v1 hierarchy, the ID of the cgroup whose files are open. */
  ids?: number[];
  memoryStat?: KeptMemoryStat;
}

/** Reads cgroups' files, keeping them open from one scrape to the next. */
export class CgroupFiles {
  /** Whether the iterator names the origin of throttling. Files know it by another number, which must not mix in. */
  cpuOriginIsGiven = false;
  /** Sees each sample as the files gave it, before anything is carried over from earlier ones. */
  onRead: ((cgroup: Cgroup, sample: Sample) => void) | undefined;
  /** Those that have just been read for the first time, until the reader clears this. */
  readonly newMemoryStats = new Map<Cgroup, KeptMemoryStat>();
  private sources: Source[] = [];
  private choice: SourceChoice | undefined;
  private readonly held = new Map<Cgroup, Held>();

  constructor(
    readonly files: KernelFiles,
    private readonly hierarchies: Hierarchies,
    table: CgroupTable,
  ) {
    table.on('removed', (cgroup) => this.release(cgroup));
  }

  /** Whether OOM kills are read from files. */
  get readsOomKills(): boolean {
    return this.choice?.oomKills ?? false;
  }

  /** Call before reading, and again before each scrape: BFQ is a module, which can be loaded at any time. */
  plan(oomKills = this.readsOomKills): void {
    const { v2 } = this.hierarchies;
    const offers = (hierarchy: Hierarchy | undefined, file: string): boolean =>
      hierarchy !== undefined && this.files.read(`${hierarchy.folder}/${file}`) !== ABSENT;
    // With 0 in its cgroup.pressure the root hides its own pressure files, but not those of other cgroups.
    const pressure = this.choice?.pressure ?? (offers(v2, 'cpu.pressure') || offers(v2, 'cgroup.pressure'));
    const bfq = this.choice?.bfq || offers(this.hierarchies.withController('blkio'), 'blkio.bfq.io_serviced');
    if (bfq === this.choice?.bfq && oomKills === this.choice.oomKills) return;
    for (const cgroup of this.held.keys()) this.release(cgroup);
    this.choice = { pressure, bfq, oomKills };
    this.sources = planSources(this.hierarchies, this.choice);
  }

  /** Adds the figures that the sample lacks. For a cgroup inside a container, `inside` says which are wanted. */
  complete(cgroup: Cgroup, sample: Sample, inside?: Source['inside'], onlyBasic = false): void {
    const { files, sources } = this;
    const held = this.heldFor(cgroup);
    let hierarchy: Hierarchy | undefined;
    let exists = false;
    for (
      let slot = nextNeeded(sources, 0, sample);
      slot < sources.length;
      slot = nextNeeded(sources, slot + 1, sample)
    ) {
      const source = sources[slot] as Source;
      if ((onlyBasic && !source.isBasic) || (inside && source.inside !== 'each' && source.inside !== inside)) continue;
      const isHashed = source.file === 'memory.stat' && (sample.values[Field.MemoryStatHash] ?? -1) >= 0;
      if (isHashed && held.memoryStat?.recall(sample.values)) continue;
      if (source.hierarchy !== hierarchy) {
        hierarchy = source.hierarchy;
        exists = hierarchy === this.hierarchies.v2 || this.findOnV1(cgroup, hierarchy, held, sample);
      }
      if (!exists) continue;
      const { file } = source;
      const origin = source.origin === Field.CpuOrigin && this.cpuOriginIsGiven ? undefined : source.origin;
      const size = files.readHeld(held.descriptors, slot, hierarchy.folder, cgroup.rawPath, file, origin !== undefined);
      if (size > 0) source.parse(files.content, size, sample);
      if (size > 0 && isHashed) {
        if (!held.memoryStat) {
          held.memoryStat = new KeptMemoryStat();
          this.newMemoryStats.set(cgroup, held.memoryStat);
        }
        held.memoryStat.note(sample.values);
      }
      if (size !== ABSENT && origin !== undefined) sample.values[origin] = this.originOf(held, slot, origin, size);
    }
    if (!onlyBasic) this.onRead?.(cgroup, sample);
  }

  /** Adds the time for which the cgroup was throttled by any quota, where the kernel tells it. */
  addHeldTime(cgroup: Cgroup, sample: Sample): void {
    const { files, hierarchies } = this;
    const hierarchy = hierarchies.withController('cpu') ?? hierarchies.v2;
    const size = hierarchy ? files.read(`${hierarchy.folder}${cgroup.rawPath}/cpu.stat.local`) : ABSENT;
    if (size > 0) HELD_TIME(files.content, size, sample);
  }

  /** The processes in this very cgroup. */
  processes(cgroup: Cgroup): Members | undefined {
    const size = this.readProcesses(cgroup);
    return size === ABSENT ? undefined : parseProcesses(this.files.content, size);
  }

  /** Some of their PIDs. Long-standing members tend to come first. */
  pids(cgroup: Cgroup, most: number): number[] {
    const size = this.files.read(`${this.hierarchies.tracked.folder}${cgroup.rawPath}/cgroup.procs`);
    return parsePids(this.files.content, size, most);
  }

  private readProcesses(cgroup: Cgroup): number {
    const { tracked, v2 } = this.hierarchies;
    // On v1, an open file keeps showing the list that it first read.
    if (tracked !== v2) return this.files.read(`${tracked.folder}${cgroup.rawPath}/cgroup.procs`);
    const { descriptors } = this.heldFor(cgroup);
    return this.files.readHeld(descriptors, this.sources.length, tracked.folder, cgroup.rawPath, 'cgroup.procs');
  }

  /** Whether the hierarchy has the cgroup's path. Open files follow a v1 cgroup that is renamed, so each read asks. */
  private findOnV1(cgroup: Cgroup, hierarchy: Hierarchy, held: Held, { values }: Sample): boolean {
    const { tracked, v1 } = this.hierarchies;
    const id = hierarchy === tracked ? cgroup.id : originIn(values, hierarchy) || idOf(hierarchy, cgroup.rawPath);
    const index = v1.indexOf(hierarchy);
    held.ids ??= v1.map(() => 0);
    if (held.ids[index] && held.ids[index] !== id) this.files.release(held.descriptors);
    held.ids[index] = id ?? 0;
    if (id !== undefined) markOrigins(values, hierarchy, id);
    return id !== undefined;
  }

  /** The inode number of the file just read, or 0 while it is empty. */
  private originOf(held: Held, slot: number, origin: Field, size: number): number {
    if (size === 0) return 0;
    const { inode } = this.files;
    if (Number.isNaN(inode)) return held.inodes?.get(origin) ?? 0;
    if (valueAt(held.descriptors, slot) !== NOT_OPEN) held.inodes = (held.inodes ?? new Map()).set(origin, inode);
    return inode;
  }

  private release(cgroup: Cgroup): void {
    this.files.release(this.held.get(cgroup)?.descriptors ?? []);
    this.held.delete(cgroup);
    this.newMemoryStats.delete(cgroup);
  }

  private heldFor(cgroup: Cgroup): Held {
    let held = this.held.get(cgroup);
    if (!held) {
      held = { descriptors: new Array<number>(this.sources.length + 1).fill(NOT_OPEN) };
      this.held.set(cgroup, held);
    }
    return held;
  }
}
