import { glob } from '../../common/glob.js';
import type { Names } from '../cgroups/cgroup.js';

type Labels = Readonly<Record<string, string>>;

export interface LabelOptions {
  podLabels: readonly string[];
  /** Keys, or the names that they get. `*` matches any text. */
  containerLabels?: readonly string[];
}

const sorted = (labels: Labels): [string, string][] => Object.entries(labels).sort(([a], [b]) => (a < b ? -1 : 1));

/** The Prometheus label for a container's own label, as cAdvisor names it. */
export function containerLabelName(key: string): string {
  return `container_label_${key.replace(/\W/gu, '_')}`;
}

/** Returns a function that leaves only the labels that were asked for. */
export function labelChoice({ podLabels, containerLabels = [] }: LabelOptions): (names: Names) => Names {
  const prefix = containerLabelName('');
  const tests = containerLabels.flatMap((pattern) => {
    const name = pattern.replace(/[^\w*]/gu, '_');
    return (name.startsWith(prefix) ? [name, prefix + name] : [prefix + name]).map(glob);
  });

  const allowed = (labels: Labels): [string, string][] => {
    // Keys such as a.b and a_b get one name, which a series can have only once.
    const byName = new Map<string, [string, string]>();
    for (const [key, value] of tests.length > 0 ? sorted(labels) : []) {
      const name = containerLabelName(key);
      if (value !== '' && !byName.has(name) && tests.some((test) => test(name))) byName.set(name, [key, value]);
    }
    return [...byName.values()];
  };

  return ({ containerLabels: own = {}, ...names }) => {
    const kept = allowed(own);
    return {
      ...names,
      podLabels: Object.fromEntries(sorted(names.podLabels).filter(([key]) => podLabels.includes(key))),
      ...(kept.length > 0 && { containerLabels: Object.fromEntries(kept) }),
    };
  };
}
