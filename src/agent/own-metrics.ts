import { readdirSync } from 'node:fs';
import { release } from 'node:os';
import type { Certificates } from '../common/certificates.js';
import { packageVersion } from '../common/package.js';
import type { GrpcListeners } from '../grpc/listeners.js';
import type { HttpServer } from '../http/server.js';
import { type Collector, counter, type Family, family, gauge, type Metric } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import type { Observer } from './observer.js';
import type { Pipeline } from './pipeline.js';

export interface AgentParts {
  observer: Observer;
  pipeline: Pipeline;
  http: HttpServer;
  grpc: GrpcListeners;
  certificates: [server: string, Certificates][];
}

type Series = [labels: Record<string, string>, value: number];

function many(metric: Metric, series: Series[]): Family {
  return family(metric, series, ([labels, value], out) => out.plain(value, labelSet(labels)));
}

function one(metric: Metric, value: number): Family {
  return many(metric, [[{}, value]]);
}

function by(name: string, metric: Metric, entries: [string, number][]): Family {
  return many(
    metric,
    entries.map(([key, value]) => [{ [name]: key }, value]),
  );
}

function probeFamilies({ observer: { probeStates, probes }, pipeline }: AgentParts): Family[] {
  const parts = probeStates.flatMap(({ probe, parts }) => parts.map((state) => ({ probe, ...state })));
  const counters = [...(probes?.counters ?? [])];
  return [
    many(
      gauge('cgwatch_probe_attached', "Whether a probe's main part is attached, and by which variant."),
      parts
        .filter(({ probe, part }) => part === probe.parts[0])
        .map(({ probe, variant }) => [{ probe: probe.name, variant: variant?.name ?? 'none' }, variant ? 1 : 0]),
    ),
    many(
      gauge('cgwatch_probe_part_attached', 'The same for every part.'),
      parts.map(({ probe, part, variant }) => [
        { probe: probe.name, part: part.name, variant: variant?.name ?? 'none' },
        variant ? 1 : 0,
      ]),
    ),
    by('probe', counter('cgwatch_probe_skipped_total', 'Calls for which the kernel ran no copy of a program.'), [
      ...pipeline.losses.skipped,
    ]),
    by(
      'map',
      counter('cgwatch_map_overflows_total', 'Updates for which a BPF map had no room.'),
      probes?.drops?.overflows() ?? [],
    ),
    by(
      'map',
      gauge('cgwatch_map_entries', 'Entries in a per-cgroup BPF map when it was last read.'),
      counters.map(([name, { entries }]) => [name, entries]),
    ),
  ];
}

function eventFamilies({ observer, pipeline: { stream, hold, pinning }, grpc }: AgentParts): Family[] {
  const feed = observer.probes?.feed;
  return [
    one(counter('cgwatch_events_total', 'Events written to the replay log.'), stream.published),
    by(
      'reason',
      counter('cgwatch_events_lost_total', 'Events that gaps have reported missing.'),
      stream.lost.entries(),
    ),
    by('reason', counter('cgwatch_gaps_total', 'Gaps written.'), stream.gaps.entries()),
    ...(feed ? [feed.counters.rateLimited()] : []),
    one(gauge('cgwatch_events_held', "Events waiting for their container's names."), hold.size),
    one(gauge('cgwatch_ring_backlog_bytes', "Unread records in the kernel's ring."), feed?.ring.backlog ?? Number.NaN),
    one(gauge('cgwatch_replay_log_bytes', 'Encoded events in the replay log.'), stream.log.bytes),
    one(
      gauge('cgwatch_pins_intact', 'With --pin-dir: whether every program would go on without the agent.'),
      pinning ? Number(!pinning.shortfall) : Number.NaN,
    ),
    one(gauge('cgwatch_stream_clients', 'Open event streams.'), grpc.clients),
    by(
      'reason',
      counter('cgwatch_grpc_refusals_total', 'gRPC connections and calls refused.'),
      grpc.refusals.entries(),
    ),
    one(
      counter('cgwatch_clock_steps_total', 'Jumps of the wall clock that event times have followed.'),
      observer.clock.steps,
    ),
  ];
}

function workloadFamilies({ table, tracker, resources, namer, files, processes }: Observer): Family[] {
  return [
    by('state', gauge('cgwatch_cgroups', 'Cgroups in the table.'), [
      ['live', table.liveCount],
      ['removed', table.removedCount],
    ]),
    one(
      counter('cgwatch_cgroups_overflow_total', 'Cgroups not tracked because of --max-cgroups or too long a path.'),
      table.refused,
    ),
    one(
      counter('cgwatch_cgroups_evicted_total', 'Removed cgroups dropped early because of --max-cgroups.'),
      table.evicted,
    ),
    one(gauge('cgwatch_cgroups_unmatched', 'v1 cgroups whose path the tracked hierarchy lacks.'), resources.unmatched),
    one(
      counter('cgwatch_cgroup_listings_total', "Times that the table was checked against the kernel's list."),
      tracker.repairs,
    ),
    one(counter('cgwatch_read_errors_total', 'Listings and file reads that failed.'), tracker.failures + files.errors),
    one(gauge('cgwatch_held_files', 'Cgroup files kept open between scrapes.'), files.held),
    one(gauge('cgwatch_known_processes', 'Processes whose executable is remembered.'), processes.size),
    one(gauge('cgwatch_unnamed_containers', 'Live containers that no runtime has named.'), namer.unnamedCount),
    by(
      'socket',
      gauge(
        'cgwatch_runtime_up',
        '0 if a runtime does not answer or its socket is gone; 1 also when it has not been asked.',
      ),
      namer.present.map(({ socket, state }) => [socket, Number(state !== 'down')]),
    ),
    by(
      'socket',
      counter('cgwatch_runtime_failures_total', 'Calls to a runtime that failed.'),
      namer.present.map(({ socket, failures }) => [socket, failures]),
    ),
  ];
}

/** NaN when the answer itself needs a descriptor and there is none left. */
function ifReadable(read: () => number): number {
  try {
    return read();
  } catch {
    return Number.NaN;
  }
}

function processFamilies({ http, certificates }: AgentParts): Family[] {
  const { user, system } = process.cpuUsage();
  return [
    one(counter('cgwatch_scrapes_total', 'Scrapes served.'), http.scrapes),
    one(counter('cgwatch_scrape_seconds_total', 'The time those took.'), http.scrapeSeconds),
    by(
      'reason',
      counter('cgwatch_http_failures_total', 'HTTP requests and connections that were not served.'),
      http.failures.entries(),
    ),
    by(
      'server',
      gauge('cgwatch_tls_files_usable', 'Whether the TLS files as they are now can be loaded and are valid today.'),
      certificates.map(([server, { failing }]) => [server, Number(!failing)]),
    ),
    many(
      gauge('cgwatch_tls_certificate_expiry_timestamp_seconds', 'When a certificate that is in use expires.'),
      certificates.flatMap(([server, { expiries }]) =>
        expiries.map(({ seconds, ...labels }): Series => [{ server, ...labels }, seconds]),
      ),
    ),
    one(counter('process_cpu_seconds_total', "The agent's CPU time."), (user + system) / 1e6),
    one(gauge('process_resident_memory_bytes', "The agent's resident memory."), ifReadable(process.memoryUsage.rss)),
    one(
      gauge('nodejs_heap_size_used_bytes', "The agent's JavaScript heap."),
      ifReadable(() => process.memoryUsage().heapUsed),
    ),
    one(
      gauge('process_open_fds', "The agent's open descriptors."),
      ifReadable(() => readdirSync('/proc/self/fd').length - 1),
    ),
    one(gauge('process_start_time_seconds', 'When the agent started.'), Math.floor(performance.timeOrigin / 1000)),
  ];
}

/** The agent's figures about itself. */
export function ownMetrics(parts: AgentParts): Collector {
  const build = {
    version: packageVersion(),
    kernel: release(),
    nodejs: process.version,
    cgroups: parts.observer.tracker.hierarchies.layout,
  };
  const info = many(gauge('cgwatch_build_info', 'Always 1; the labels say what is running.'), [[build, 1]]);
  return {
    group: 'agent',
    read: () => ({
      families: [
        info,
        ...probeFamilies(parts),
        ...eventFamilies(parts),
        ...workloadFamilies(parts.observer),
        ...processFamilies(parts),
      ],
    }),
  };
}
