import { addressOf } from '../model/address.js';
import { type Column, type Listing, statusOf } from '../model/columns.js';
import type { Workload } from '../model/workload.js';
import { fill, h, place, setAttributes } from './dom.js';
import { badge, sparkline } from './parts.js';

/** As in the style sheet. */
const ROW_PIXELS = 48;
const ROWS_BEYOND_SCREEN = 10;
const HOLD_MS = 4000;
const ROLES = { container: 'container', sandbox: "pod's sandbox", pod: 'pod', unit: 'unit', other: 'cgroup' };

function nameCell(workload: Workload): HTMLElement {
  const { name, id, role, labels } = workload.row;
  const status = statusOf(workload);
  // The end of a name tells most, so the part before its last slash gives way first.
  const cut = name.lastIndexOf('/', name.length - 2) + 1;
  const parts = [h('bdi', { class: 'head' }, name.slice(0, cut)), h('bdi', { class: 'tail' }, name.slice(cut))];
  const detail = (role === 'container' && labels.image) || ROLES[role];
  return h(
    'th',
    { scope: 'row', class: 'name' },
    h('a', { href: addressOf({ name, id }), title: name }, ...parts),
    h('small', {}, status && badge(status), h('bdi', {}, detail)),
  );
}

function classOf({ key, spark }: Column, { sort }: Listing): string {
  const isSecond = key === sort || (key === 'memory' && ['status', 'name', 'cpu'].includes(sort));
  return `figure ${key}${spark ? ' wide' : ''}${key === sort ? ' sorted' : ''}${isSecond ? ' second' : ''}`;
}

function figureCell(workload: Workload, column: Column, listing: Listing): HTMLElement {
  const { spark, format, rules } = column;
  const value = column.value(workload);
  const finding = workload.findings.find(({ rule }) => rules.includes(rule));
  const figure = h(
    'span',
    { class: value ? (finding?.severity ?? (column.key === 'oom' ? 'warning' : undefined)) : 'faint' },
    value === undefined ? '–' : format(value),
  );
  const attributes = { class: classOf(column, listing) };
  if (!spark) return h('td', attributes, figure);
  const limit = workload.row.usage[spark.limit];
  const text = h('div', {}, figure, limit !== undefined && h('small', {}, `of ${format(limit)}`));
  return h(
    'td',
    attributes,
    h('div', { class: 'gauge' }, sparkline(workload.trace, spark.measure, spark.least, limit), text),
  );
}

/** The workloads' table. Only rows near the screen exist, so that its cost does not grow with the node. */
export class Table {
  private readonly head = h('tr');
  private readonly body = h('tbody');
  readonly element = h(
    'table',
    { class: 'workloads', 'aria-label': 'Workloads' },
    h('thead', {}, this.head),
    this.body,
  );
  private readonly spacers = [h('tr', { 'aria-hidden': 'true' }), h('tr', { 'aria-hidden': 'true' })] as const;
  private drawn = new Map<Workload, HTMLElement>();
  private content: { rows: Workload[]; columns: Column[]; listing: Listing } | undefined;
  private pointedAt = -Infinity;

  constructor(onSort: (key: string) => void) {
    this.head.addEventListener('click', ({ target }) => {
      const key = target instanceof Element && target.closest('button')?.value;
      if (key) onSort(key);
    });
    this.body.addEventListener('click', ({ target }) => {
      if (target instanceof Element && !target.closest('a') && getSelection()?.isCollapsed)
        target.closest('tr')?.querySelector('a')?.click();
    });
    for (const type of ['pointermove', 'pointerdown', 'focusin'])
      this.body.addEventListener(type, () => (this.pointedAt = performance.now()));
    this.body.addEventListener('keydown', (event) => this.step(event));
    for (const type of ['scroll', 'resize']) addEventListener(type, () => this.draw(false), { passive: true });
  }

  /** Whether someone is about to choose a row, so that rows must not change places. */
  get isInUse(): boolean {
    return performance.now() - this.pointedAt < HOLD_MS;
  }

  get rows(): Workload[] {
    return this.content?.rows ?? [];
  }

  show(rows: Workload[], columns: Column[], listing: Listing): void {
    this.content = { rows, columns, listing };
    const heading = (key: string, title: string, hint: string, className: string): HTMLElement => {
      const order = listing.isReversed === (key === 'name') ? 'descending' : 'ascending';
      const attributes = { scope: 'col', class: className, 'aria-sort': listing.sort === key ? order : undefined };
      return h('th', attributes, h('button', { type: 'button', value: key, title: hint }, title));
    };
    fill(
      this.head,
      heading('name', 'Workload', 'Its name', 'name'),
      heading('status', 'Status', 'Its worst finding in the last minute', 'status'),
      ...columns.map((column) => heading(column.key, column.title, column.hint, classOf(column, listing))),
    );
    setAttributes(this.element, { 'aria-rowcount': String(rows.length + 1) });
    this.draw(true);
  }

  focus(workload: Workload | undefined, options?: FocusOptions): void {
    if (workload) this.drawn.get(workload)?.querySelector('a')?.focus(options);
  }

  private step(event: KeyboardEvent): void {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const from = this.rows.findIndex((workload) => this.drawn.get(workload)?.contains(document.activeElement));
    if (!step || from < 0) return;
    event.preventDefault();
    this.focus(this.rows[from + step]);
    this.draw(false);
  }

  private draw(hasChanged: boolean): void {
    if (!this.content || !this.element.isConnected) return;
    const { rows, columns, listing } = this.content;
    const count = Math.ceil(innerHeight / ROW_PIXELS) + 2 * ROWS_BEYOND_SCREEN;
    const above = Math.floor(-this.body.getBoundingClientRect().top / ROW_PIXELS) - ROWS_BEYOND_SCREEN;
    const first = Math.max(0, Math.min(above, rows.length - count));
    const earlier = this.drawn;
    this.drawn = new Map();
    for (const [offset, workload] of rows.slice(first, first + count).entries()) {
      const element = earlier.get(workload) ?? h('tr');
      this.drawn.set(workload, element);
      if (earlier.has(workload) && !hasChanged) continue;
      const status = statusOf(workload);
      setAttributes(element, { class: workload.state, 'aria-rowindex': String(first + offset + 2) });
      fill(
        element,
        nameCell(workload),
        h('td', { class: 'status' }, status && badge(status)),
        ...columns.map((column) => figureCell(workload, column, listing)),
      );
    }
    const [before, after] = this.spacers;
    before.style.height = `${first * ROW_PIXELS}px`;
    after.style.height = `${(rows.length - first - this.drawn.size) * ROW_PIXELS}px`;
    // A row that moves loses the focus.
    const focused = this.body.querySelector<HTMLElement>(':focus');
    place(this.body, [before, ...this.drawn.values(), after]);
    focused?.focus({ preventScroll: true });
  }
}
