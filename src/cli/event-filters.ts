import { realpathSync } from 'node:fs';
import type { FilterInit } from '../client/connection.js';
import { withoutCoMounts } from '../common/cgroup-path.js';
import { UsageError } from '../common/errors.js';
import { cgroupPath, type Flag, type FlagValues, integer, listFlag, text } from '../common/flags.js';
import { parseRange } from '../common/ip.js';
import { containerForms, executableForms, idPrefixOf, namespaceForms, podForms } from '../events/filter-forms.js';
import { EVENT_KINDS, parseKind } from '../events/kinds.js';

const MOST_COMBINATIONS = 16;

function checked(test: (value: string) => unknown, expected = 'a value'): (value: string) => string {
  return (value) => {
    if (!test(text(value))) throw new UsageError(`expected ${expected}`);
    return value;
  };
}

/** For a list that can hold cgroup paths, where the comma in "cpu,cpuacct" parts no items. */
function withPaths<Value>(list: Flag<Value>): Flag<Value> {
  return { ...list, resolve: (texts) => list.resolve(texts.map(withoutCoMounts)) };
}

/** Also takes kubectl's "KEY==VALUE" and "KEY = VALUE". */
function parseLabel(pair: string): [key: string, pattern: string] {
  const [, key, pattern = ''] = /^([^=]+?)(?:\s+==?\s*|==?)(.*)$/s.exec(pair) ?? [];
  if (key?.endsWith('!')) throw new UsageError('to leave a label out, give --exclude label=KEY=PATTERN');
  if (!key) throw new UsageError('expected KEY=PATTERN');
  return [key, pattern];
}

const CONDITIONS = {
  kind: listFlag(
    'KIND',
    checked(parseKind, `one of ${EVENT_KINDS.join(', ')}`),
    `Only these kinds: ${EVENT_KINDS.join(', ')}`,
  ),
  namespace: listFlag('PATTERN', checked(namespaceForms), 'Only these Kubernetes namespaces; * matches any text'),
  pod: listFlag('PATTERN', checked(podForms), 'Only these pods'),
  container: listFlag('PATTERN', checked(containerForms), 'Only these containers, by name or ID'),
  label: listFlag('KEY=PATTERN', parseLabel, 'Only pods with all these labels'),
  cgroup: withPaths(listFlag('PATH', cgroupPath, 'Only these cgroups and those below them')),
  executable: listFlag('PATTERN', checked(executableForms), 'Only processes running these executables'),
  uid: listFlag('UID', integer(0, 2 ** 32 - 1), 'Only these users'),
  address: listFlag('CIDR', checked(parseRange, 'an address or CIDR range'), 'Only TCP events with either end here'),
  port: listFlag('PORT', integer(0, 65535), 'Only TCP events with either end on these ports'),
};
type Conditions = Partial<FlagValues<typeof CONDITIONS>>;

/** A filter has one pattern for each label, so alternatives for a key take a filter each. */
function labelSets(labels: [key: string, pattern: string][]): Record<string, string>[] {
  let sets: Record<string, string>[] = [{}];
  for (const key of new Set(labels.map(([name]) => name))) {
    const patterns = [...new Set(labels.filter(([name]) => name === key).map(([, pattern]) => pattern))];
    sets = sets.flatMap((set) => patterns.map((pattern) => ({ ...set, [key]: pattern })));
    if (sets.length > MOST_COMBINATIONS)
      throw new UsageError(`--label: the repeated keys make more than ${MOST_COMBINATIONS} combinations`);
  }
  return sets;
}

function filtersOf(values: Conditions): FilterInit[] {
  const { kind, namespace, pod, container, label = [], cgroup, executable, uid, address, port } = values;
  const names = { kinds: kind, namespaces: namespace, pods: pod, containers: container };
  const filter = { ...names, cgroups: cgroup, executables: executable, uids: uid, addresses: address, ports: port };
  return labelSets(label).map((podLabels) => ({ ...filter, podLabels }));
}

function parseExclusion(rule: string): FilterInit[] {
  const [, key = '', value = ''] = /^(\w+)=(.*)$/s.exec(rule) ?? [];
  const [, parser] = Object.entries(CONDITIONS).find(([name]) => name === key) ?? [];
  if (!parser) throw new UsageError(`expected FIELD=VALUE, with a field from ${Object.keys(CONDITIONS).join(', ')}`);
  return filtersOf({ [key]: parser.resolve([value]) });
}

export const FILTER_FLAGS = {
  ...CONDITIONS,
  exclude: withPaths(
    listFlag('FIELD=VALUE', parseExclusion, 'Leave out what the flag of that name would keep, as in kind=fork'),
  ),
};

export function filtersFrom(values: FlagValues<typeof FILTER_FLAGS>): { include: FilterInit[]; exclude: FilterInit[] } {
  const isFiltered = (Object.keys(CONDITIONS) as (keyof typeof CONDITIONS)[]).some((key) => values[key].length > 0);
  return { include: isFiltered ? filtersOf(values) : [], exclude: values.exclude.flat() };
}

function linkDoubt(path: string): string[] {
  try {
    const real = path.startsWith('/') ? realpathSync(path) : path;
    return real === path ? [] : [`on this machine ${path} leads to ${real}, and events have the path at a link's end`];
  } catch {
    return [];
  }
}

/** Remarks on values that are valid, but likely to match less than was meant. */
export function doubtsAbout(filters: FilterInit[]): string[] {
  const doubts = filters.flatMap(({ containers = [], executables = [] }) => [
    ...containers
      .filter((value) => /^(?=.*\d)[0-9a-f]{3,}$/i.test(value) && !idPrefixOf(value))
      .map((value) => `"${value}" is too short for a container's ID, and is taken as a name`),
    ...executables.flatMap(linkDoubt),
  ]);
  return [...new Set(doubts)];
}
