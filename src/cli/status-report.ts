import { toJsonString } from '@bufbuild/protobuf';
import { timestampDate } from '@bufbuild/protobuf/wkt';
import {
  type CustomProbeStatus,
  type ExporterStatus,
  type GetStatusResponse,
  GetStatusResponseSchema,
  type JournalStatus,
  type ProbePartStatus,
  type ProbeStatus,
} from '../api/generated/cgwatch/v1/agent_pb.js';
import { printable } from '../common/text.js';
import { formatBytes } from '../common/units.js';
import { columns } from './columns.js';

/** What to know about the parts, with those that have the same thing to say named together. */
function notes(probes: ProbeStatus[]): string[] {
  const named = new Map<string, string[]>();
  const note = (text: string, name: string): void =>
    void named.set(text, [...new Set([...(named.get(text) ?? []), name])]);
  for (const probe of probes) {
    for (const part of probe.parts) {
      const name = `${probe.name}.${part.name}`;
      for (const { variant, reason, advice } of part.rejected)
        note(`${reason}.\nTo change that, ${advice}.`, `${name}=${variant}`);
      if (part.caveat) note(`in use; it ${part.caveat}.`, `${name}=${part.variant}`);
    }
  }
  return [...named].flatMap(([text, names]) => [
    '',
    `${names.join(', ')}:`,
    ...text.split('\n').map((line) => `  ${line}`),
  ]);
}

function customLines(probes: CustomProbeStatus[]): string[] {
  if (probes.length === 0) return [];
  const rows = probes.map(({ name, loaded, errors, metrics }) => [
    printable(name),
    errors.length === 0 ? 'ok' : loaded ? 'PARTIAL' : 'FAILED',
    metrics.join(' ') || '-',
  ]);
  const remarks = probes.flatMap(({ name, errors, warnings }) => {
    const lines = [...errors, ...warnings.map((warning) => `warning: ${warning}`)];
    return lines.length > 0 ? ['', `${name}:`, ...lines.map((line) => `  ${line}`)] : [];
  });
  return ['', ...columns([['CUSTOM PROBE', 'STATE', 'METRICS'], ...rows]), ...remarks];
}

function journalLine({ dir, bytes, oldestTime, error, encrypted, checkpoint }: JournalStatus): string {
  const since = oldestTime ? ` since ${timestampDate(oldestTime).toISOString()}` : '';
  const facts = [`${dir}: ${formatBytes(Number(bytes))}${since}`, checkpoint && 'signed', encrypted && 'encrypted'];
  return [...facts, error && `NOT WRITING, ${error}`].filter(Boolean).join(', ');
}

function exporterLine({ target, sent, retried, refused, lost, lagEvents, lagSeconds, error }: ExporterStatus): string {
  const counts = Object.entries({ sent, retried, refused, lost }).map(([name, count]) => `${count} ${name}`);
  const lag = `${lagEvents === 0n && lagSeconds >= 1 ? 'a gap' : lagEvents} waiting${lagSeconds >= 1 ? ` for ${Math.floor(lagSeconds)}s` : ''}`;
  return `${target}: ${[...counts, lag, error && `FAILING, ${error}`].filter(Boolean).join(', ')}`;
}

export function formatStatus(status: GetStatusResponse, output: 'text' | 'json'): string {
  if (output === 'json')
    return `${printable(toJsonString(GetStatusResponseSchema, status, { alwaysEmitImplicit: true }))}\n`;
  const variantOf = (probe: ProbeStatus, part: ProbePartStatus): string =>
    probe.enabled ? part.variant || 'FAILED' : 'off';
  const parts = status.probes.flatMap((probe) =>
    probe.parts.map((part) => [probe.name, part.name, variantOf(probe, part), part.kinds.join(' ') || '-']),
  );
  const runtimes = status.runtimes.map(({ socket, up, name, error }) => [
    'Runtime',
    `${socket}: ${up ? name || 'not asked, as no container has needed it' : `DOWN, ${error}`}`,
  ]);
  const lost = Object.entries(status.eventsLost);
  const losses = lost.filter(([, count]) => count > 0).map(([reason, count]) => `${count} ${reason}`);
  const hasOnlyCustom = status.customProbes.length > 0 && !status.probes.some(({ enabled }) => enabled);
  const lines = [
    ...columns([
      ['Node', `${status.node}, Linux ${status.kernel}, cgwatch ${status.version}`],
      ['Cgroups', `${status.cgroups} in ${status.scope}, ${status.cgroupLayout}, listed by ${status.cgroupSource}`],
      ...(runtimes.length > 0 ? runtimes : [['Runtime', 'none, so containers have IDs but no names']]),
      ...(status.journal ? [['Journal', journalLine(status.journal)]] : []),
      ...status.exporters.map((exporter) => ['Export', exporterLine(exporter)]),
      ...status.warnings.map((warning) => ['Warning', warning]),
      ...(lost.length > 0
        ? [
            ['Lost', losses.join(', ') || 'nothing'],
            ['Clients', String(status.clients)],
          ]
        : []),
    ]),
    ...(hasOnlyCustom ? [] : ['', ...columns([['PROBE', 'PART', 'VARIANT', 'EVENTS'], ...parts])]),
    ...notes(status.probes),
    ...customLines(status.customProbes),
  ];
  return `${lines.map(printable).join('\n')}\n`;
}
