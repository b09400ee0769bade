/** A live cgroup, as far as it matters for whether a table lists it. */
export interface Candidate {
  key: unknown;
  parentKey: unknown;
  /** "hidden" is for sandboxes, and for cgroups without figures of their own. */
  kind: 'container' | 'unit' | 'other' | 'hidden';
  hasProcesses: boolean;
}

const isManaged = ({ kind, hasProcesses }: Candidate): boolean =>
  kind === 'container' || (kind === 'unit' && hasProcesses);

/**
 * The cgroups of one agent that get a row: containers, services, and others with processes of their own. Figures
 * include descendants, so a plain cgroup above a container or service gets none: it would always be on top.
 */
export function notableRows<Item>(items: readonly Item[], describe: (item: Item) => Candidate): Item[] {
  const candidates = items.map(describe);
  const parentOf = new Map(candidates.map(({ key, parentKey }) => [key, parentKey]));
  const parents = new Set(parentOf.values());
  const aboveManaged = new Set<unknown>();
  for (const { parentKey } of candidates.filter(isManaged)) {
    for (let key = parentKey; !aboveManaged.has(key); key = parentOf.get(key)) aboveManaged.add(key);
  }
  const verdicts = candidates.map((candidate) => {
    if (candidate.kind === 'hidden') return false;
    if (isManaged(candidate)) return true;
    if (candidate.hasProcesses) return !aboveManaged.has(candidate.key);
    // With no container or service, an empty cgroup is what there is to watch: its processes may come and go.
    return aboveManaged.size === 0 && !parents.has(candidate.key);
  });
  return items.filter((_, index) => verdicts[index]);
}
