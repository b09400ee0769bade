// The exporters' figures, for the status and as metrics.
import { create } from '@bufbuild/protobuf';
import { type ExporterStatus, ExporterStatusSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { formatLastingCursor } from '../events/cursor.js';
import type { Catalogue } from '../journal/catalogue.js';
import { type Collector, counter, family, gauge, type Metric } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import type { Exporter } from './exporter.js';

/** The events after its position, before any filter. Of earlier runs it counts those that the journal holds. */
function lagOf({ position, parts: { stream } }: Exporter, catalogue: Catalogue | undefined): number {
  if (position?.run === stream.run) return stream.log.head - position.sequence;
  const segments = catalogue?.segments ?? [];
  const first = segments.findIndex(({ run }) => run === position?.run);
  const counts = segments.slice(Math.max(0, first)).map(({ run, span: { base, last } }) => {
    const done = run === position?.run ? Math.max(base, position.sequence) : base;
    return run === stream.run ? 0 : Math.max(0, last - done);
  });
  return counts.reduce((total, count) => total + count, stream.log.head);
}

export function statusOf(exporter: Exporter, catalogue: Catalogue | undefined): ExporterStatus {
  const { parts, counts, position } = exporter;
  return create(ExporterStatusSchema, {
    name: parts.name,
    target: parts.sink.target,
    error: exporter.problem,
    cursor: position && formatLastingCursor(position),
    lagEvents: BigInt(lagOf(exporter, catalogue)),
    lagSeconds: exporter.lagSeconds,
    sent: BigInt(counts.sent),
    retried: BigInt(counts.retried),
    refused: BigInt(counts.refused),
    lost: BigInt(counts.lost),
  });
}

const METRICS: [Metric, (status: ExporterStatus) => number | bigint | boolean][] = [
  [gauge('cgwatch_export_up', "0 if an exporter's last attempt failed or was refused."), ({ error }) => !error],
  [gauge('cgwatch_export_lag_events', 'Events that it has yet to pass, before filters.'), ({ lagEvents }) => lagEvents],
  [gauge('cgwatch_export_lag_seconds', 'The age of the oldest event on its way.'), ({ lagSeconds }) => lagSeconds],
  [counter('cgwatch_export_sent_total', 'Events that were acknowledged or written.'), ({ sent }) => sent],
  [counter('cgwatch_export_retried_total', 'Records sent again after a failure.'), ({ retried }) => retried],
  [counter('cgwatch_export_refused_total', 'Events that the receiver refused for good.'), ({ refused }) => refused],
  [counter('cgwatch_export_lost_total', 'Events that were gone before it came to them.'), ({ lost }) => lost],
];

export function exportMetrics(statuses: () => ExporterStatus[]): Collector {
  const read: Collector['read'] = () => {
    const all = statuses();
    const families = METRICS.map(([metric, figure]) =>
      family(metric, all, (status, out) => out.plain(Number(figure(status)), labelSet({ exporter: status.name }))),
    );
    return { families };
  };
  return { group: 'agent', read };
}
