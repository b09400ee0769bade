import type { Workload } from '../api/generated/cgwatch/v1/cgroups_pb.js';

const SHORT_ID = 12;

/** Pads each column to its widest cell. */
export function columns(rows: string[][]): string[] {
  const widths: number[] = [];
  for (const row of rows)
    for (const [index, cell] of row.entries()) widths[index] = Math.max(widths[index] ?? 0, cell.length);
  return rows.map((row) =>
    row
      .map((cell, index) => cell.padEnd(widths[index] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

function significant(value: number): string {
  return value < 9.95 && !Number.isInteger(value) ? value.toFixed(1) : value.toFixed(0);
}

/** At most five characters, in powers of 1024. */
export function formatBytes(bytes: number): string {
  const units = ['B', 'K', 'M', 'G', 'T', 'P'];
  let unit = 0;
  while (unit < units.length - 1 && bytes / 1024 ** unit >= 999.5) unit++;
  return significant(bytes / 1024 ** unit) + units[unit];
}

export function formatSeconds(seconds: number): string {
  if (seconds < 0.001) return `${(seconds * 1e6).toFixed(0)}us`;
  return seconds < 1 ? `${significant(seconds * 1e3)}ms` : `${significant(seconds)}s`;
}

/** The most telling name that a workload has. */
export function workloadName(workload: Workload | undefined): string {
  if (!workload) return '-';
  const { namespace, pod, container, containerId, cgroupPath, cgroupId } = workload;
  if (pod) return [namespace, pod, container].filter(Boolean).join('/');
  const unit = cgroupPath.endsWith(`/${workload.unit}`) ? workload.unit : '';
  return container || containerId.slice(0, SHORT_ID) || unit || cgroupPath || `cgroup ${cgroupId}`;
}
