import type { Hardware } from '../workloads/machine/hardware.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import { type Family, family, gauge, type Metric } from './family.js';
import { label, labelSet } from './labels.js';

/** The `machine_*` metrics. */
export function machineFamilies(hardware: Hardware, proc: Pick<HostProc, 'memoryInfo'>): Family[] {
  const identity = labelSet(hardware.identity);
  const many = (metric: Metric, series: [labels: string, value: number][]): Family =>
    family(metric, series, ([labels, value], out) => out.plain(value, identity + labels));
  const one = (metric: Metric, value = Number.NaN): Family => many(metric, [['', value]]);
  const byType = (metric: Metric, figure: (sizes: number[]) => number): Family =>
    many(
      metric,
      [...hardware.modules].map(([type, sizes]) => [label('type', type), figure(sizes)]),
    );
  const { logical, cores, sockets } = hardware.processors();
  const memory = proc.memoryInfo();
  const failed = Number.isNaN(logical) || !memory.has('MemTotal');
  return [
    one(gauge('machine_cpu_cores', 'Logical CPUs that are online.'), logical),
    one(gauge('machine_cpu_physical_cores', 'The cores that they are on.'), cores),
    one(gauge('machine_cpu_sockets', 'The sockets that those are in.'), sockets),
    one(gauge('machine_memory_bytes', 'Memory that the kernel can use.'), memory.get('MemTotal')),
    one(gauge('machine_swap_bytes', 'Swap space.'), memory.get('SwapTotal')),
    byType(gauge('machine_dimm_count', 'Memory modules, where the kernel has an EDAC driver.'), (all) => all.length),
    byType(gauge('machine_dimm_capacity_bytes', 'Their size together.'), (all) => all.reduce((a, b) => a + b)),
    many(
      gauge('machine_node_hugepages_count', 'Huge pages of a NUMA node, by their size in KiB.'),
      hardware
        .hugePagePools()
        .map(({ node, kibibytes, pages }) => [labelSet({ node_id: node, page_size: kibibytes }), pages]),
    ),
    family(gauge('machine_scrape_error', '1 if the CPUs or the memory could not be read.'), [failed], (value, out) =>
      out.plain(Number(value)),
    ),
  ];
}
