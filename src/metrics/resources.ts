import { optional } from '../common/optional.js';
import { textOf } from '../common/text.js';
import type { Row } from '../workloads/cgroups/cgroup.js';
import type { IoTotals } from '../workloads/devices/io-totals.js';
import type { DeviceNames } from '../workloads/devices/names.js';
import { type CounterSets, Field, type Sample, sum, valueAt } from '../workloads/resources/fields.js';
import type { ResourceReader } from '../workloads/resources/reader.js';
import { DEVICE_METRICS, DEVICE_USAGE, INTERFACE_METRICS, OOM_EVENTS, ROW_METRICS } from './container-metrics.js';
import { type Collector, family, gauge, type UsageFields } from './family.js';
import { label, labelSet, type RowLabels } from './labels.js';
import { familyOf, type Subject } from './subjects.js';

const SCRAPE_ERROR = gauge('container_scrape_error', '1 if a listing or a file could not be read for this scrape.');

function usageOf({ values }: Sample): UsageFields {
  const field = (index: Field): number | undefined => optional(valueAt(values, index));
  return {
    cpuSeconds: field(Field.CpuUsage),
    cpuPeriods: field(Field.Periods),
    cpuThrottledPeriods: field(Field.ThrottledPeriods),
    cpuLimit: optional(valueAt(values, Field.Quota) / valueAt(values, Field.Period)),
    workingSetBytes: field(Field.WorkingSet),
    memoryLimitBytes: field(Field.MemoryLimit) || undefined,
    cpuPressureSeconds: field(Field.CpuWaiting),
    memoryPressureSeconds: field(Field.MemoryWaiting),
    ioPressureSeconds: field(Field.IoWaiting),
    processes: field(Field.Processes),
    oomKills: field(Field.OomKills),
    memoryLimitHits: field(Field.MaxEvents) ?? field(Field.MemoryFailures),
    memoryHighEvents: field(Field.HighEvents),
    refaults:
      optional(sum(valueAt(values, Field.FileRefaults), valueAt(values, Field.AnonymousRefaults))) ??
      field(Field.MajorFaults),
    startTimeSeconds: field(Field.StartTime),
  };
}

export interface ResourceSources {
  reader: ResourceReader;
  labels: RowLabels;
  devices: DeviceNames;
  ioTotals: IoTotals;
  /** The oom probe's counts. Without it, they come from the cgroups' files. */
  oomKills: (() => (row: Row) => number) | undefined;
  /** The reads that have failed so far. */
  errors?: () => number;
}

/** The `container_*` metrics. */
export function resourceCollector({ reader, labels, devices, ioTotals, oomKills, errors }: ResourceSources): Collector {
  return {
    group: 'resources',
    async read() {
      const errorsBefore = errors?.();
      const samples = await reader.read();
      const failed = errors?.() !== errorsBefore;
      const kills = oomKills?.();
      const rows = samples.map(({ 0: row, 1: sample }) => {
        if (kills) sample.values[Field.OomKills] = kills(row);
        return { row: labels.of(row), extra: '', values: sample.values, sample };
      });
      const withDisks = rows.filter(({ sample }) => sample.devices);
      const subjects = (
        owners: typeof rows,
        sets: (sample: Sample) => CounterSets | undefined,
        describe: (key: string) => string,
      ): Subject[] =>
        owners.flatMap(({ row, sample }) =>
          [...(sets(sample) ?? [])].map(([key, values]) => ({ row, extra: describe(key), values })),
        );
      if (withDisks.length > 0) devices.refresh();
      const deviceLabel = (number: string): string => label('device', devices.nameOf(number));
      const disks = subjects(withDisks, (sample) => sample.devices, deviceLabel);
      const numberedDisks = subjects(
        withDisks,
        (sample) => sample.devices,
        (number) => {
          const [major = '', minor = ''] = number.split(':');
          return deviceLabel(number) + labelSet({ major, minor });
        },
      );
      const interfaces = subjects(
        rows.filter(({ sample }) => sample.interfaces?.size),
        (sample) => sample.interfaces,
        (name) => label('interface', textOf(name)),
      );
      let byRow: Map<Row, Sample> | undefined;
      return {
        families: [
          ...ROW_METRICS.map((definition) => familyOf(definition, rows)),
          familyOf([OOM_EVENTS, Field.OomKills], rows),
          ...DEVICE_METRICS.map((definition) => familyOf(definition, disks)),
          familyOf(DEVICE_USAGE, numberedDisks),
          ...INTERFACE_METRICS.map((definition) => familyOf(definition, interfaces)),
          family(SCRAPE_ERROR, [failed], (value, out) => out.plain(Number(value))),
        ],
        usage(row) {
          byRow ??= new Map(samples);
          const sample = byRow.get(row);
          return sample ? { ...usageOf(sample), ...ioTotals.of(row) } : {};
        },
      };
    },
  };
}
