import fs from 'node:fs';
import { boxOf } from '../test/support/agent.js';
import { Cgroup } from '../test/support/cgroups.js';

/** The CPU time of a process's threads, to the nanosecond. */
export function cpuSeconds(pid) {
  const ofThread = (tid) => Number(fs.readFileSync(`/proc/${pid}/task/${tid}/schedstat`, 'latin1').split(' ')[0]);
  return fs.readdirSync(`/proc/${pid}/task`).reduce((total, tid) => total + ofThread(tid), 0) / 1e9;
}

/** Of all CPUs, since the boot. */
export function machineTicks() {
  const ticks = fs.readFileSync('/proc/stat', 'latin1').split(/\s+/, 9).slice(1).map(Number);
  return { all: ticks.reduce((total, each) => total + each), stolen: ticks[7] };
}

/** VmHWM for the peak resident memory, VmRSS for the present. */
export function mebibytes(pid, field) {
  return new RegExp(`${field}:\\s+(\\d+)`).exec(fs.readFileSync(`/proc/${pid}/status`, 'latin1'))[1] / 1024;
}

function descriptorsOf(pid) {
  return fs.readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return [[fd, fs.readlinkSync(`/proc/${pid}/fd/${fd}`)]];
    } catch {
      // It was closed meanwhile.
      return [];
    }
  });
}

/** What the kernel says that the process's BPF maps take. */
export function mapMebibytes(pid) {
  const sizes = new Map();
  for (const [fd, target] of descriptorsOf(pid)) {
    if (target !== 'anon_inode:bpf-map') continue;
    const info = fs.readFileSync(`/proc/${pid}/fdinfo/${fd}`, 'latin1');
    sizes.set(/map_id:\s+(\d+)/.exec(info)[1], Number(/memlock:\s+(\d+)/.exec(info)[1]));
  }
  return [...sizes.values()].reduce((total, size) => total + size, 0) / 2 ** 20;
}

/** What the kernel holds for a process beyond its resident memory: BPF maps, and the cgroup files that it has open. */
export function kernelMebibytes(pid) {
  const mappings = fs.readFileSync(`/proc/${pid}/smaps`, 'latin1').matchAll(/anon_inode:bpf-map$.*?^Rss: +(\d+)/gms);
  const resident = [...mappings].reduce((total, [, kibibytes]) => total + Number(kibibytes), 0);
  const held = descriptorsOf(pid).filter(([, target]) => target.startsWith('/sys/fs/cgroup/')).length;
  // An open file has a page for its text, and under a KiB of structures.
  return mapMebibytes(pid) + (5 * held - resident) / 1024;
}

export function percentile(values, fraction) {
  const sorted = [...values].sort((a, b) => a - b);
  const place = fraction * (sorted.length - 1);
  return sorted[Math.floor(place)] + (place % 1) * (sorted[Math.ceil(place)] - sorted[Math.floor(place)]);
}
export const median = (values) => percentile(values, 0.5);

const digits = (value) => Number(value.toPrecision(3)).toLocaleString('en', { maximumSignificantDigits: 3 });

/** Prints a figure, or the median of several with the middle half of them. */
export function report(name, values, unit = '') {
  const all = [values].flat();
  const spread =
    all.length > 1 ? `(${digits(percentile(all, 0.25))} to ${digits(percentile(all, 0.75))}, n=${all.length})` : '';
  console.log(`  ${name.padEnd(72)} ${digits(median(all)).padStart(9)} ${unit.padEnd(9)} ${spread}`.trimEnd());
}

/** Runs `action` with a new cgroup, and removes it and ends the agents started through `start` afterwards. */
export async function inScope(action) {
  const box = boxOf(new Cgroup('').make('load'));
  try {
    return await action(box);
  } finally {
    await box.close();
  }
}
