import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { DescriptorCounter } from '../workloads/resources/descriptors.js';
import { type Family, gauge } from './family.js';
import { label, type RowLabels } from './labels.js';
import { familyOf, type Subject } from './subjects.js';

const FILES = gauge('container_file_descriptors', 'Open descriptors of its processes.');
const SOCKETS = gauge('container_sockets', 'Those that are sockets.');
const LIMIT = gauge('container_ulimits_soft', 'The soft limit on open files of its oldest process; -1 for none.');

/** What --process-metrics adds. */
export async function descriptorFamilies(
  cgroups: readonly Cgroup[],
  counter: DescriptorCounter,
  labels: RowLabels,
): Promise<Family[]> {
  const subjects: Subject[] = [];
  for (const cgroup of cgroups) {
    const counts = await counter.count(cgroup);
    const values = counts ? [counts.files, counts.sockets, counts.limit] : [];
    subjects.push({ row: labels.of(cgroup.row), extra: '', values });
  }
  return [
    familyOf([FILES, 0], subjects),
    familyOf([SOCKETS, 1], subjects),
    familyOf([LIMIT, [2, label('ulimit', 'max_open_files')]], subjects),
  ];
}
