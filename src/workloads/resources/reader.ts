import { setImmediate } from 'node:timers/promises';
import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Cgroup, Row } from '../cgroups/cgroup.js';
import type { CgroupTracker } from '../cgroups/tracker.js';
import type { HostProc } from '../processes/host-proc.js';
import type { CgroupFiles } from './cgroup-files.js';
import { Elders } from './elders.js';
import {
  cleared,
  emptySample,
  Field,
  hasQuota,
  isAbsent,
  type Members,
  normalise,
  type Sample,
  type Values,
  valueAt,
} from './fields.js';
import { bindingCgroups, tighten } from './inner-limits.js';
import type { KernelAges } from './kernel-ages.js';
import type { InnerReading, UsageLedger } from './ledger.js';
import { NetworkReader } from './network.js';
import { StartTimes } from './start-times.js';

/** How long a read may keep events and other requests waiting. */
const SLICE_MS = 3;
const ITEMS_PER_LOOK = 8;
const NOTHING_INSIDE: readonly InnerReading[] = [];

/** Visits items until the slice's time is up, and returns whether that was all. */
function visitSlice<Item>(items: Iterator<Item>, visit: (item: Item) => void): boolean {
  const end = performance.now() + SLICE_MS;
  for (let count = 1; count % ITEMS_PER_LOOK !== 0 || performance.now() < end; count++) {
    const next = items.next();
    if (next.done) return true;
    visit(next.value);
  }
  return false;
}

async function inSlices<Item>(items: Iterator<Item>, visit: (item: Item) => void): Promise<void> {
  while (!visitSlice(items, visit)) await setImmediate();
}

export function isContainer(row: Row): boolean {
  return row.cgroups[0]?.identity.role === 'container';
}

export function hasResourceSeries(row: Row): boolean {
  return !row.path.endsWith('.mount');
}

/** Reads every row's resource figures when asked, and never otherwise. */
export class ResourceReader {
  /** v1 cgroups with no tracked cgroup of the same path, as of the last read. NaN without the iterator. */
  unmatched = Number.NaN;
  /** On v2, gives a row's CPU shares from the figure that its weight converts to. */
  sharesOf: ((row: Row, figure: number) => number) | undefined;
  private reading: Promise<[Row, Sample][]> | undefined;
  private basicReading: Promise<[Row, Sample][]> | undefined;
  /** Samples outlive V8's young generation, so new ones for each scrape would fill the old one. */
  private readonly spares: Sample[] = [];
  private readonly elders: Elders;
  private readonly networks: NetworkReader;
  private readonly startTimes: StartTimes;

  constructor(
    private readonly tracker: CgroupTracker,
    private readonly files: CgroupFiles,
    private readonly ledger: UsageLedger,
    private readonly proc: HostProc,
    private readonly log: Log,
    ages?: KernelAges,
  ) {
    files.cpuOriginIsGiven = tracker.iterator !== undefined;
    this.elders = new Elders(files, proc);
    this.networks = new NetworkReader(proc, this.elders);
    this.startTimes = new StartTimes(tracker, files.files, proc, this.elders, ages);
  }

  /** Calls that overlap share one read. */
  read(): Promise<[Row, Sample][]> {
    // An older reading that reached the ledger after a newer one would look like a reset.
    const earlier = this.basicReading;
    this.reading ??= (earlier ? earlier.then(() => this.readRows(false)) : this.readRows(false)).finally(
      () => (this.reading = undefined),
    );
    return this.reading;
  }

  /** At least the containers' CPU time, throttling and OOM kills, for a fraction of the cost. */
  readBasics(): Promise<[Row, Sample][]> {
    if (this.reading) return this.reading;
    this.basicReading ??= this.readRows(true).finally(() => (this.basicReading = undefined));
    return this.basicReading;
  }

  private async readRows(onlyBasic: boolean): Promise<[Row, Sample][]> {
    const { table } = this.tracker;
    const rows = [...table.rows.values()].filter(onlyBasic ? isContainer : hasResourceSeries);
    if (onlyBasic && rows.length === 0) return [];
    const samples = new Map<Cgroup, Sample>();
    const include = (cgroup: Cgroup): unknown => samples.set(cgroup, cleared(this.spares.pop()));
    rows.forEach(({ live }) => void live?.members().forEach(include));
    this.spares.length = 0;
    this.files.plan();
    this.elders.beginScrape();

    const counted = await this.iterate(samples, onlyBasic);
    const containers = new Map<Cgroup, Members>();
    const insides = new Map<Cgroup, InnerReading[]>();
    const now = Math.floor(Date.now() / 1000);
    await inSlices(samples.keys(), (cgroup) => {
      const sample = samples.get(cgroup);
      if (!sample || cgroup.removedAt !== undefined || !cgroup.ownsRow) return;
      this.files.complete(cgroup, sample, undefined, onlyBasic);
      const members = onlyBasic ? undefined : this.countProcesses(cgroup, sample.values, counted);
      if (cgroup.identity.role === 'container') {
        if (members) containers.set(cgroup, members);
        if (cgroup.children?.size) insides.set(cgroup, this.readInside(cgroup, samples, counted));
      }
      this.finish(cgroup, sample.values, now);
    });
    if (!onlyBasic) {
      this.confirmMemoryStats();
      await inSlices(this.networks.read(table.root, containers), (reading) => {
        const sample = reading && samples.get(reading[0]);
        if (!reading || !sample) return;
        sample.interfaces = reading[1];
        sample.values[Field.NetworkOrigin] = reading[2];
      });
    }

    samples.forEach((sample, cgroup) => {
      const spare = cgroup.ownsRow ? this.ledger.update(cgroup, sample, insides.get(cgroup) ?? NOTHING_INSIDE) : sample;
      if (spare) this.spares.push(spare);
    });
    const result: [Row, Sample][] = [];
    rows.forEach((row) => {
      const sample = this.ledger.forRow(row);
      if (sample) result.push([row, sample]);
    });
    return result;
  }

  /** Takes what the iterator offers, v1 last so that it wins. Returns the processes that it has counted. */
  private async iterate(samples: Map<Cgroup, Sample>, onlyBasic: boolean): Promise<Map<Cgroup, Members>> {
    const { iterator, hierarchies, table } = this.tracker;
    const counted = new Map<Cgroup, Members>();
    if (!iterator) return counted;
    const v1 = hierarchies.v1.filter(
      ({ controllers }) => !onlyBasic || controllers.some((name) => name.startsWith('cpu')),
    );
    if (!onlyBasic) this.unmatched = 0;
    for (const hierarchy of hierarchies.v2 ? [hierarchies.v2, ...v1] : v1) {
      const isTracked = hierarchy === hierarchies.tracked;
      let unmatched = 0;
      const hasTime = hierarchy.controllers.length === 0 || hierarchy.controllers.includes('cpuacct');
      try {
        iterator.walk(hierarchy, table.options.scope, (id, rawPath, record) => {
          const cgroup = isTracked ? table.get(id) : table.findLive(rawPath);
          if (!cgroup) {
            unmatched++;
            return;
          }
          const members = isTracked ? iterator.decoder.members(record) : undefined;
          // Only cgroup.procs has the PIDs of the agent's own namespace, which containers' network series need.
          const wantsPid = this.proc.sharesPids && !this.proc.hasKernelPids && cgroup.identity.containerId !== '';
          const visible = wantsPid && members?.count ? this.files.processes(cgroup) : undefined;
          if (members) counted.set(cgroup, visible ? { count: members.count, first: visible.first } : members);
          const sample = samples.get(cgroup);
          const previous = hasTime ? this.ledger.lastReadingOf(cgroup) : undefined;
          if (sample) iterator.decoder.figures(record, hierarchy, id, sample.values, previous);
        });
      } catch (error) {
        this.tracker.failures++;
        this.log.warn('the cgroup iterator failed; reading files instead', { reason: messageOf(error) });
      }
      if (!isTracked && !onlyBasic) this.unmatched = Math.max(this.unmatched, unmatched);
      await setImmediate();
    }
    return counted;
  }

  /** When many cgroups are new, one more walk is cheaper than reading the files of the idle ones a second time. */
  private confirmMemoryStats(): void {
    const { iterator, hierarchies, table } = this.tracker;
    const { newMemoryStats } = this.files;
    const hierarchy = hierarchies.withController('memory') ?? hierarchies.v2;
    try {
      if (!iterator || !hierarchy || newMemoryStats.size < table.liveCount / 2) return;
      iterator.walk(hierarchy, table.options.scope, (_, rawPath, record) => {
        const cgroup = table.findLive(rawPath);
        if (cgroup) newMemoryStats.get(cgroup)?.confirm(iterator.decoder.memoryStatHash(record));
      });
    } catch (error) {
      this.log.debug('the cgroup iterator failed; idle cgroups will be read again', { reason: messageOf(error) });
    } finally {
      newMemoryStats.clear();
    }
  }

  private membersOf(cgroup: Cgroup, counted: Map<Cgroup, Members>): Members | undefined {
    const members = counted.get(cgroup) ?? this.files.processes(cgroup);
    if (members) counted.set(cgroup, members);
    return members;
  }

  /** Counts the row's processes, and returns them with one that is visible, if there is one. */
  private countProcesses(cgroup: Cgroup, values: Values, counted: Map<Cgroup, Members>): Members {
    let visible: Members | undefined;
    let count = 0;
    const parts = cgroup.members();
    for (let index = 0; index < parts.length; index++) {
      const members = this.membersOf(parts[index] as Cgroup, counted);
      if (!members) continue;
      count += members.count;
      values[Field.Processes] = count;
      if (members.first !== 0) visible ??= members;
    }
    return visible?.count === count ? visible : { first: 0, ...visible, count };
  }

  /** Reads what the cgroups inside a container add to its own figures, and gives it the limits that bind. */
  private readInside(container: Cgroup, samples: Map<Cgroup, Sample>, counted: Map<Cgroup, Members>): InnerReading[] {
    const sampleOf = (cgroup: Cgroup): Sample => samples.get(cgroup) ?? emptySample();
    const own = sampleOf(container).values;
    const binding = bindingCgroups(container, (cgroup) => this.membersOf(cgroup, counted)?.count ?? 0);
    let quotas = Number(hasQuota(own));
    return (this.files.readsOomKills ? container.members().slice(1) : binding).map((cgroup) => {
      const [sample, binds] = [sampleOf(cgroup), binding.includes(cgroup)];
      this.files.complete(cgroup, sample, binds ? 'binding' : 'each');
      if (binds && hasQuota(sample.values) && ++quotas > 1) this.files.addHeldTime(cgroup, sample);
      if (binds) tighten(own, sample.values);
      else sample.values[Field.MemoryFailures] = Number.NaN;
      return { cgroup, values: sample.values, binds };
    });
  }

  private finish(cgroup: Cgroup, values: Values, now: number): void {
    if (cgroup.path === '/') this.completeRoot(values);
    normalise(values);
    // v2 keeps only totals that include descendants.
    if (isAbsent(values, Field.OwnFaults)) {
      values[Field.OwnFaults] = valueAt(values, Field.Faults);
      values[Field.OwnMajorFaults] = valueAt(values, Field.MajorFaults);
    }
    cgroup.createdSeconds ??= this.startTimes.of(cgroup);
    values[Field.StartTime] = Math.floor(cgroup.createdSeconds);
    values[Field.CreationTime] = Math.floor(cgroup.row.names.createdSeconds ?? cgroup.createdSeconds);
    values[Field.LastSeen] = now;
    if (this.sharesOf) values[Field.Shares] = this.sharesOf(cgroup.row, valueAt(values, Field.Shares));
  }

  /** The true root has no usage or limit files on v2, no limit on v1, and no count of threads on either. */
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
    if (!(valueAt(values, Field.Threads) > 0)) {
      const setting = (name: string): number => Number.parseInt(this.proc.read(`sys/kernel/${name}`) ?? '', 10);
      values[Field.Threads] = Number(/\/(\d+)/.exec(this.proc.read('loadavg') ?? '')?.[1]);
      values[Field.ThreadLimit] = Math.min(setting('threads-max'), setting('pid_max'));
    }
  }
}
