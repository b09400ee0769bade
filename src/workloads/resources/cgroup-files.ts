import { statSync } from 'node:fs';
import { bytesOf } from '../../common/text.js';
import { ABSENT, type KernelFiles, NOT_OPEN } from '../../kernel/files.js';
import type { Cgroup } from '../cgroup.js';
import type { Hierarchies, Hierarchy } from '../hierarchies.js';
import type { CgroupTable } from '../table.js';
import type { Members, Sample } from './fields.js';
import { parseProcesses } from './parsers.js';
import { planSources, type Source } from './sources.js';

/** Reads cgroups' files, keeping them open from one scrape to the next. */
export class CgroupFiles {
  /** Sees each sample as the files gave it, before anything is carried over from earlier ones. */
  onRead: ((cgroup: Cgroup, sample: Sample) => void) | undefined;
  private sources: Source[] = [];
  /** One slot for each source, and a last one for cgroup.procs. */
  private readonly descriptors = new Map<Cgroup, number[]>();

  constructor(
    private readonly files: KernelFiles,
    private readonly hierarchies: Hierarchies,
    table: CgroupTable,
  ) {
    table.on('removed', (cgroup) => {
      files.release(this.descriptors.get(cgroup) ?? []);
      this.descriptors.delete(cgroup);
    });
  }

  /** Call once, before reading. */
  plan(oomKills: boolean): void {
    const { hierarchies } = this;
    const offers = (hierarchy: Hierarchy | undefined, file: string): boolean =>
      hierarchy !== undefined && this.files.read(`${hierarchy.folder}/${file}`) !== ABSENT;
    const pressure = offers(hierarchies.v2, 'cpu.pressure');
    const bfq = offers(hierarchies.withController('blkio'), 'blkio.bfq.io_serviced');
    this.sources = planSources(hierarchies, { pressure, bfq, oomKills });
  }

  /** Adds the figures that the sample lacks. */
  complete(cgroup: Cgroup, sample: Sample): void {
    const { files } = this;
    const descriptors = this.descriptorsOf(cgroup);
    for (let slot = 0; slot < this.sources.length; slot++) {
      const source = this.sources[slot];
      if (!source?.needed(sample)) continue;
      const size = files.readHeld(descriptors, slot, source.folder, cgroup.rawPath, source.file);
      if (size > 0) source.parse(files.content, size, sample);
    }
    this.onRead?.(cgroup, sample);
  }

  /** The processes in this very cgroup. */
  processes(cgroup: Cgroup): Members | undefined {
    const { files } = this;
    const { tracked, v2 } = this.hierarchies;
    // On v1, an open file keeps showing the list that it first read.
    const size =
      tracked === v2
        ? files.readHeld(
            this.descriptorsOf(cgroup),
            this.sources.length,
            tracked.folder,
            cgroup.rawPath,
            'cgroup.procs',
          )
        : files.read(`${tracked.folder}${cgroup.rawPath}/cgroup.procs`);
    return size === ABSENT ? undefined : parseProcesses(files.content, size);
  }

  /** When the cgroup was made, as far as its files' times tell. */
  createdSeconds(cgroup: Cgroup): number {
    const folder = this.hierarchies.tracked.folder + cgroup.rawPath;
    const times = [folder, `${folder}/cgroup.procs`].flatMap((path) => {
      try {
        return statSync(bytesOf(path)).mtimeMs / 1000;
      } catch {
        return [];
      }
    });
    return times.length > 0 ? Math.min(...times) : Number.NaN;
  }

  private descriptorsOf(cgroup: Cgroup): number[] {
    let descriptors = this.descriptors.get(cgroup);
    if (!descriptors) {
      descriptors = new Array<number>(this.sources.length + 1).fill(NOT_OPEN);
      this.descriptors.set(cgroup, descriptors);
    }
    return descriptors;
  }
}
