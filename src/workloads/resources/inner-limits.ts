// A runtime may put a container's processes and limits in a cgroup below the container's own, as crun does.
import type { Cgroup } from '../cgroups/cgroup.js';
import { Field, hasQuota, isAbsent, sharesOfWeight, type Values, valueAt } from './fields.js';

const CRUN_SUBGROUP = 'container';
const DEFAULT_SHARES = [1024, sharesOfWeight(100)];

/** Whether it is where crun puts a container's processes. */
export function isPayload(cgroup: Cgroup): boolean {
  return cgroup.name === CRUN_SUBGROUP && cgroup.parent?.identity.role === 'container' && !cgroup.ownsRow;
}

/**
 * The cgroups inside a container whose limits bind all of it, outermost first: those that have all its processes in or
 * below them. The limits of one service or nested container among several are not the container's.
 */
export function bindingCgroups(container: Cgroup, processesIn: (cgroup: Cgroup) => number): Cgroup[] {
  const isPopulated = (cgroup: Cgroup): boolean =>
    processesIn(cgroup) > 0 || [...(cgroup.children ?? [])].some(isPopulated);
  const chain: Cgroup[] = [];
  for (let level = container; level.children?.size && processesIn(level) === 0; ) {
    const children = [...level.children];
    const populated = children.length === 1 ? children : children.filter(isPopulated);
    const [next, other] = populated.length > 0 ? populated : children.filter(isPayload);
    if (!next || other || next.row !== container.row) break;
    chain.push(next);
    level = next;
  }
  return chain;
}

/** Gives a container the tighter of its limits and those of a binding cgroup. Neither has been normalised. */
export function tighten(values: Values, inner: Values): void {
  const take = (field: Field): void => {
    values[field] = valueAt(inner, field);
  };
  const isLower = (field: Field): boolean => isAbsent(values, field) || valueAt(inner, field) < valueAt(values, field);
  for (const field of [Field.MemoryLimit, Field.SwapLimit]) if (isLower(field)) take(field);
  // For these, 0 is none.
  for (const field of [Field.ThreadLimit, Field.MemoryReservation, Field.MemoryLow]) {
    if (valueAt(inner, field) > 0 && (isLower(field) || values[field] === 0)) take(field);
  }
  const cores = (of: Values): number => valueAt(of, Field.Quota) / valueAt(of, Field.Period);
  if (hasQuota(inner) && !(hasQuota(values) && cores(values) <= cores(inner))) {
    take(Field.Quota);
    take(Field.Period);
  }
  // It is the outer weight that competes with other containers, so the inner one shows only where that was never set.
  if (DEFAULT_SHARES.includes(valueAt(values, Field.Shares)) && !isAbsent(inner, Field.Shares)) take(Field.Shares);
}
