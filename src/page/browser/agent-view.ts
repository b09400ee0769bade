import { span } from '../../findings/phrases.js';
import * as format from '../model/format.js';
import type { Loss } from '../model/health.js';
import type { NodeModel } from '../model/node.js';
import type { ProbeReport } from '../snapshot.js';
import { type Child, fill, h } from './dom.js';
import { facts } from './parts.js';

const MOST_LOSSES = 50;

const card = (title: string, ...content: Child[]): HTMLElement =>
  h('section', { class: 'card', 'aria-label': title }, h('h3', {}, title), ...content);
const list = (rows: Child[][]): HTMLElement =>
  h(
    'table',
    { class: 'list' },
    h(
      'tbody',
      {},
      ...rows.map(([name, ...cells]) =>
        h('tr', {}, h('th', { scope: 'row' }, name), ...cells.map((cell) => h('td', {}, cell))),
      ),
    ),
  );
const state = (text: string, isBad: boolean): HTMLElement =>
  h('span', { class: `badge ${isBad ? 'warning' : 'good'}` }, text);

function probeRow({ name, parts }: ProbeReport): Child[] {
  const failed = parts.filter(({ variant }) => !variant).length;
  const word =
    parts.length === 0 ? 'Off' : failed === 0 ? 'Attached' : failed < parts.length ? 'In part' : 'Not attached';
  const lines = parts.map(({ name, variant, caveat }) =>
    h(
      'li',
      {},
      `${name}: `,
      h('b', { class: variant ? undefined : 'warning' }, variant ?? 'none'),
      caveat && h('span', { class: 'faint' }, `, which ${caveat}`),
    ),
  );
  return [
    name,
    parts.length > 0 ? state(word, failed > 0) : h('span', { class: 'badge' }, word),
    h('ul', {}, ...lines),
  ];
}

function lossRow({ name, labels, value, help, isGrowing }: Loss): Child[] {
  const subject = labels.id ?? Object.values(labels).join(' ');
  return [
    h('div', {}, help, h('small', {}, h('bdi', {}, `${name} ${subject}`))),
    h('b', {}, format.count(value)),
    isGrowing && state('Growing', true),
  ];
}

/** The agent's health. */
export class AgentView {
  readonly title = 'Agent';
  readonly element = h('div');

  constructor(private readonly model: NodeModel) {}

  draw(): void {
    const { health, snapshot } = this.model;
    const { version, kernel, cgroups } = health.find('cgwatch_build_info')?.labels ?? {};
    const figure = (name: string, show: format.Format): Child => {
      const value = health.find(name)?.value;
      return value !== undefined && show(value);
    };
    const losses = health.losses.toSorted((a, b) => Number(b.isGrowing) - Number(a.isGrowing)).slice(0, MOST_LOSSES);
    const services = health.services.map(({ title, detail, isUp }) => [
      h('div', {}, title, h('small', {}, detail)),
      state(isUp ? 'Works' : 'Fails', !isUp),
    ]);
    const about = facts([
      ['version', version],
      ['kernel', kernel],
      ['cgroups', cgroups],
      ['scope', this.model.root?.row.id],
      ['up for', span(Math.round(snapshot?.uptimeSeconds ?? 0))],
      ['memory', figure('process_resident_memory_bytes', format.bytes)],
      ['events', figure('cgwatch_events_total', format.count)],
      ['scrapes', figure('cgwatch_scrapes_total', format.count)],
      ['unnamed containers', figure('cgwatch_unnamed_containers', format.count)],
    ]);
    fill(
      this.element,
      h('div', { class: 'heading' }, h('h1', {}, 'Agent'), health.problems.length === 0 && state('Healthy', false)),
      h(
        'section',
        { class: 'findings', 'aria-label': 'Problems' },
        ...health.problems.map((problem) => h('p', { class: 'finding warning-edge' }, problem)),
        health.problems.length > 0 &&
          h('p', { class: 'faint' }, 'For the reasons, and what to change, run ', h('code', {}, 'cgwatch status')),
      ),
      h(
        'div',
        { class: 'halves' },
        h(
          'div',
          {},
          card('Losses', losses.length > 0 ? list(losses.map(lossRow)) : h('p', {}, 'It has counted no loss.')),
          services.length > 0 && card('What it depends on', list(services)),
          card('About', about),
        ),
        h('div', { class: 'probes' }, card('Probes', list(snapshot?.probes.map(probeRow) ?? []))),
      ),
    );
  }
}
