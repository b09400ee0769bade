import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Cgroup, Row } from '../cgroup.js';
import type { HostProc } from '../host-proc.js';
import type { CgroupTracker } from '../tracker.js';
import type { CgroupFiles } from './cgroup-files.js';
import { emptySample, Field, isAbsent, type Members, normalise, type Sample, type Values, valueAt } from './fields.js';
import type { UsageLedger } from './ledger.js';
import { readNetworks } from './network.js';

/** How long a read may keep events and other requests waiting. */
const SLICE_MS = 3;

/** Reads every row's resource figures when asked, and never otherwise. */
export class ResourceReader {
  /** v1 cgroups with no tracked cgroup of the same path, as of the last read. NaN without the iterator. */
  unmatched = Number.NaN;
  /** On v2, gives a row's CPU shares from the figure that its weight converts to. */
  sharesOf: ((row: Row, figure: number) => number) | undefined;

  constructor(
    private readonly tracker: CgroupTracker,
    private readonly files: CgroupFiles,
    private readonly ledger: UsageLedger,
    private readonly proc: HostProc,
    private readonly log: Log,
  ) {}

  async read(): Promise<[Row, Sample][]> {
    const { table } = this.tracker;
    let sliceEnd = performance.now() + SLICE_MS;
    const pause = async (): Promise<void> => {
      await setImmediate();
      sliceEnd = performance.now() + SLICE_MS;
    };
    const rows = [...table.rows.values()].filter((row) => !row.path.endsWith('.mount'));
    const samples = new Map<Cgroup, Sample>();
    for (const { live } of rows) if (live) samples.set(live, emptySample());

    const members = await this.iterate(samples);
    const containers = new Map<Cgroup, Members>();
    const now = Math.floor(Date.now() / 1000);
    for (const [cgroup, sample] of samples) {
      if (cgroup.removedAt !== undefined) continue;
      this.files.complete(cgroup, sample);
      const visible = this.countProcesses(cgroup, sample.values, members);
      if (visible && cgroup.identity.role === 'container') containers.set(cgroup, visible);
      this.finish(cgroup, sample.values, now);
      if (performance.now() > sliceEnd) await pause();
    }
    for (const [cgroup, interfaces] of readNetworks(this.proc, table.root, containers)) {
      const sample = samples.get(cgroup);
      if (sample && interfaces) sample.interfaces = interfaces;
      if (performance.now() > sliceEnd) await pause();
    }

    for (const [cgroup, sample] of samples) this.ledger.update(cgroup, sample);
    const result: [Row, Sample][] = [];
    for (const row of rows) {
      const sample = this.ledger.forRow(row);
      if (sample) result.push([row, sample]);
    }
    return result;
  }

  /** Takes what the iterator offers, v1 last so that it wins. Returns the processes that it has counted. */
  private async iterate(samples: Map<Cgroup, Sample>): Promise<Map<Cgroup, Members>> {
    const { iterator, hierarchies, table } = this.tracker;
    const counted = new Map<Cgroup, Members>();
    if (!iterator) return counted;
    const v1 = hierarchies.v1.filter(({ controllers }) => controllers.some((name) => name !== 'blkio'));
    this.unmatched = 0;
    for (const hierarchy of hierarchies.v2 ? [hierarchies.v2, ...v1] : v1) {
      const isTracked = hierarchy === hierarchies.tracked;
      let unmatched = 0;
      try {
        iterator.walk(hierarchy, table.options.scope, (id, rawPath, record) => {
          const cgroup = isTracked ? table.get(id) : table.findLive(rawPath);
          if (!cgroup) {
            unmatched++;
            return;
          }
          const members = iterator.decoder.members(record);
          if (members && (members.count === 0 || this.proc.hasKernelPids)) counted.set(cgroup, members);
          const sample = samples.get(cgroup);
          if (sample)
            iterator.decoder.figures(record, hierarchy === hierarchies.v2, sample.values, this.ledger.valuesOf(cgroup));
        });
      } catch (error) {
        this.tracker.failures++;
        this.log.warn('the cgroup iterator failed; reading files instead', { reason: messageOf(error) });
      }
      if (!isTracked) this.unmatched = Math.max(this.unmatched, unmatched);
      await setImmediate();
    }
    return counted;
  }

  /** Counts the row's processes, and returns those of one of its cgroups that has a visible one. */
  private countProcesses(cgroup: Cgroup, values: Values, counted: Map<Cgroup, Members>): Members | undefined {
    let visible: Members | undefined;
    for (const part of cgroup.members()) {
      const members = counted.get(part) ?? this.files.processes(part);
      if (!members) continue;
      values[Field.Processes] = (valueAt(values, Field.Processes) || 0) + members.count;
      if (members.first !== 0) visible ??= members;
    }
    return visible;
  }

  private finish(cgroup: Cgroup, values: Values, now: number): void {
    if (cgroup.path === '/') this.completeRoot(values);
    normalise(values);
    // v2 keeps only totals that include descendants.
    if (isAbsent(values, Field.OwnFaults)) {
      values[Field.OwnFaults] = valueAt(values, Field.Faults);
      values[Field.OwnMajorFaults] = valueAt(values, Field.MajorFaults);
    }
    cgroup.createdSeconds ??= this.files.createdSeconds(cgroup);
    values[Field.StartTime] = Math.floor(cgroup.createdSeconds);
    values[Field.CreationTime] = Math.floor(cgroup.row.names.createdSeconds ?? cgroup.createdSeconds);
    values[Field.LastSeen] = now;
    if (this.sharesOf) values[Field.Shares] = this.sharesOf(cgroup.row, valueAt(values, Field.Shares));
  }

  /** The true root has no usage or limit files on v2, and no limit on v1. */
  private completeRoot(values: Values): void {
    const machine = this.proc.memoryInfo();
    const size = (name: string): number => machine.get(name) ?? Number.NaN;
    if (isAbsent(values, Field.Memory)) {
      values[Field.Memory] = valueAt(values, Field.Rss) + valueAt(values, Field.Cache);
      values[Field.Swap] = size('SwapTotal') - size('SwapFree');
    }
    if (!(valueAt(values, Field.MemoryLimit) < size('MemTotal'))) {
      values[Field.MemoryLimit] = size('MemTotal');
      values[Field.SwapLimit] = size('SwapTotal');
    }
  }
}
