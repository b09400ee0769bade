import { createHash } from 'node:crypto';
import type { CustomProbeStatus } from '../api/generated/cgwatch/v1/agent_pb.js';
import { codeOf, messageOf, Unsupported, UsageError, UserError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { Queue } from '../common/queue.js';
import { extendLibrary } from '../kernel/foreign/library.js';
import type { Loader } from '../kernel/loader.js';
import type { Collector, Family } from '../metrics/family.js';
import type { RowLabels } from '../metrics/labels.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import { type ProbeConfig, parseConfig } from './config.js';
import { CUSTOM_GROUP, type CustomConfig } from './flags.js';
import { Listing, type ProbeFiles } from './folder.js';
import { healthFamilies, RESERVED_NAMES, readingFamilies } from './health.js';
import { Names } from './names/all.js';
import { CustomProbe, type Surroundings } from './probe.js';
import { familyOf, PREFIX, seriesNames } from './series.js';
import { Slot } from './slot.js';
import { sweepAfterRemovals } from './sweeper.js';
import { Trials } from './trial.js';

const LOOK_EVERY_MS = 1000;

export interface Host {
  bpf: Loader | Unsupported;
  tracker: CgroupTracker;
  proc: HostProc;
  labels: RowLabels;
}

function digestOf({ config, object, shadowed }: ProbeFiles): string {
  const hash = createHash('sha256').update(JSON.stringify([config.name, config.bytes.length, shadowed]));
  return hash.update(config.bytes).update(object.bytes).digest('hex');
}

/** The probes of --custom-dir. Each one fails alone. */
export class CustomProbes {
  readonly metrics: Collector[] = [
    {
      group: CUSTOM_GROUP,
      isOnlyScraped: true,
      read: async () => ({ families: await this.queue.run(() => this.read()) }),
    },
    { group: 'agent', isOnlyScraped: true, read: () => ({ families: healthFamilies(this.slots) }) },
  ];
  /** What is wrong with the folder as a whole. */
  shortfall: string | undefined;
  private readonly byName = new Map<string, Slot>();
  private readonly names: Names;
  private readonly surroundings: Surroundings | Unsupported;
  /** No scrape sees a probe while it is being replaced. */
  private readonly queue = new Queue();
  private readonly trials: Trials | undefined;
  private stamp = '';
  private isClosed = false;
  private stop: (() => void) | undefined;

  private constructor(
    private readonly host: Host,
    private readonly folder: string,
    private readonly config: CustomConfig,
    private readonly log: Log,
  ) {
    const { bpf, tracker, proc } = host;
    const names = new Names(tracker, proc);
    this.names = names;
    this.trials = bpf instanceof Unsupported ? undefined : new Trials(bpf.options);
    this.surroundings =
      bpf instanceof Unsupported
        ? bpf
        : { library: extendLibrary(bpf), tracker, names, maxSeries: config.customMaxSeries };
  }

  /** Throws UsageError if there is no such folder. */
  static async start(host: Host, folder: string, config: CustomConfig, log: Log): Promise<CustomProbes> {
    const listing = await Listing.of(folder, config.customNames).catch((error) => {
      throw new UsageError(`--custom-dir: cannot list ${folder} (${codeOf(error)})`);
    });
    const probes = new CustomProbes(host, folder, config, log);
    await probes.update(listing);
    return probes;
  }

  get status(): CustomProbeStatus[] {
    return this.slots.map(({ status }) => status);
  }

  /** Throws UserError if any is broken. */
  requireAll(): void {
    const broken = this.slots.find(({ errors }) => errors.length > 0);
    if (broken) throw new UserError(`the custom probe ${broken.name} is broken: ${broken.errors[0]}`);
  }

  /** From now on it follows the folder and the cgroups. Files are read once they have stopped changing. */
  follow(): void {
    const stopSweeps = sweepAfterRemovals(this.host.tracker, () =>
      this.slots.flatMap(({ probe }) => probe?.metrics ?? []),
    );
    let seen = this.stamp;
    const look = async (): Promise<void> => {
      try {
        const listing = await Listing.of(this.folder, this.config.customNames);
        if (listing.stamp === seen && seen !== this.stamp) await this.update(listing);
        seen = listing.stamp;
      } catch (error) {
        this.stamp = '';
        this.complain(
          `cannot list --custom-dir (${codeOf(error) ?? messageOf(error)}), so its probes stay as they are`,
        );
      }
      if (!this.isClosed) timer.refresh();
    };
    const timer = setTimeout(look, LOOK_EVERY_MS);
    this.stop = () => {
      stopSweeps();
      clearTimeout(timer);
    };
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.stop?.();
    this.trials?.end();
    return this.queue.run(async () => {
      for (const slot of this.slots) await this.unload(slot);
    });
  }

  async read(): Promise<Family[]> {
    this.host.tracker.refresh();
    await this.names.refresh();
    const families: Family[] = [];
    for (const slot of this.slots) {
      if (!slot.probe) continue;
      let failure: string | undefined;
      for (const metric of slot.probe.metrics) {
        const { config } = metric.parts;
        try {
          families.push(familyOf(config, await metric.read(), this.host.labels));
        } catch (error) {
          failure = `cannot read ${config.name}: ${messageOf(error)}`;
          this.log.error('a custom probe cannot be read', { probe: slot.name, reason: failure });
        }
      }
      slot.failure = failure;
    }
    const hasStatistics = this.host.proc.read('sys/kernel/bpf_stats_enabled') === '1\n';
    return [...families, ...readingFamilies(this.slots, hasStatistics)];
  }

  private get slots(): Slot[] {
    return [...this.byName.values()];
  }

  /** A running probe whose files say the same as before keeps its counts. The others start anew. */
  private async update(listing: Listing): Promise<void> {
    const changed = new Map<string, ProbeFiles | string>();
    for (const name of listing.names) {
      try {
        const [files, slot] = [await listing.read(name), this.byName.get(name)];
        if (slot?.probe && slot.digest === digestOf(files)) continue;
        await this.trials?.check(files.object);
        changed.set(name, files);
      } catch (error) {
        changed.set(name, messageOf(error));
      }
    }
    this.trials?.rest();
    await this.queue.run(async () => {
      if (this.isClosed) return;
      for (const slot of this.slots)
        if (changed.has(slot.name) || !listing.names.includes(slot.name)) await this.unload(slot);
      for (const [name, files] of changed) this.byName.set(name, await this.load(name, files));
      this.stamp = listing.stamp;
      this.complain(listing.names.length === 0 ? '--custom-dir has no NAME.yaml with a NAME.bpf.o' : undefined);
      // This hands back the memory that loading took.
      if (!(this.host.bpf instanceof Unsupported)) this.host.bpf.releaseTypes();
    });
  }

  private async load(name: string, files: ProbeFiles | string): Promise<Slot> {
    const slot = new Slot(name, typeof files === 'string' ? undefined : digestOf(files));
    const warn = (warning: string): void => {
      slot.warnings.push(warning);
      this.log.warn('a custom probe has a flaw', { probe: name, warning });
    };
    try {
      if (typeof files === 'string') throw new Error(files);
      for (const file of files.shadowed) warn(`${file} is not read, as another file has the same name`);
      const config = parseConfig(files.config, warn);
      this.requireFreeNames(config);
      if (this.surroundings instanceof Unsupported) throw this.surroundings;
      slot.probe = await CustomProbe.start(this.surroundings, config, files.object, warn);
      this.log.info('loaded a custom probe', { probe: name });
    } catch (error) {
      slot.failure = messageOf(error);
    }
    for (const reason of slot.errors) this.log.error('a custom probe is broken', { probe: name, reason });
    return slot;
  }

  private async unload({ name, probe }: Slot): Promise<void> {
    this.byName.delete(name);
    await probe?.close();
    if (probe && !this.isClosed) this.log.info('unloaded a custom probe', { probe: name });
  }

  /** Prometheus refuses a whole scrape in which two metrics have one name. */
  private requireFreeNames({ metrics }: ProbeConfig): void {
    const owners = new Map<string, string>();
    for (const { name: owner, probe } of this.slots)
      for (const name of probe?.metrics.flatMap(({ parts }) => seriesNames(parts.config)) ?? [])
        owners.set(name, `the probe ${owner}`);
    for (const metric of metrics) {
      for (const name of seriesNames(metric)) {
        const owner = RESERVED_NAMES.test(name) ? 'the agent' : owners.get(name);
        if (owner) throw metric.place.fault(`${owner} already has ${PREFIX}${name}`);
        owners.set(name, 'this file');
      }
    }
  }

  private complain(shortfall: string | undefined): void {
    if (shortfall && shortfall !== this.shortfall) this.log.warn('custom probes are missing', { reason: shortfall });
    this.shortfall = shortfall;
  }
}
