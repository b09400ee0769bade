import { type Names, NO_NAMES } from '../workloads/cgroups/cgroup.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';
import type { ProcessTable, Program } from '../workloads/processes/table.js';
import type { ResolvedNames } from '../workloads/resolved-names.js';
import {
  absentValues,
  type CounterSets,
  Field,
  isAbsent,
  type Sample,
  valueAt,
} from '../workloads/resources/fields.js';
import type { UsageLedger } from '../workloads/resources/ledger.js';

/** JSON has null for an absent figure. */
type SavedSets = [string, (number | null)[]][];

/** Values go by their fields' names, since the numbers change between releases. */
interface SavedSample {
  values: Record<string, number>;
  devices?: SavedSets | undefined;
  interfaces?: SavedSets | undefined;
}

/** What the agent knew and the kernel may no longer tell, once a container or a process has ended. */
export interface Memory {
  cgroups: { id: number; rawPath: string; createdSeconds?: number | undefined; final?: SavedSample | undefined }[];
  rows: { path: string; names?: Names | undefined; carried?: SavedSample | undefined }[];
  programs: Program[];
  resolved?: [key: string, name: string][];
}

export interface Knowledge {
  table: CgroupTable;
  ledger: UsageLedger;
  processes: ProcessTable;
  resolved: ResolvedNames;
}

function saveSample({ values, devices, interfaces }: Sample): SavedSample {
  const fields = [...values.keys()].filter((field) => !isAbsent(values, field));
  return {
    values: Object.fromEntries(fields.map((field) => [Field[field], valueAt(values, field)])),
    devices: devices && [...devices],
    interfaces: interfaces && [...interfaces],
  };
}

function sampleOf({ values, devices, interfaces }: SavedSample): Sample {
  const setsOf = (sets: SavedSets | undefined): CounterSets | undefined =>
    sets && new Map(sets.map(([name, counts]) => [name, counts.map((count) => count ?? Number.NaN)]));
  return {
    values: absentValues().map((absent, field) => values[Field[field] ?? ''] ?? absent),
    devices: setsOf(devices),
    interfaces: setsOf(interfaces),
  };
}

export function memorise({ table, ledger, processes, resolved }: Knowledge): Memory {
  const cgroups = Array.from(table.all(), (cgroup) => {
    const { id, rawPath, createdSeconds, removedAt } = cgroup;
    const final = removedAt === undefined ? undefined : ledger.totalsOf(cgroup);
    return { id, rawPath, createdSeconds, final: final && saveSample(final) };
  });
  const rows = [...table.rows.values()].flatMap((row) => {
    const [names, carried] = [row.names === NO_NAMES ? undefined : row.names, ledger.carried.get(row)];
    return names || carried ? [{ path: row.path, names, carried: carried && saveSample(carried) }] : [];
  });
  return { cgroups, rows, programs: processes.save(), resolved: resolved.save() };
}

/** Call before anything else fills the table. Cgroups outside its scope are passed over. */
export function recallCgroups({ cgroups, rows }: Memory, { table, ledger }: Knowledge): void {
  for (const { id, rawPath, createdSeconds, final } of cgroups.toSorted((a, b) => a.id - b.id)) {
    const cgroup = table.add(id, rawPath);
    if (!cgroup) continue;
    cgroup.createdSeconds = createdSeconds;
    if (!final) continue;
    table.remove(cgroup);
    ledger.restore(cgroup, sampleOf(final));
  }
  for (const { path, names, carried } of rows) {
    const row = table.rows.get(path);
    if (row && names) row.names = { ...NO_NAMES, ...names };
    if (row && carried) ledger.carried.set(row, sampleOf(carried));
  }
}
