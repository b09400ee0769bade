import { counter, type Family, family, gauge, type Metric } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import type { Slot } from './slot.js';

type Series = [labels: Record<string, string>, value: number];

function many<Item>(metric: Metric, items: readonly Item[], seriesOf: (item: Item) => Series[]): Family {
  return family(metric, items.flatMap(seriesOf), ([labels, value], out) => out.plain(value, labelSet(labels)));
}

/** Those that ebpf_exporter has about itself, less the prefix. No metric of a user's may have one of their names. */
export const RESERVED_NAMES =
  /^(enabled_configs|decoder_errors_total|ebpf_program_(info|attached|run_(time_seconds|count_total)))$/;

/** For the group `agent`. They need no reading of a map. */
export function healthFamilies(slots: readonly Slot[]): Family[] {
  return [
    many(
      gauge('cgwatch_custom_probe_up', 'Whether a probe of your own is loaded, with all its programs attached.'),
      slots,
      (slot) => [[{ probe: slot.name }, Number(slot.errors.length === 0)]],
    ),
    many(
      counter(
        'cgwatch_custom_skipped_total',
        'Calls for which the kernel did not run a program of it, as that was already running.',
      ),
      slots,
      ({ name, probe }) =>
        probe
          ? [[{ probe: name }, [...probe.programs.keys()].reduce((sum, program) => sum + program.figures().skips, 0)]]
          : [],
    ),
  ];
}

/** For the group `custom`, once the maps are read. */
export function readingFamilies(slots: readonly Slot[], hasStatistics: boolean): Family[] {
  const running = slots.flatMap(({ name, probe }) => (probe ? [{ name, probe }] : []));
  const maps = running.flatMap(({ name, probe }) =>
    probe.metrics.map(({ parts, entries }) => ({ labels: { probe: name, map: parts.config.name }, entries, ...parts })),
  );
  const programs = running.flatMap(({ name, probe }) =>
    [...probe.programs].map(([program, error]) => {
      const figures = program.figures();
      return { ...figures, id: String(figures.id), config: name, program: program.name, error };
    }),
  );
  const measured = hasStatistics ? programs : [];
  return [
    many(
      counter(
        'cgwatch_custom_dropped_total',
        'Entries and samples that counted in no series. An entry counts again in each scrape.',
      ),
      running,
      ({ name, probe }) =>
        probe.drops.flatMap(({ map, counts }) =>
          counts.entries().map(([reason, count]): Series => [{ probe: name, map, reason }, count]),
        ),
    ),
    many(
      gauge('cgwatch_custom_map_fill_ratio', 'How full a hash map is. At 1 its program loses counts, or old entries.'),
      maps.filter(({ source }) => source.kind !== 'array'),
      ({ labels, entries, source }) => [[labels, entries / source.capacity]],
    ),
    many(gauge('ebpf_exporter_enabled_configs', 'The probes that are loaded.'), running, ({ name }) => [[{ name }, 1]]),
    many(
      counter('ebpf_exporter_decoder_errors_total', 'Entries that could not be decoded.'),
      running,
      ({ name, probe }) => [
        [{ config: name }, probe.drops.reduce((sum, { counts }) => sum + counts.get('undecodable'), 0)],
      ],
    ),
    many(gauge('ebpf_exporter_ebpf_program_info', 'Their programs.'), programs, ({ config, program, tag, id }) => [
      [{ config, id, program, tag }, 1],
    ]),
    many(gauge('ebpf_exporter_ebpf_program_attached', 'Whether a program is attached.'), programs, ({ id, error }) => [
      [{ id }, Number(!error)],
    ]),
    many(
      counter(
        'ebpf_exporter_ebpf_program_run_time_seconds',
        'How long it has run, while kernel.bpf_stats_enabled is 1.',
      ),
      measured,
      ({ id, seconds }) => [[{ id }, seconds]],
    ),
    many(counter('ebpf_exporter_ebpf_program_run_count_total', 'How often, likewise.'), measured, ({ id, runs }) => [
      [{ id }, runs],
    ]),
  ];
}
