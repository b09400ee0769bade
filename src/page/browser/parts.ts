// Pieces that several views have.
import { addressOf } from '../model/address.js';
import type { Status } from '../model/columns.js';
import type { Measure } from '../model/measures.js';
import type { Trace } from '../model/trace.js';
import { type Child, h, svg } from './dom.js';

const SPARK = { width: 100, height: 24 };
/** A steady figure must not look as if it were at a limit. */
const SPARK_HEADROOM = 1.4;
const LEAST_SPARK_POINTS = 15;
const MOST_SPARK_POINTS = 60;

export function badge({ text, hint, severity }: Status): HTMLElement {
  return h('span', { class: `badge ${severity ?? 'plain'}`, title: hint || undefined }, text);
}

export function linkTo(target: { name: string; id: string }): HTMLElement {
  return h('a', { href: addressOf(target) }, h('bdi', {}, target.name));
}

export function facts(entries: [term: string, value: Child][]): HTMLElement {
  const known = entries.filter(([, value]) => value);
  return h('dl', { class: 'facts' }, ...known.flatMap(([term, value]) => [h('dt', {}, term), h('dd', {}, value)]));
}

/** The latest points, from 0 up to the limit, or without one to at least `least`. */
export function sparkline(trace: Trace, measure: Measure, least: number, limit?: number): SVGElement {
  const { width, height } = SPARK;
  const values = trace.valuesOf(measure).slice(-MOST_SPARK_POINTS);
  const peak = Math.max(...values.map((value) => value ?? 0));
  const top = limit ? Math.max(limit, peak) : Math.max(least, SPARK_HEADROOM * peak);
  const yOf = (value: number): string => (height - 1 - ((height - 2) * value) / top).toFixed(1);
  const step = width / (Math.max(LEAST_SPARK_POINTS, values.length) - 1);
  const xOf = (index: number): string => (width - step * (values.length - 1 - index)).toFixed(1);
  let [line, area] = ['', ''];
  for (const [index, value] of values.entries()) {
    if (value === null) continue;
    const point = `${xOf(index)},${yOf(value)}`;
    const [begins, ends] = [typeof values[index - 1] !== 'number', typeof values[index + 1] !== 'number'];
    line += begins ? `M${point}h0` : `L${point}`;
    area += `${begins ? `M${xOf(index)},${height}` : ''}L${point}${ends ? `V${height}Z` : ''}`;
  }
  return svg(
    'svg',
    { class: 'spark', viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' },
    svg('path', { class: 'area', d: area }),
    svg('path', { class: 'limit', d: limit ? `M0,${yOf(limit)}H${width}` : undefined }),
    svg('path', { class: 'line', d: line }),
  );
}
