import uPlot from 'uplot';
import type { Chart } from '../model/charts.js';
import { share } from '../model/format.js';
import type { Trace } from '../model/trace.js';
import { type Child, fill, h, timeOfDay } from './dom.js';

const HEIGHT = 150;
const LEAST_SECONDS = 30;
const BINARY_STEPS = Array.from({ length: 50 }, (_, power) => 2 ** power);
const DECIMAL_STEPS = Array.from({ length: 14 }, (_, power) =>
  [1, 2, 5].map((step) => Number(`${step}e${power - 5}`)),
).flat();
/** A shared limit, such as that of all pods, would flatten the plot. It is in view once this share of it is used. */
const NEAR_SHARED_LIMIT = 0.25;
const TIME_STEPS = [5, 10, 15, 30, 60, 120, 300];

/** Looked up at each drawing, since the system can turn from light to dark at any time. */
const colour =
  (name: string, alpha = ''): (() => string) =>
  () =>
    getComputedStyle(document.documentElement).getPropertyValue(`--${name}`) + alpha;

function axis(more: uPlot.Axis): uPlot.Axis {
  const font = `11px ${getComputedStyle(document.body).fontFamily}`;
  return { font, stroke: colour('faint'), grid: { stroke: colour('rule'), width: 1 }, ticks: { show: false }, ...more };
}

/** One chart of a workload, with a legend that gives the latest figures or those under the pointer. */
export class Plot {
  private readonly legend = h('div', { class: 'legend' });
  private readonly canvas = h('div', { class: 'canvas', role: 'img' });
  private readonly note = h('p', { class: 'faint' });
  readonly element: HTMLElement;
  private readonly resizing = new ResizeObserver(() => this.plot?.setSize(this.size));
  private plot: uPlot | undefined;
  private times: number[] = [];
  private values: (number | null)[][] = [];
  private end = 0;
  private top = 1;

  constructor(readonly chart: Chart) {
    const { legend, canvas, note } = this;
    this.element = h(
      'section',
      { class: 'card', 'aria-label': chart.title },
      h('h3', {}, chart.title),
      legend,
      canvas,
      note,
    );
    canvas.ariaLabel = `${chart.title} over time`;
    this.resizing.observe(canvas);
  }

  /** Returns whether it has anything to show. The plot ends at `end`. */
  take(trace: Trace, end: number, isLimitShared: boolean): boolean {
    const { lines, least, isOfFaults, format } = this.chart;
    [this.times, this.end] = [[...trace.times], end];
    this.values = lines.map(({ measure }) => trace.valuesOf(measure));
    const peakOf = (isLimit: boolean): number =>
      Math.max(
        ...this.values
          .filter((_, index) => (lines[index]?.colour === 'limit') === isLimit)
          .flat()
          .map((value) => value ?? -1),
      );
    const [peak, limit] = [peakOf(false), peakOf(true)];
    const highest = isLimitShared && peak < NEAR_SHARED_LIMIT * limit ? peak : Math.max(peak, limit);
    this.top = Math.min(format === share ? 1 : Infinity, Math.max(least, 1.1 * highest));
    return isOfFaults ? peak > 0 : peak >= 0;
  }

  /** Call it once the element is in place. */
  draw(hasData: boolean, ...note: Child[]): void {
    fill(this.note, ...note);
    this.canvas.hidden = this.legend.hidden = !hasData;
    if (!hasData) return;
    const data: uPlot.AlignedData = [this.times, ...this.values];
    if (this.plot) this.plot.setData(data);
    else this.plot = new uPlot(this.options(), data, this.canvas);
    this.drawLegend();
  }

  close(): void {
    this.resizing.disconnect();
    this.plot?.destroy();
  }

  private get size(): { width: number; height: number } {
    return { width: this.canvas.clientWidth || 300, height: HEIGHT };
  }

  private drawLegend(): void {
    const { chart, times, plot } = this;
    const pointed = (plot?.cursor.left ?? -1) >= 0 ? (plot?.cursor.idx ?? undefined) : undefined;
    const entries = chart.lines.map(({ label, colour }, index) => {
      const values = this.values[index] ?? [];
      const value = values.at(pointed ?? -1) ?? undefined;
      const figure = h('b', {}, value === undefined ? '–' : chart.format(value));
      return values.some((each) => each !== null) && h('span', { class: `key ${colour}` }, `${label} `, figure);
    });
    fill(this.legend, ...entries, pointed !== undefined && h('time', {}, timeOfDay(times[pointed] ?? 0)));
  }

  private options(): uPlot.Options {
    const { lines, format, isBinary } = this.chart;
    return {
      ...this.size,
      padding: [8, 12, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, sync: { key: 'workload' } },
      hooks: { setCursor: [() => this.drawLegend()] },
      scales: {
        x: { range: () => [Math.min(this.times[0] ?? this.end, this.end - LEAST_SECONDS), this.end] },
        y: { range: () => [0, this.top] },
      },
      axes: [
        axis({ size: 24, space: 80, incrs: TIME_STEPS, values: (_plot, ticks) => ticks.map(timeOfDay) }),
        axis({
          size: 56,
          space: 22,
          values: (_plot, ticks) => ticks.map(format),
          incrs: isBinary ? BINARY_STEPS : DECIMAL_STEPS,
        }),
      ],
      series: [
        {},
        ...lines.map(({ colour: name }, index): uPlot.Series => {
          if (name === 'limit') return { stroke: colour(name), width: 1.5, dash: [5, 4], points: { show: false } };
          const points = { show: false, size: 4, fill: colour(name), filter: lonePoints };
          return { stroke: colour(name), width: 1.75, points, ...(index === 0 && { fill: colour(name, '1f') }) };
        }),
      ],
    };
  }
}

/** A point between two gaps makes no line. */
function lonePoints(plot: uPlot, series: number): number[] | null {
  const values = plot.data[series] ?? [];
  const isKnown = (index: number): boolean => typeof values[index] === 'number';
  const lone = Array.from(values, (_, index) => index).filter(
    (at) => isKnown(at) && !isKnown(at - 1) && !isKnown(at + 1),
  );
  return lone.length > 0 ? lone : null;
}
