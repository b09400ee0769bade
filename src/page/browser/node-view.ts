import { counted } from '../../findings/phrases.js';
import { addressOf, fragmentOf } from '../model/address.js';
import { blindness } from '../model/charts.js';
import { arrange, COLUMNS, type Column, type Listing, statusOf } from '../model/columns.js';
import * as format from '../model/format.js';
import type { NodeModel } from '../model/node.js';
import type { Workload } from '../model/workload.js';
import { type Child, fill, h } from './dom.js';
import { sparkline } from './parts.js';
import { Table } from './table.js';

const PROBES_OF: Record<string, string[]> = { wait: ['sched'], dns: ['dns'], packets: ['tcp', 'drops'] };

function tile(href: string | undefined, title: string, figure: Child, note: string, picture?: Child): HTMLElement {
  const text = h('div', {}, h('small', {}, title), h('strong', {}, figure), h('small', {}, note));
  return h(href ? 'a' : 'div', { class: 'tile', href }, text, picture);
}

function tiles({ root, snapshot, health }: NodeModel, listed: Workload[]): HTMLElement[] {
  const { cpus, memoryBytes } = snapshot?.machine ?? {};
  const usage = (title: string, measure: 'cpu' | 'memory', show: format.Format, capacity: string): HTMLElement => {
    const value = root?.latest[measure];
    const heading = !root || root.row.id === '/' ? title : `${title} in scope`;
    const picture = root && sparkline(root.trace, measure, 0.05);
    return tile(root && addressOf(root.row), heading, value === undefined ? '–' : show(value), capacity, picture);
  };
  const running = listed.filter(({ state }) => state === 'running').length;
  const troubled = listed.map((workload) => statusOf(workload)?.severity).filter((severity) => severity !== undefined);
  const worst = (['critical', 'warning'] as const).find((severity) => troubled.includes(severity));
  const trouble = troubled.length > 0 ? `${troubled.length} in trouble` : root?.figures ? 'No trouble' : 'Measuring…';
  const ended = listed.length > running ? `, ${format.count(listed.length - running)} ended` : '';
  const { problems } = health;
  const probes = snapshot?.probes.filter(({ parts }) => parts.length > 0).length ?? 0;
  const verdict =
    problems.length > 0 ? h('span', { class: 'warning' }, counted(problems.length, 'problem')) : 'Healthy';
  return [
    tile(undefined, 'Workloads', h('span', { class: worst }, trouble), `${format.count(running)} running${ended}`),
    usage('CPUs', 'cpu', format.cpus, cpus ? `of ${cpus}` : ''),
    usage('Memory', 'memory', format.bytes, memoryBytes ? `of ${format.bytes(memoryBytes)}` : ''),
    tile('#agent', 'Agent', verdict, problems[0] ?? `${counted(probes, 'probe')} attached`),
  ];
}

/** The node at a glance. */
export class NodeView {
  readonly title = '';
  listing: Listing = { search: '', sort: 'status', isReversed: false, showsAll: false };
  readonly search = h('input', {
    type: 'search',
    placeholder: 'Search names, images, labels',
    'aria-label': 'Search',
    'aria-keyshortcuts': '/',
    autocapitalize: 'off',
    spellcheck: 'false',
  });
  readonly table = new Table((sort) => this.sortBy(sort));
  private readonly all = h('input', { type: 'checkbox' });
  private readonly sort = h('select', { 'aria-label': 'Sort by' });
  private readonly tiles = h('div', { class: 'tiles' });
  private readonly count = h('span', { class: 'count faint' });
  private readonly notes = h('div', { class: 'notes' });
  readonly element = h(
    'div',
    {},
    h('h1', { class: 'unseen' }, 'Workloads'),
    this.tiles,
    h('div', { class: 'tools' }, this.search, this.sort, h('label', {}, this.all, 'All cgroups'), this.count),
    this.table.element,
    this.notes,
  );

  constructor(private readonly model: NodeModel) {
    const { search, all, sort, table } = this;
    search.addEventListener('input', () => this.change({ search: search.value }));
    search.addEventListener('keydown', (event) => {
      const [first] = table.rows;
      if (event.isComposing || !first || !['Enter', 'ArrowDown'].includes(event.key)) return;
      event.preventDefault();
      if (event.key === 'Enter') location.hash = addressOf(first.row);
      else table.focus(first);
    });
    all.addEventListener('change', () => this.change({ showsAll: all.checked }));
    sort.addEventListener('change', () => this.sortBy(sort.value));
  }

  open(listing: Listing): void {
    this.listing = listing;
    [this.search.value, this.all.checked] = [listing.search, listing.showsAll];
  }

  /** `isRefresh`: only the figures have changed. */
  draw(isRefresh: boolean): void {
    const { model, listing, table } = this;
    const workloads = model.list();
    const notable = workloads.filter(({ isNotable }) => isNotable);
    let rows = arrange(workloads, listing);
    if (isRefresh && table.isInUse) {
      const wanted = new Set(rows);
      rows = [...new Set([...table.rows.filter((workload) => wanted.has(workload)), ...rows])];
    }
    const { columns, unmeasured } = this.chooseColumns(workloads);
    const listed = listing.showsAll ? workloads.length : notable.length;
    const choices = [{ key: 'status', title: 'Status' }, { key: 'name', title: 'Name' }, ...columns];
    fill(this.tiles, ...tiles(model, notable));
    fill(this.count, rows.length < listed ? `${format.count(rows.length)} of ${format.count(listed)}` : '');
    fill(this.sort, ...choices.map(({ key, title }) => h('option', { value: key }, `By ${title}`)));
    if (this.sort.value !== listing.sort) this.sort.value = listing.sort;
    table.show(rows, columns, listing);
    fill(
      this.notes,
      rows.length === 0 && h('p', { class: 'empty', role: 'status' }, this.whyEmpty(workloads)),
      unmeasured.length > 0 && h('p', { class: 'faint' }, unmeasured.join(' ')),
    );
  }

  private whyEmpty(workloads: Workload[]): string {
    const { listing } = this;
    const hidden = arrange(workloads, { ...listing, showsAll: true }).length;
    const nothing =
      listing.search.trim() === '' ? 'No workload is running.' : `No workload matches “${listing.search}”.`;
    return hidden > 0 ? `${nothing} “All cgroups” shows ${hidden} more.` : nothing;
  }

  /** A column that this node cannot fill gives way to a sentence that says so. */
  private chooseColumns(workloads: Workload[]): { columns: Column[]; unmeasured: string[] } {
    const probes = this.model.snapshot?.probes ?? [];
    const hasPressure =
      workloads.length === 0 || workloads.some(({ row }) => row.usage.cpuPressureSeconds !== undefined);
    const canFill = ({ key }: Column): boolean => {
      const needed = PROBES_OF[key];
      return needed ? needed.some((name) => blindness([name], probes).length === 0) : key !== 'pressure' || hasPressure;
    };
    const unmeasured = blindness(Object.values(PROBES_OF).flat(), probes);
    if (!hasPressure) unmeasured.unshift('Pressure is not measured: it needs cgroup v2, and a kernel with PSI on.');
    return { columns: COLUMNS.filter(canFill), unmeasured };
  }

  private sortBy(sort: string): void {
    this.change({ sort, isReversed: sort === this.listing.sort && !this.listing.isReversed });
  }

  private change(changes: Partial<Listing>): void {
    this.listing = { ...this.listing, ...changes };
    this.draw(false);
    history.replaceState(null, '', fragmentOf({ view: 'node', listing: this.listing }));
  }
}
