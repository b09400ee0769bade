import type { Snapshot } from '../snapshot.js';

export interface Series {
  name: string;
  labels: Record<string, string>;
  value: number;
  help: string;
}

export interface Loss extends Series {
  /** Whether it grew in the last minute of looking. */
  isGrowing: boolean;
}

const RECENT_SECONDS = 60;

/** Counters of what the agent has missed or dropped. */
const LOSSES = new Set([
  'cgwatch_events_lost_total',
  'cgwatch_events_rate_limited_total',
  'cgwatch_probe_skipped_total',
  'cgwatch_map_overflows_total',
  'cgwatch_cgroups_overflow_total',
  'cgwatch_cgroups_evicted_total',
  'cgwatch_read_errors_total',
  'cgwatch_journal_events_lost_total',
  'cgwatch_export_lost_total',
  'cgwatch_export_refused_total',
  'cgwatch_custom_skipped_total',
]);

/** Gauges that are 1 while a part of the agent works. */
const SERVICES: Record<string, string> = {
  cgwatch_runtime_up: 'Runtime',
  cgwatch_journal_up: 'Journal',
  cgwatch_export_up: 'Exporter',
  cgwatch_pins_intact: 'Pins',
  cgwatch_custom_probe_up: 'Custom probe',
  cgwatch_tls_files_usable: 'TLS files',
  cgwatch_known_digests_usable: 'Known digests',
};

const unescaped = (text: string): string => text.replace(/\\(.)/gs, (_, next: string) => (next === 'n' ? '\n' : next));

/** Reads Prometheus's text format as the agent writes it. */
export function parseMetrics(text: string): Series[] {
  let help = '';
  return text.split('\n').flatMap((line) => {
    help = /^# HELP \w+ (.*)/s.exec(line)?.[1] ?? help;
    const [, name, inside = '', value] = /^(\w+)(?:\{(.*)\})? (\S+)$/s.exec(line) ?? [];
    const pairs = Array.from(inside.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/gs), ([, key, quoted = '']) => [
      key,
      unescaped(quoted),
    ]);
    return name ? [{ name, labels: Object.fromEntries(pairs), value: Number(value), help }] : [];
  });
}

const keyOf = ({ name, labels }: Series): string => name + JSON.stringify(labels);

/** The agent's own state. */
export class Health {
  series: Series[] = [];
  /** Those that are not 0. */
  losses: Loss[] = [];
  services: { title: string; detail: string; isUp: boolean }[] = [];
  /** What needs attention now, each in a few words. */
  problems: string[] = [];
  private counted = new Map<string, { value: number; grewAt: number }>();

  take({ agentMetrics, probes }: Snapshot, isNewRun: boolean, time: number): void {
    const [earlier, counted] = [this.counted, new Map<string, { value: number; grewAt: number }>()];
    this.series = parseMetrics(agentMetrics);
    this.losses = this.series
      .filter(({ name, value }) => LOSSES.has(name) && value > 0)
      .map((series) => {
        const before = earlier.get(keyOf(series));
        const grewAt = isNewRun ? -Infinity : before && series.value <= before.value ? before.grewAt : time;
        counted.set(keyOf(series), { value: series.value, grewAt });
        return { ...series, isGrowing: time - grewAt < RECENT_SECONDS };
      });
    this.counted = counted;
    this.services = this.series.flatMap(({ name, labels, value }) => {
      const title = SERVICES[name];
      return title ? [{ title, detail: Object.values(labels).join(' '), isUp: value > 0 }] : [];
    });
    const failed = probes.filter(({ parts }) => parts.some(({ variant }) => !variant)).map(({ name }) => name);
    this.problems = [
      ...(failed.length > 0 ? [`Not attached: ${failed.join(', ')}`] : []),
      ...new Set(this.services.filter(({ isUp }) => !isUp).map(({ title }) => `${title} failing`)),
      ...(this.losses.some(({ isGrowing }) => isGrowing) ? ['Losses are growing'] : []),
    ];
  }

  find(name: string): Series | undefined {
    return this.series.find((series) => series.name === name);
  }
}
