import { printable } from '../../common/text.js';
import { total } from '../../findings/figures.js';
import type { Finding } from '../../findings/finding.js';
import { commonestFirst, counted, span } from '../../findings/phrases.js';
import { addressOf } from '../model/address.js';
import { blindness, CHARTS, whyEmpty } from '../model/charts.js';
import { statusOf } from '../model/columns.js';
import * as format from '../model/format.js';
import type { NodeModel } from '../model/node.js';
import type { Workload } from '../model/workload.js';
import type { ProbeReport } from '../snapshot.js';
import { type Child, fill, h, place } from './dom.js';
import { badge, facts, linkTo } from './parts.js';
import { Plot } from './plot.js';

const MOST_CHILDREN = 12;
const MOST_NEIGHBOURS = 5;
const CAUSES: Record<string, string> = {
  self: 'its own threads',
  container: 'containers',
  host: 'the host',
  quota: 'a quota',
};

function findingCard({ severity, summary, evidence, next }: Finding): HTMLElement {
  return h(
    'article',
    { class: `finding ${severity}-edge` },
    h('h3', {}, h('span', { class: 'unseen' }, `${severity}: `), summary),
    h('ul', {}, ...evidence.map((line) => h('li', {}, line))),
    h('p', {}, h('b', {}, 'Next: '), next),
  );
}

function verdict({ figures, state, isFrame, row }: Workload): string {
  const { oomKills } = row.usage;
  const earlier = oomKills ? ` Earlier it lost ${counted(oomKills, 'process', 'processes')} to the OOM killer.` : '';
  if (!figures) return (state === 'running' ? 'Measuring…' : 'This page did not see its last moments.') + earlier;
  if (isFrame && row.usage.processes === 0)
    return `It has no process. "cgwatch why" tells how the last one ended.${earlier}`;
  if (isFrame) return `Findings are with the workloads that have the processes.${earlier}`;
  return `Nothing stands out in ${state === 'running' ? 'the' : 'its'} last ${span(figures.seconds)} of metrics.${earlier}`;
}

function findings(workload: Workload, probes: readonly ProbeReport[]): Child[] {
  const { row } = workload;
  const unseen = blindness(['sched', 'block', 'dns', 'drops', 'tcp'], probes);
  const isNamed = row.role === 'container' || row.role === 'pod' || row.role === 'unit';
  const command = `cgwatch why ${format.quoted(isNamed ? row.name : row.id)}`;
  return [
    ...workload.findings.map(findingCard),
    workload.findings.length === 0 && h('p', { class: 'finding' }, verdict(workload)),
    h(
      'p',
      { class: 'faint' },
      ...unseen.map((sentence) => `${sentence} `),
      'For exits, kills and earlier times, run ',
      h('code', {}, command),
    ),
  ];
}

function rivals({ neighbours, figures }: Workload, probes: readonly ProbeReport[]): Child[] {
  const [unseen] = blindness(['sched'], probes);
  if (unseen || !figures) return [h('p', { class: 'faint' }, unseen ?? 'Not measured.')];
  const { seconds, preemptions, cpuWaitSeconds = 0 } = figures;
  const whole = Math.max(cpuWaitSeconds, neighbours[0]?.waitSeconds ?? 0);
  const bar = (neighbour: (typeof neighbours)[number]): HTMLElement =>
    h(
      'li',
      {},
      linkTo(neighbour),
      h('b', {}, format.seconds(neighbour.waitSeconds)),
      h('progress', { value: (neighbour.waitSeconds / whole).toFixed(3), 'aria-label': 'Share of its waiting' }),
    );
  const causes = commonestFirst(preemptions).map(
    ([cause, count]) => `${CAUSES[cause] ?? cause} ${format.share(count / total(preemptions))}`,
  );
  const blame = neighbours.length > 0 ? 'Its worst neighbours caused:' : 'No neighbour stands out.';
  return [
    h('p', {}, `It waited ${format.seconds(cpuWaitSeconds)} in ${span(seconds)}. ${blame}`),
    h('ul', { class: 'rivals' }, ...neighbours.slice(0, MOST_NEIGHBOURS).map(bar)),
    causes.length > 0 && h('p', { class: 'faint' }, `Preempted by ${causes.join(', ')}.`),
  ];
}

function details(workload: Workload, model: NodeModel): HTMLElement {
  const { row, parent } = workload;
  const { processes, oomKills, startTimeSeconds } = row.usage;
  const children = model.list().filter((other) => other.parent === workload);
  const more = children.length - MOST_CHILDREN;
  const links = children
    .slice(0, MOST_CHILDREN)
    .map((child) => h('li', {}, linkTo(child.row), child.row.role === 'sandbox' && ' (sandbox)'));
  return facts([
    ['cgroup', h('bdi', {}, row.id)],
    ...Object.entries(row.labels).map(([key, value]): [string, Child] => [key, h('bdi', {}, value)]),
    [
      'age',
      startTimeSeconds !== undefined &&
        span(Math.max(1, Math.round((model.snapshot?.timeSeconds ?? 0) - startTimeSeconds))),
    ],
    ['processes', processes !== undefined && format.count(processes)],
    ['OOM kills', oomKills !== undefined && format.count(oomKills)],
    ['part of', parent && linkTo(parent.row)],
    ['contains', links.length > 0 && h('ul', {}, ...links, more > 0 && h('li', {}, `and ${counted(more, 'other')}`))],
  ]);
}

/** One workload. It keeps what it has shown when the workload ends, and when the agent forgets it. */
export class WorkloadView {
  private readonly header = h('div');
  private readonly findings = h('section', { class: 'findings', 'aria-label': 'Findings' });
  private readonly plots = CHARTS.map((chart) => new Plot(chart));
  private readonly rivals = h('section', { class: 'card', 'aria-label': 'Who takes its CPU' });
  private readonly full = h('div', { class: 'cards' });
  private readonly empty = h('div', { class: 'cards bare' });
  private readonly details = h('section', { class: 'card', 'aria-label': 'Details' });
  private readonly body = h('div', {}, this.findings, this.full, this.empty, this.details);
  readonly element = h('div', {}, this.header, this.body);
  workload: Workload | undefined;
  private address = '';

  constructor(
    private readonly model: NodeModel,
    private readonly target: { name: string; id: string },
  ) {}

  get title(): string {
    return this.workload?.name ?? printable(this.target.name || this.target.id);
  }

  draw(): void {
    const { model, target } = this;
    const workload =
      model.workloads.get(this.workload?.row.id ?? target.id) ?? this.workload ?? model.named(target.name);
    this.body.hidden = !workload;
    if (!workload) {
      const reason = 'This agent knows no such workload. It may be on another node, or have ended a while ago.';
      fill(
        this.header,
        this.heading(),
        h('p', { class: 'finding' }, reason),
        h('p', {}, h('a', { href: '#' }, 'See all workloads')),
      );
      return;
    }
    this.workload = workload;
    // The name may have changed, or the path have been found by the name.
    const address = addressOf(workload.row);
    if (address !== this.address) history.replaceState(null, '', address);
    this.address = address;
    const probes = model.snapshot?.probes ?? [];
    fill(this.header, this.heading(), this.fate(workload));
    fill(this.findings, ...findings(workload, probes));
    fill(this.rivals, h('h3', {}, 'Who takes its CPU'), ...rivals(workload, probes));
    fill(this.details, details(workload, model));
    this.drawPlots(workload, probes);
  }

  close(): void {
    for (const plot of this.plots) plot.close();
  }

  private heading(): HTMLElement {
    const status = this.workload && statusOf(this.workload);
    return h('div', { class: 'heading' }, h('h1', {}, h('bdi', {}, this.title)), status && badge(status));
  }

  private fate({ state, row }: Workload): Child {
    const successor = state === 'running' ? undefined : this.model.named(row.name);
    const link =
      successor?.state === 'running' &&
      h('a', { href: addressOf(successor.row) }, 'Go to the one that runs under its name now.');
    const code = row.exitCode === undefined ? '' : `, with code ${row.exitCode}`;
    const text =
      state === 'ended' ? `It has ended${code}. ` : 'The agent no longer tells of it: it has ended or moved. ';
    return state !== 'running' && h('p', { class: 'finding' }, text, link);
  }

  private drawPlots(workload: Workload, probes: readonly ProbeReport[]): void {
    const end = workload.state === 'running' ? this.model.time : (workload.trace.times.at(-1) ?? 0);
    const sharedWith = ({ chart }: Plot): Workload | undefined => {
      const owner = chart.limit && workload.limit(chart.limit)?.owner;
      return owner === workload ? undefined : owner;
    };
    const filled = this.plots.filter((plot) => plot.take(workload.trace, end, sharedWith(plot) !== undefined));
    const cards = filled.map(({ element }) => element);
    const rest = this.plots.filter((plot) => !filled.includes(plot)).map(({ element }) => element);
    (blindness(['sched'], probes).length > 0 ? rest : cards).splice(2, 0, this.rivals);
    place(this.full, cards);
    place(this.empty, rest);
    for (const plot of this.plots) {
      const [{ chart }, owner] = [plot, sharedWith(plot)];
      if (!filled.includes(plot)) plot.draw(false, whyEmpty(chart, workload, probes));
      else if (owner) plot.draw(true, 'The limit is shared by all in ', linkTo(owner.row));
      else plot.draw(true, ...blindness(chart.probes ?? [], probes));
    }
  }
}
