import stringWidth from 'string-width';
import { isDnsFailure } from '../../common/dns.js';
import { printable } from '../../common/text.js';
import { formatBytes, formatSeconds } from '../../common/units.js';
import { searchForms } from '../../events/filter-forms.js';
import type { Rates, TopRow } from './rates.js';

interface Column {
  /** As --sort takes it. */
  name: string;
  key: string;
  title: string;
  width: number;
  /** It gives way to the names on a narrow screen. */
  isOptional?: true;
  value(row: TopRow): number | undefined;
  format(value: number): string;
}

export function percent(ratio: number): string {
  return (100 * ratio).toFixed(ratio > 0 && ratio < 0.0995 ? 1 : 0);
}

function count(value: number): string {
  return value < 999.5 ? value.toFixed(0) : `${(value / 1000).toFixed(0)}k`;
}

/** One failure in an interval must not read as none. */
export function rate(value: number): string {
  return value > 0 && value < 0.95 ? Math.max(0.1, value).toFixed(1) : count(value);
}

function combine(values: (number | undefined)[], fold: (a: number, b: number) => number): number | undefined {
  const known = values.filter((value) => value !== undefined);
  return known.length > 0 ? known.reduce((a, b) => fold(a, b)) : undefined;
}

const worstPressure = (row: TopRow): number | undefined =>
  combine([row.cpuPressure, row.memoryPressure, row.ioPressure], Math.max);
const throughput = (row: TopRow): number | undefined =>
  combine([row.readBytesPerSecond, row.writtenBytesPerSecond], (a, b) => a + b);
const sumOf = (rates: Rates | undefined, counts = (_name: string): boolean => true): number | undefined =>
  rates && Object.entries(rates).reduce((total, [name, value]) => total + (counts(name) ? value : 0), 0);
const dnsFailures = (row: TopRow): number | undefined => sumOf(row.dnsQueriesPerSecond, isDnsFailure);
const drops = (row: TopRow): number | undefined => sumOf(row.packetDropsPerSecond);

export const COLUMNS: Column[] = [
  { name: 'cpu', key: 'c', title: 'CPU%', width: 5, value: (row) => row.cpus, format: percent },
  { name: 'throttled', key: 't', title: 'THR%', width: 5, value: (row) => row.throttledRatio, format: percent },
  { name: 'memory', key: 'm', title: 'MEM', width: 5, value: (row) => row.workingSetBytes, format: formatBytes },
  { name: 'pressure', key: 'p', title: 'PSI%', width: 5, value: worstPressure, format: percent },
  { name: 'wait', key: 'w', title: 'WAIT99', width: 7, value: (row) => row.runqueueP99Seconds, format: formatSeconds },
  { name: 'io', key: 'i', title: 'IO/s', width: 5, value: throughput, format: formatBytes },
  { name: 'retransmits', key: 'r', title: 'RTX/s', width: 6, value: (row) => row.retransmitsPerSecond, format: count },
  { name: 'dns', key: 'd', title: 'DNS!', width: 5, value: dnsFailures, format: rate, isOptional: true },
  { name: 'drops', key: 'x', title: 'DROP', width: 5, value: drops, format: rate, isOptional: true },
  { name: 'oom', key: 'o', title: 'OOM', width: 4, value: (row) => row.oomKills, format: count },
];
export const SORT_NAMES = [...COLUMNS.map(({ name }) => name), 'name'];
const GOOD_NAME_WIDTH = 30;

export function widthOf(columns: readonly Column[]): number {
  return columns.reduce((total, { width }) => total + width + 1, 0);
}

export function columnsFor(screenWidth: number, sort: string): Column[] {
  const hasRoom = screenWidth - widthOf(COLUMNS) >= GOOD_NAME_WIDTH;
  return COLUMNS.filter(({ name, isOptional }) => hasRoom || !isOptional || name === sort);
}

/** Escapes text and makes it exactly this wide, cutting from the middle, where names differ least. */
export function fit(text: string, width: number): string {
  const safe = printable(text);
  let fitted = safe;
  if (stringWidth(safe) > width) {
    const characters = [...safe];
    for (let kept = Math.min(width - 1, characters.length - 1); stringWidth(fitted) > width && kept >= 0; kept--) {
      const head = Math.ceil(kept / 2);
      fitted = `${characters.slice(0, head).join('')}…${characters.slice(characters.length - kept + head).join('')}`;
    }
  }
  return fitted + ' '.repeat(Math.max(0, width - stringWidth(fitted)));
}

/** Keeps the rows whose name or path has the text, largest first. */
export function arrange(rows: readonly TopRow[], sort: string, filter: string): TopRow[] {
  const column = COLUMNS.find(({ name }) => name === sort);
  const value = (row: TopRow): number => column?.value(row) ?? -1;
  const forms = searchForms(filter);
  return rows
    .filter((row) => forms.some((form) => `${row.name} ${row.cgroupPath}`.toLowerCase().includes(form)))
    .sort((a, b) => value(b) - value(a) || (a.name < b.name ? -1 : 1));
}

export function whyEmpty(filter: string): string {
  return filter === '' ? 'no cgroup lasted the whole interval' : `no workload has "${filter}" in its name or path`;
}

export function heading(sort: string, nameWidth: number, columns = COLUMNS): string {
  const mark = (name: string): string => (name === sort ? '*' : '');
  return (
    fit(`NAME${mark('name')}`, nameWidth) +
    columns.map(({ name, title, width }) => (mark(name) + title).padStart(width + 1)).join('')
  );
}

export function line(row: TopRow, nameWidth: number, columns = COLUMNS): string {
  const cells = columns.map(({ value, format, width }) => {
    const figure = value(row);
    return (figure === undefined ? '-' : format(figure)).padStart(width + 1);
  });
  return fit(row.name, nameWidth) + cells.join('');
}
