import type { EventKind, Occurrence, Payload } from '../events/event.js';
import type { Hasher } from '../hashing/hasher.js';
import type { Btf } from '../kernel/btf.js';
import type { Clock } from '../kernel/clock.js';
import type { Layouts } from '../kernel/layout.js';
import type { Settings } from '../kernel/loader.js';
import type { BpfMap } from '../kernel/map.js';
import type { Hook } from '../kernel/object.js';
import type { RecordView } from '../kernel/record.js';
import type { Metric, Reading, UsageFields } from '../metrics/family.js';
import type { RowLabels } from '../metrics/labels.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';
import type { IoOwners } from '../workloads/devices/io-owners.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import type { ProcessTable } from '../workloads/processes/table.js';
import type { ResolvedNames } from '../workloads/resolved-names.js';
import type { CgroupFiles } from '../workloads/resources/cgroup-files.js';
import type { UsageLedger } from '../workloads/resources/ledger.js';
import type { CgroupCounters } from './cgroup-counters.js';

/** Turns a record into a payload, or into nothing if it only informs the agent. */
export type Decoder = (record: RecordView, occurrence: Occurrence) => Payload | undefined;

/** One way of attaching a part. */
export interface Variant {
  name: string;
  /** What it costs or lacks compared with the best. */
  caveat?: string;
  /** It costs workloads too much to be used unless it is forced. */
  onlyIfForced?: true;
  /** As a function, it may throw Unsupported. */
  hooks: readonly Hook[] | ((kernel: Btf) => readonly Hook[]);
}

export interface EventSource {
  /** Its member of enum record_kind. */
  record: string;
  kind: EventKind;
  /** Its count for each workload, unless the probe counts it in a map of its own. */
  counter?: Metric;
  /** The series appears with the first event instead of starting at 0, to keep the number of series down. */
  rare?: true;
  /** Where ListCgroups, and so `top`, gets the count too. */
  usage?: keyof UsageFields;
}

/** A piece of a probe that attaches or fails by itself. */
export interface Part {
  name: string;
  events: readonly EventSource[];
  /** Best first. */
  variants: readonly Variant[];
}

export interface ProbeOptions {
  maxCgroups: number;
  captureArgs: boolean;
  syscallCgroup: readonly string[];
  syscallPod: readonly string[];
}

/** What a probe may ask for. Do not keep `kernel`: it is freed once the probes are attached. */
export interface ProbeContext {
  options: ProbeOptions;
  kernel: Btf;
  pageSize: number;
  clock: Clock;
  tracker: CgroupTracker;
  processes: ProcessTable;
  ledger: UsageLedger;
  files: CgroupFiles;
  proc: HostProc;
  resolved: ResolvedNames;
  ioOwners: IoOwners;
  labels: RowLabels;
  /** Starts the ID of every process. */
  boot: string;
  /** Only with --hash-executables. */
  hasher: Hasher | undefined;
  /** The scope of the programs whose records are decoded, as a raw path. Pinned ones may have had another. */
  scope: string;
}

/** JSON that outlives the agent. */
export interface Note<Content> {
  read(): Content | undefined;
  write(content: Content): void;
}

export interface ProbeMaps {
  map(name: string): BpfMap;
  /** A map whose keys start with a cgroup ID, summed by row and emptied as cgroups go. */
  counters(name: string, resolve?: (id: number) => Cgroup | undefined): CgroupCounters;
  /** Runs a program that has no hook, with a 64-bit argument. It does nothing if no attached variant lists that one. */
  program(name: string): (argument: Buffer) => void;
  /** For what was taken out of a map. There is none without pins. */
  note<Content>(name: string): Note<Content> | undefined;
}

/** The metrics of a probe that counts in its own maps. */
export interface Aggregator {
  read(): Reading;
  /** Called each second, once all that was recorded before the agent's start has been read. */
  tick?(): void;
  /** Called about every ten seconds, scraped or not. */
  tidy?(): void;
  /** Called when rows may have gained names. */
  namesChanged?(): void;
}

/** The agent's side of bpf/probes/NAME/. */
export interface Probe<Context = ProbeContext> {
  name: string;
  offByDefault?: true;
  /** The first part's variant is the one that cgwatch_probe_attached reports. */
  parts: readonly Part[];
  /** The maps that an upgrade keeps if they are alike. `state` is true only while no call goes unseen. */
  keeps?: { totals?: readonly string[]; state?: readonly string[] };
  /** May throw Unsupported. */
  settings?(context: Context): Settings;
  /** What it cannot see just now through no fault of its own, in words that follow "it". */
  caveat?(context: Context): string | undefined;
  /** By member of enum record_kind. */
  decoders?(layouts: Layouts, context: Context): Record<string, Decoder>;
  aggregator?(layouts: Layouts, context: Context, maps: ProbeMaps): Aggregator;
}

/** The part of the context that a probe with these needs is given. */
export type Needs<Need extends keyof ProbeContext> = Pick<ProbeContext, Need>;

/** Makes a probe whose functions are given what it `needs` of the context, and nothing else. */
export function defineProbe<Need extends keyof ProbeContext = never>(
  probe: Probe<Needs<NoInfer<Need>>> & { needs: readonly Need[] },
): Probe {
  const { needs, settings, caveat, decoders, aggregator } = probe;
  const narrow = (context: ProbeContext) =>
    Object.fromEntries(needs.map((need) => [need, context[need]])) as Needs<Need>;
  return {
    ...probe,
    settings: settings && ((context) => settings(narrow(context))),
    caveat: caveat && ((context) => caveat(narrow(context))),
    decoders: decoders && ((layouts, context) => decoders(layouts, narrow(context))),
    aggregator: aggregator && ((layouts, context, maps) => aggregator(layouts, narrow(context), maps)),
  };
}
