import { optional } from '../common/optional.js';
import { WITHHELD } from '../metrics/labels.js';
import type { Registry } from '../metrics/registry.js';
import { PageServer } from '../page/server.js';
import type { ProbeReport } from '../page/snapshot.js';
import { PROBES } from '../probes/all.js';
import { Hardware } from '../workloads/machine/hardware.js';
import { hasResourceSeries } from '../workloads/resources/reader.js';
import type { Observer } from './observer.js';

/** Without the reasons for which variants were rejected: /metrics does not tell those. */
function probeReports({ probeStates }: Observer): ProbeReport[] {
  return PROBES.map((probe) => ({
    name: probe.name,
    parts: (probeStates.find((state) => state.probe === probe)?.parts ?? []).map(({ part, variant }) => ({
      name: part.name,
      variant: variant?.name,
      caveat: variant?.caveat,
    })),
  }));
}

/** This module is loaded for the first request below /ui. */
export function openPage(observer: Observer, registry: () => Registry | undefined): PageServer {
  const { table, labels, namer, files, proc } = observer;
  const hardware = new Hardware(files, proc);
  return new PageServer(registry, {
    rows: () => [...table.rows.values()].filter((row) => hasResourceSeries(row) && labels.of(row) !== WITHHELD),
    stateOf: (row) => ({ exitCode: observer.exitCodes?.of(row), health: row.live && namer.containerAt(row)?.health }),
    node: () => ({
      machine: { cpus: optional(hardware.processors().logical), memoryBytes: proc.memoryInfo().get('MemTotal') },
      probes: probeReports(observer),
    }),
  });
}
