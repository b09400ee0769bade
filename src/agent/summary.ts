import { setTimeout } from 'node:timers/promises';
import { DEFAULT_SOCKET } from '../common/address.js';
import { Unsupported } from '../common/errors.js';
import { printable } from '../common/text.js';
import type { PartState } from '../probing/attach.js';
import type { Observer } from './observer.js';

const RUNTIME_PATIENCE_MS = 1000;
const HEADING_WIDTH = 13;
const LEAST_WIDTH = 40;

/** Text, or a command to copy. */
type Line = string | { command: string; comment?: string };
type Urls = { metrics: string; page: string | undefined };
type Section = [heading: string, lines: Line[]];

function probesBy(observer: Observer): Record<'working' | 'lesser' | 'failed', string[]> {
  const parts = (test: (state: PartState) => boolean): string[] =>
    observer.probeStates.flatMap(({ probe, parts }) =>
      parts.filter(test).map(({ part }) => `${probe.name}.${part.name}`),
    );
  return {
    working: observer.probeStates.filter(({ parts }) => parts[0]?.variant).map(({ probe }) => probe.name),
    lesser: parts(({ variant, rejected }) => variant !== undefined && rejected.length > 0),
    failed: parts(({ variant }) => variant === undefined),
  };
}

/** Breaks at spaces. A longer word is left to the terminal. */
function wrap(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S.{0,${width - 1}}(?= |$)|\\S+`, 'g')) ?? [];
}

/** A command stays whole, and a comment that does not fit beside it goes below, so that any line can be pasted. */
export function layOut(line: Line, width: number): string[] {
  if (typeof line === 'string') return wrap(printable(line), width);
  const [command, { comment }] = [printable(line.command), line];
  if (comment === undefined) return [command];
  const both = `${command}   # ${comment}`;
  return both.length <= width ? [both] : [command, ...wrap(comment, width - 4).map((part) => `  # ${part}`)];
}

function listed(title: string, names: string[]): string[] {
  return names.length > 0 ? [`${title}: ${names.join(', ')}`] : [];
}

function sections(observer: Observer, urls: Urls, servers: string[]): Section[] {
  const { working, lesser, failed } = probesBy(observer);
  const runtimes = observer.namer.present;
  const sockets = (wanted: string): string[] =>
    runtimes.filter(({ state }) => state === wanted).map(({ socket }) => socket);
  const [server] = servers;
  const option = server === undefined || servers.includes(DEFAULT_SOCKET) ? '' : ` --server ${server}`;
  const { liveCount } = observer.table;
  return [
    [
      'Works',
      [
        `resource metrics of ${liveCount} cgroup${liveCount === 1 ? '' : 's'} in ${observer.config.scope}`,
        ...listed('probes', working),
        ...listed('names from', sockets('up')),
        ...listed('names, once there are containers, from', sockets('idle')),
      ],
    ],
    [
      'Fell back',
      [
        ...listed('lesser variants', lesser),
        ...(observer.tracker.iterator || observer.config.cgroupSource !== 'auto'
          ? []
          : ['cgroups are read from their files']),
      ],
    ],
    [
      'Missing',
      [
        ...(observer.bpf instanceof Unsupported && failed.length > 0
          ? [`all probes and events: ${observer.bpf.message}`]
          : listed('probes', failed)),
        ...listed('no answer from', sockets('down')),
        ...(runtimes.length > 0 ? [] : ['container names: no runtime socket (--runtime-socket)']),
        ...(observer.proc.shortfall ? [observer.proc.shortfall] : []),
      ],
    ],
    ['Live page', urls.page ? [urls.page] : []],
    [
      'Next',
      [
        { command: `curl ${urls.metrics}` },
        ...(server === undefined ? [] : [{ command: `cgwatch top${option}`, comment: 'or events, cgroups' }]),
        ...(lesser.length + failed.length > 0
          ? [{ command: `cgwatch status${option}`, comment: 'says why, and what to change' }]
          : []),
      ],
    ],
  ];
}

/** Tells the person at the terminal what works, what fell back and where to look next. */
export async function printSummary(observer: Observer, urls: Urls, servers: string[]): Promise<void> {
  await Promise.race([observer.namer.greet(), setTimeout(RUNTIME_PATIENCE_MS, undefined, { ref: false })]);
  const width = Math.max(LEAST_WIDTH, process.stderr.columns || 80) - HEADING_WIDTH;
  const lines = sections(observer, urls, servers).flatMap(([heading, content]) =>
    content
      .flatMap((line) => layOut(line, width))
      .map((line, index) => (index === 0 ? `  ${heading}` : '').padEnd(HEADING_WIDTH) + line),
  );
  process.stderr.write(`\ncgwatch is running. Ctrl-C stops it.\n${lines.join('\n')}\n\n`);
}
