import { setImmediate } from 'node:timers/promises';
import type { KernelFiles } from '../kernel/files.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import { counter, type Family, gauge } from './family.js';
import { label, type RowLabels } from './labels.js';
import { familyOf, type Subject } from './subjects.js';

const METRICS = [
  gauge('container_hugetlb_usage_bytes', 'Huge pages in use.'),
  gauge('container_hugetlb_max_usage_bytes', 'The most huge pages used at once (v1).'),
  counter('container_hugetlb_failcnt', 'Times that their limit refused one.'),
];
/** The file for each. */
const FILES = { v1: ['usage_in_bytes', 'max_usage_in_bytes', 'failcnt'], v2: ['current', undefined, 'events'] };
const CGROUPS_PER_TURN = 64;

export interface HugePageSources {
  labels: RowLabels;
  files: Pick<KernelFiles, 'readText'>;
  /** The hierarchy that has the hugetlb controller. */
  hugetlb: { folder: string; version: keyof typeof FILES } | undefined;
}

/** As the controller's files have it. */
function sizeName(kibibytes: number): string {
  if (kibibytes >= 2 ** 20) return `${kibibytes / 2 ** 20}GB`;
  return kibibytes >= 2 ** 10 ? `${kibibytes / 2 ** 10}MB` : `${kibibytes}KB`;
}

/** The use of huge pages of these sizes, in KiB. */
export async function hugePageFamilies(
  cgroups: readonly Cgroup[],
  sizes: readonly string[],
  { labels, files, hugetlb }: HugePageSources,
): Promise<Family[]> {
  if (!hugetlb) return [];
  const subjects: Subject[] = [];
  for (const size of sizes.map(Number).map(sizeName)) {
    for (const { row, rawPath } of cgroups) {
      const read = (file: string): string | undefined =>
        files.readText(`${hugetlb.folder}${rawPath}/hugetlb.${size}.${file}`);
      const values = FILES[hugetlb.version].map((file) => Number(file && /\d+/.exec(read(file) ?? '')?.[0]));
      subjects.push({ row: labels.of(row), extra: label('pagesize', size), values });
      if (subjects.length % CGROUPS_PER_TURN === 0) await setImmediate();
    }
  }
  return METRICS.map((metric, index) => familyOf([metric, index], subjects));
}
