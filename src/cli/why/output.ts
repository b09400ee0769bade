// A report for people, and for programs.
import stringWidth from 'string-width';
import { printable } from '../../common/text.js';
import { formatBytes } from '../../common/units.js';
import type { Finding } from '../../findings/finding.js';
import { counted, cpus, known, span } from '../../findings/phrases.js';
import { columns } from '../columns.js';
import type { Report, Use } from './explain.js';
import type { Doubt } from './inquiry.js';

export interface Terminal {
  width: number;
  hasColour: boolean;
}

const JSON_VERSION = 1;
/** So that it fits one screen. */
const IN_FULL = 3;
const IN_BRIEF = 3;
const MOMENTS = 6;
const LONGEST_WORD = 240;
const INDENT = 10;
const COLOURS = { critical: '1;31', warning: '1;33', notice: '1' };

const isoOf = (ms: number): string => new Date(Math.floor(ms)).toISOString();

export function jsonLine(content: object): string {
  return `${printable(JSON.stringify({ version: JSON_VERSION, ...content }))}\n`;
}

export function asJson({ node, workload, sinceMs, nowMs, usage, findings, timeline, unseen }: Report): string {
  return jsonLine({
    node,
    workload,
    since: isoOf(sinceMs),
    until: isoOf(nowMs),
    usage,
    findings: findings.map(({ rule, severity, workload, summary, evidence, next, facts, impact, timeMs }) => {
      return { rule, severity, workload, summary, evidence, next, facts, impact, time: timeMs && isoOf(timeMs) };
    }),
    timeline: timeline.map(({ timeMs, ...moment }) => ({ time: isoOf(timeMs), ...moment })),
    unseen,
  });
}

/** Escapes text, and breaks it at spaces so that it stays to the right of its label. */
function labelled(label: string, text: string, width: number, indent = INDENT): string[] {
  const lines: string[] = [];
  for (const whole of printable(text).split(' ')) {
    const word =
      whole.length > LONGEST_WORD ? `${whole.slice(0, LONGEST_WORD / 2)}…${whole.slice(-LONGEST_WORD / 2)}` : whole;
    const last = lines.at(-1);
    if (last !== undefined && indent + stringWidth(`${last} ${word}`) <= width)
      lines[lines.length - 1] = `${last} ${word}`;
    else lines.push(word);
  }
  return lines.map((line, index) => (index === 0 ? label : '').padEnd(indent) + line);
}

function useText({ cpus: used, cpuLimit, workingSetBytes, memoryLimitBytes }: Use): string {
  const cpu = used !== undefined && (cpuLimit ? `${Number(used.toFixed(3))} of ${cpus(cpuLimit)}` : cpus(used));
  const limit = memoryLimitBytes ? ` of ${formatBytes(memoryLimitBytes)}` : '';
  return known(cpu, workingSetBytes !== undefined && formatBytes(workingSetBytes) + limit).join(', ');
}

/** Local, with the day unless that is the report's. */
function clockText(timeMs: number, nowMs: number): string {
  const date = new Date(timeMs);
  const day = date.toDateString() === new Date(nowMs).toDateString() ? '' : `${date.toDateString().slice(4, 10)} `;
  return day + date.toTimeString().slice(0, 8);
}

export function asText(report: Report, { width, hasColour }: Terminal): string {
  const { node, workload, sinceMs, nowMs, usage, findings, timeline, unseen } = report;
  const whose = (name: string): string => {
    const below = name.startsWith(`${workload.name}/`) ? name.slice(workload.name.length + 1) : name;
    return name === workload.name ? '' : `${below}: `;
  };
  const headline = ({ severity, summary, timeMs, workload: name }: Finding): string[] => {
    const when = timeMs === undefined ? '' : ` (${span(Math.max(1, Math.round((nowMs - timeMs) / 1000)))} ago)`;
    const lines = labelled(severity.toUpperCase(), whose(name) + summary + when, width);
    return hasColour ? lines.map((line) => `\x1b[${COLOURS[severity]}m${line}\x1b[0m`) : lines;
  };
  const inFull = (finding: Finding): string[] => [
    ...headline(finding),
    ...finding.evidence.flatMap((line) => labelled('-'.padStart(INDENT + 1), line, width, INDENT + 2)),
    ...labelled('Next:'.padStart(INDENT + 5), finding.next, width, INDENT + 6),
  ];
  const [brief, more] = [findings.slice(IN_FULL, IN_FULL + IN_BRIEF), findings.length - IN_FULL - IN_BRIEF];
  const lacks = (...reasons: string[]): boolean => unseen.some(({ reason }) => reasons.includes(reason));
  const isPartial = lacks('before-agent', 'restart', 'expired', 'events-unread');
  const events = `${isPartial ? 'the events that the agent has' : 'events'} of the last ${span((nowMs - sinceMs) / 1000)}`;
  const end = lacks('no-ending') ? 'It is not running, and how it ended is not known. ' : '';
  const basis = usage ? `${events} and counters over ${span(usage.seconds)}` : events;
  const state = known(workload.state, usage && useText(usage)).join(', ');
  const moments = timeline.slice(-MOMENTS).flatMap(({ timeMs, workload: name, text, count }) => {
    const clock = clockText(timeMs, nowMs);
    return labelled(clock, whose(name) + text + (count > 1 ? ` (${count} times)` : ''), width, clock.length + 2);
  });
  const sections = [
    labelled('', `${workload.name} (${workload.kind} on ${node}): ${state}`, width, 0),
    findings.length === 0 ? labelled('', `${end}Nothing stands out in ${basis}.`, width, 0) : [],
    ...findings.slice(0, IN_FULL).map(inFull),
    [...brief.flatMap(headline), ...known(more > 0 && `${counted(more, 'more finding')} with --output json`)],
    moments,
    unseen.flatMap(({ text }, index) => labelled(index === 0 ? 'Not seen' : '', text, width)),
  ];
  return sections
    .filter((lines) => lines.length > 0)
    .map((lines) => `${lines.join('\n')}\n`)
    .join('\n');
}

export function doubtAsText(target: string, { error, choices, rest, seconds }: Doubt): string {
  const hint = choices.length > 0 ? 'the nearest are:' : '"cgwatch cgroups" lists what is there';
  const opening =
    error === 'ambiguous'
      ? `"${target}" could mean ${choices.length + rest} workloads:`
      : `no workload is called "${target}", now or in the events kept of the last ${span(seconds)}; ${hint}`;
  const rows = choices.map((choice) => ['', printable(choice.target), choice.kind, choice.isLive ? '' : 'gone']);
  return known(`cgwatch: ${printable(opening)}`, ...columns(rows), rest > 0 && `  and ${counted(rest, 'other')}`)
    .map((line) => `${line}\n`)
    .join('');
}
