import { hostname } from 'node:os';
import { orUnsupported, Unsupported } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { BPF_OBJECT_FOLDER } from '../common/package.js';
import { rawOf } from '../common/text.js';
import type { EventSink } from '../events/event.js';
import type { Hasher } from '../hashing/hasher.js';
import { Clock, nodeSkewMs, systemClocks } from '../kernel/clock.js';
import { scratchSizes } from '../kernel/copies.js';
import { CpuLocator } from '../kernel/cpus.js';
import { KernelFiles } from '../kernel/files.js';
import { loadLibc } from '../kernel/libc.js';
import { Loader } from '../kernel/loader.js';
import { copiesNeeded } from '../kernel/preemption.js';
import { RowLabels } from '../metrics/labels.js';
import { type ProbeLoader, type ProbeState, unavailable } from '../probing/attach.js';
import type { ProbeContext } from '../probing/probe.js';
import { ProbeSet } from '../probing/probe-set.js';
import { cgroupConstants } from '../workloads/cgroups/controllers.js';
import { Hierarchies } from '../workloads/cgroups/hierarchies.js';
import { CgroupIterator } from '../workloads/cgroups/iterator.js';
import { CgroupTable } from '../workloads/cgroups/table.js';
import { CgroupTracker } from '../workloads/cgroups/tracker.js';
import { IoOwners } from '../workloads/devices/io-owners.js';
import { IoTotals } from '../workloads/devices/io-totals.js';
import { DeviceNames } from '../workloads/devices/names.js';
import { DeviceStacks } from '../workloads/devices/stacks.js';
import { ProcessCensus } from '../workloads/processes/census.js';
import { HostProc } from '../workloads/processes/host-proc.js';
import { ProcessTable } from '../workloads/processes/table.js';
import { ResolvedNames } from '../workloads/resolved-names.js';
import { CgroupFiles } from '../workloads/resources/cgroup-files.js';
import { KernelAges } from '../workloads/resources/kernel-ages.js';
import { UsageLedger } from '../workloads/resources/ledger.js';
import { ResourceReader } from '../workloads/resources/reader.js';
import type { ExitCodes } from '../workloads/runtimes/exit-codes.js';
import { Namer } from '../workloads/runtimes/namer.js';
import type { ObserverConfig } from './config.js';

/** Has a say in where the probes' programs come from, and in what becomes of them. */
export interface Custodian {
  loaderFor(context: ProbeContext): ProbeLoader;
  attached(states: readonly ProbeState[], context: ProbeContext): void;
}

/** The parts that observe one node, wired together. It serves nothing; `run` and `doctor` both start from it. */
export class Observer {
  readonly name: string;
  /** Short, and different for each boot. */
  readonly boot: string;
  readonly clock: Clock;
  readonly files: KernelFiles;
  readonly proc: HostProc;
  readonly table: CgroupTable;
  readonly tracker: CgroupTracker;
  readonly cgroupFiles: CgroupFiles;
  readonly resources: ResourceReader;
  readonly namer: Namer;
  readonly devices: DeviceNames;
  readonly ioTotals: IoTotals;
  readonly processes = new ProcessTable();
  readonly resolved = new ResolvedNames();
  readonly labels = new RowLabels();
  /** Why BPF cannot be used at all, or else the loader. */
  readonly bpf: Loader | Unsupported;
  probes: ProbeSet | undefined;
  cpus: CpuLocator | undefined;
  census: ProcessCensus | undefined;
  /** Set it before `attach`. */
  hasher: Hasher | undefined;
  /** Only an agent that serves metrics asks for them. */
  exitCodes: ExitCodes | undefined;
  readonly ledger: UsageLedger;

  constructor(
    readonly config: ObserverConfig,
    private readonly log: Log,
  ) {
    const libc = loadLibc();
    const scope = rawOf(config.scope);
    const hierarchies = new Hierarchies(config.cgroupRoot, scope, config.cgroupHierarchy);
    this.name = config.nodeName ?? hostname();
    this.clock = new Clock(systemClocks(libc), nodeSkewMs);
    this.files = new KernelFiles(libc);
    this.boot = (this.files.readText('/proc/sys/kernel/random/boot_id') ?? '0').slice(0, 8);
    this.proc = new HostProc(config.procRoot, this.files);
    this.devices = new DeviceNames(this.proc);
    this.bpf = orUnsupported(() => {
      const loader = new Loader(libc, { ...config, bpfObjects: config.bpfObjects ?? BPF_OBJECT_FOLDER });
      this.configure(loader, hierarchies);
      return loader;
    });
    const expectsIterator = this.bpf instanceof Loader && this.bpf.kernel.has('struct', 'bpf_iter__cgroup');
    const iterator =
      config.cgroupSource === 'auto'
        ? this.optional(
            expectsIterator ? 'warn' : 'debug',
            'listing cgroups by their directories',
            (loader) => new CgroupIterator(loader, hierarchies.tracked, scope),
          )
        : undefined;
    this.table = new CgroupTable({ scope, maxCgroups: config.maxCgroups, retentionMs: config.exitedRetention }, log);
    this.tracker = new CgroupTracker(this.table, hierarchies, iterator, log);
    this.ledger = new UsageLedger(this.table);
    this.cgroupFiles = new CgroupFiles(this.files, hierarchies, this.table);
    this.ioTotals = new IoTotals(new DeviceStacks(this.files, this.proc), !!hierarchies.withController('blkio'));
    this.cgroupFiles.onRead = (cgroup, { devices }) => this.ioTotals.add(cgroup, devices);
    // Loaded in a scrape, it would read the kernel's types again on top of that scrape's memory.
    const ages = this.optional(
      'debug',
      "older cgroups' start times rest on their files and processes",
      (bpf) => new KernelAges(bpf),
    );
    this.resources = new ResourceReader(this.tracker, this.cgroupFiles, this.ledger, this.proc, log, ages);
    const named = config.runtimeSocket.filter((socket) => socket !== 'none');
    this.namer = new Namer(
      this.table,
      { ...config, runtimeSocket: config.runtimeSocket.length > 0 ? named : undefined },
      log,
    );
    if (!hierarchies.withController('cpu')) this.resources.sharesOf = (row, figure) => this.namer.sharesOf(row, figure);
  }

  /** Attaches the probes and only then lists what exists, so that nothing falls between the two. */
  attach(sink: EventSink, custodian?: Custodian): void {
    const { bpf, config, tracker } = this;
    if (bpf instanceof Loader) {
      const { clock, processes, ledger, labels } = this;
      const context = {
        clock,
        tracker,
        processes,
        ledger,
        labels,
        boot: this.boot,
        hasher: this.hasher,
        files: this.cgroupFiles,
        proc: this.proc,
        resolved: this.resolved,
        ioOwners: new IoOwners(tracker),
        scope: this.table.options.scope,
        options: config,
        kernel: bpf.kernel,
        pageSize: bpf.libc.getpagesize(),
      };
      this.probes = new ProbeSet(custodian?.loaderFor(context) ?? bpf, context, sink);
      for (const probe of config.probes) this.probes.add(probe, new Map(config.probeVariant));
      custodian?.attached(this.probes.states, context);
      if (this.probes.feed) {
        this.census = this.optional(
          'warn',
          'the executables of processes already running are unknown',
          (loader) => new ProcessCensus(loader, processes),
        );
      }
    }
    tracker.followsEvents = this.produces('RECORD_CGROUP_CREATE');
    this.cgroupFiles.plan(!this.produces('RECORD_OOM_KILL'));
    tracker.repair();
    if (bpf instanceof Loader) bpf.releaseTypes();
  }

  get probeStates(): ProbeState[] {
    const { bpf, config, probes } = this;
    return bpf instanceof Unsupported ? config.probes.map((probe) => unavailable(probe, bpf)) : (probes?.states ?? []);
  }

  produces(record: string): boolean {
    return this.probes?.produces(record) ?? false;
  }

  detach(): void {
    this.namer.close();
    if (this.bpf instanceof Loader) this.bpf.detachAll();
  }

  private configure(loader: Loader, hierarchies: Hierarchies): void {
    const { eventRateLimit, ringSize, maxCgroups, hookCopies } = this.config;
    const constants = cgroupConstants(loader.kernel, hierarchies);
    const cpus = orUnsupported(() => new CpuLocator(loader));
    if (cpus instanceof CpuLocator) this.cpus = cpus;
    else this.log.warn("a removed cgroup's CPU time may lack its last seconds", { reason: cpus.message });
    loader.copies =
      hookCopies === 'auto'
        ? copiesNeeded(loader)
        : { tracepoints: hookCopies, functions: hookCopies, interrupts: false };
    const sizes = scratchSizes(loader.libbpf.libbpf_num_possible_cpus(), loader.copies);
    loader.common = {
      constants: {
        ...constants,
        ...(this.cpus ? { possible_cpus: this.cpus.possible } : { possible_cpus: 0, cpuacct_controller: -1 }),
        draft_count: sizes.drafts,
        event_interval_ns: eventRateLimit === 0 ? 0 : Math.floor(1e9 / eventRateLimit),
        ring_soft_limit: (ringSize / 8) * 7,
      },
      // One entry more, for the unattributed.
      mapSizes: { ...sizes, events: ringSize, cgroup_events: maxCgroups + 1 },
    };
  }

  /** Something the agent can do without. */
  private optional<Part>(
    level: 'debug' | 'warn',
    otherwise: string,
    create: (loader: Loader) => Part,
  ): Part | undefined {
    const { bpf } = this;
    const part = bpf instanceof Unsupported ? undefined : orUnsupported(() => create(bpf));
    if (!(part instanceof Unsupported)) return part;
    this.log[level](otherwise, { reason: part.message });
    return undefined;
  }
}
