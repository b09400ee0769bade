import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { FileSystem, FileSystems } from '../workloads/machine/file-systems.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import type { DiskUsage } from '../workloads/runtimes/disk-usage.js';
import { counter, type Family, gauge, type Metric } from './family.js';
import { label, type RowLabels } from './labels.js';
import { familyOf, type Subject } from './subjects.js';

const SPACE_METRICS = [
  gauge('container_fs_usage_bytes', 'Space used on a file system, or by a container.'),
  gauge('container_fs_limit_bytes', 'The size of that file system.'),
  gauge('container_fs_inodes_total', 'The inodes that a file system has, or that a container uses.'),
  gauge('container_fs_inodes_free', 'Free inodes of a file system.'),
];

/** Each with its column in /proc/diskstats, counted from the one after the name, and the units there to one here. */
const DISK_METRICS: [Metric, column: number, divisor?: number][] = [
  [counter('container_fs_reads_merged_total', 'Reads merged with others.'), 1],
  [counter('container_fs_sector_reads_total', 'Sectors of 512 bytes read.'), 2],
  [counter('container_fs_read_seconds_total', 'The time that reads took, summed.'), 3, 1000],
  [counter('container_fs_writes_merged_total', 'Writes merged with others.'), 5],
  [counter('container_fs_sector_writes_total', 'Sectors of 512 bytes written.'), 6],
  [counter('container_fs_write_seconds_total', 'The time that writes took, summed.'), 7, 1000],
  [gauge('container_fs_io_current', 'Requests under way.'), 8],
  [counter('container_fs_io_time_seconds_total', 'Time in which any request was under way.'), 9, 1000],
  [counter('container_fs_io_time_weighted_seconds_total', 'The time that all requests took, summed.'), 10, 1000],
];

export interface StorageSources {
  labels: RowLabels;
  proc: Pick<HostProc, 'read'>;
  fileSystems: FileSystems;
  diskUsage: DiskUsage;
}

/** The figures of DISK_METRICS, by a disk's number and by its path. */
function parseDiskStats(text: string): Map<string, number[]> {
  const disks = new Map<string, number[]>();
  for (const line of text.split('\n')) {
    const [major, minor, name, ...columns] = line.trim().split(/\s+/);
    const values = DISK_METRICS.map(([, column, divisor = 1]) => Number(columns[column]) / divisor);
    disks.set(`${major}:${minor}`, values).set(`/dev/${name}`, values);
  }
  return disks;
}

function spaceOf({ stats }: FileSystem): number[] {
  if (!stats) return [];
  const { bsize, blocks, bfree, files, ffree } = stats;
  // A file system that makes inodes as it needs them gives 0 for both.
  return [(blocks - bfree) * bsize, blocks * bsize, ...(files > 0 ? [files, ffree] : [])];
}

/** The root row's file systems and their disks, and what each container has written. */
export async function storageFamilies(cgroups: readonly Cgroup[], sources: StorageSources): Promise<Family[]> {
  const { labels, proc, fileSystems, diskUsage } = sources;
  const subject = ({ row }: Cgroup, device: string, values: number[]): Subject => ({
    row: labels.of(row),
    extra: label('device', device),
    values,
  });
  const root = cgroups.find(({ path }) => path === '/');
  const uses = cgroups.flatMap((cgroup) => {
    const use = diskUsage.of(cgroup);
    return use ? { cgroup, ...use } : [];
  });
  const used = new Set(uses.map(({ device }) => device));
  const found = root || used.size > 0 ? await fileSystems.read((device) => !!root || used.has(device)) : [];
  const sizes = new Map(found.map((fileSystem) => [fileSystem.device, spaceOf(fileSystem)[1]]));

  const spaces = uses.map(({ cgroup, device, bytes, inodes }) =>
    subject(cgroup, device, [bytes, sizes.get(device) ?? Number.NaN, inodes]),
  );
  const disks: Subject[] = [];
  if (root) {
    const stats = parseDiskStats(proc.read('diskstats') ?? '');
    for (const fileSystem of found) {
      const { device, number } = fileSystem;
      spaces.push(subject(root, device, spaceOf(fileSystem)));
      disks.push(subject(root, device, stats.get(number) ?? stats.get(device) ?? []));
    }
  }
  return [
    ...SPACE_METRICS.map((metric, index) => familyOf([metric, index], spaces)),
    ...DISK_METRICS.map(([metric], index) => familyOf([metric, index], disks)),
  ];
}
