import type { Row } from '../workloads/cgroups/cgroup.js';
import type { ExitCodes } from '../workloads/runtimes/exit-codes.js';
import type { Namer } from '../workloads/runtimes/namer.js';
import { type Family, family, gauge, type Metric } from './family.js';
import type { RowLabels } from './labels.js';

const HEALTH = gauge('container_health_state', '1 if healthy, 0 if starting or unhealthy, -1 with no health check.');
const EXIT_CODE = gauge('container_exit_code', 'How its last run ended; 128 and the number for a signal.');

/** What the runtimes have said of their containers' states. */
export function stateFamilies(rows: readonly Row[], namer: Namer, exitCodes: ExitCodes, labels: RowLabels): Family[] {
  const familyOf = (metric: Metric, figure: (row: Row) => number | undefined): Family =>
    family(metric, rows, (row, out) => {
      const value = figure(row);
      if (value !== undefined) out.series(labels.of(row), value);
    });
  return [
    familyOf(HEALTH, (row) => row.live && namer.containerAt(row)?.health),
    familyOf(EXIT_CODE, (row) => exitCodes.of(row)),
  ];
}
