import type { FilterInit } from '../api/filter-init.js';
import { UsageError } from '../common/errors.js';
import { cgroupPath, type FlagValues, integer, listFlag, text } from '../common/flags.js';
import { parseRange } from '../common/ip.js';
import { MARKS, parseMark } from '../workloads/processes/marks.js';
import { containerForms, executableForms, namespaceForms, podForms } from './filter-forms.js';
import { EVENT_KINDS, parseKind } from './kinds.js';

type Label = [key: string, pattern: string];

const MOST_COMBINATIONS = 16;

function checked(test: (value: string) => unknown, expected = 'a value'): (value: string) => string {
  return (value) => {
    if (!test(text(value))) throw new UsageError(`expected ${expected}`);
    return value;
  };
}

/** No runtime allows these characters in a name, so they were meant as a separator, a negation or a regular expression. */
function namePattern(forms: (value: string) => string[]): (value: string) => string {
  return (value) => {
    const [stray] = /[\s|^$?[\]{}();\\!+=]/.exec(value.trim()) ?? [];
    if (stray === '!') throw new UsageError('to leave a name out, give --exclude');
    if (stray) throw new UsageError(`no name has "${stray}" in it; put commas between names, and * for any text`);
    return checked(forms)(value);
  };
}

/** Also takes kubectl's KEY==VALUE and KEY = VALUE, and PromQL's KEY="VALUE". Docker's labels can really be so. */
function parseLabel(pair: string): Label[] {
  const [, key, typed = ''] = /^([^=]+?)\s*=(.*)$/s.exec(pair.trim()) ?? [];
  if (key?.endsWith('!')) throw new UsageError('to leave a label out, give --exclude label=KEY=PATTERN');
  if (!key) throw new UsageError('expected KEY=PATTERN');
  if (/^~["']/.test(typed)) throw new UsageError('there are no regular expressions; * matches any text');
  return [typed, typed.replace(/^=?\s*(["']?)(.*)\1$/s, '$2')].map((pattern) => [key, pattern]);
}

const CONDITIONS = {
  kind: listFlag(
    'KIND',
    checked(parseKind, `one of ${EVENT_KINDS.join(', ')}`),
    `Only these kinds: ${EVENT_KINDS.join(', ')}`,
  ),
  namespace: listFlag('PATTERN', namePattern(namespaceForms), 'Only these Kubernetes namespaces; * matches any text'),
  pod: listFlag('PATTERN', namePattern(podForms), 'Only these pods'),
  container: listFlag('PATTERN', namePattern(containerForms), 'Only these containers, by name or ID'),
  label: listFlag('KEY=PATTERN', parseLabel, 'Only pods with all these labels, and any one value of a repeated key'),
  cgroup: listFlag('PATH', cgroupPath, 'Only these cgroups and those below them'),
  executable: listFlag(
    'PATTERN',
    checked(executableForms),
    'Only processes running these executables, by path or file name',
  ),
  uid: listFlag('UID', integer(0, 2 ** 32 - 1), 'Only these users'),
  mark: listFlag(
    'MARK',
    checked(parseMark, `one of ${MARKS.join(', ')}`),
    `Only processes with any of these marks: ${MARKS.join(', ')}`,
  ),
  address: listFlag(
    'CIDR',
    checked(parseRange, 'an address or CIDR range'),
    'Only network events with either end here',
  ),
  port: listFlag('PORT', integer(0, 65535), 'Only network events with either end on these ports'),
};
type Conditions = Partial<FlagValues<typeof CONDITIONS>>;

/** A filter has one pattern for each label, so alternatives for a key take a filter each. */
function labelSets(labels: Label[]): Record<string, string>[] {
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
  const { kind, namespace, pod, container, label = [], cgroup, executable, uid, mark, address, port } = values;
  const names = { kinds: kind, namespaces: namespace, pods: pod, containers: container };
  const filter = {
    ...names,
    cgroups: cgroup,
    executables: executable,
    uids: uid,
    marks: mark,
    addresses: address,
    ports: port,
  };
  return labelSets(label.flat()).map((podLabels) => ({ ...filter, podLabels }));
}

function parseExclusion(rule: string): FilterInit[] {
  const [, key = '', value = ''] = /^(\w+)\s*=\s*(.*)$/s.exec(rule) ?? [];
  const [, parser] = Object.entries(CONDITIONS).find(([name]) => name === key) ?? [];
  if (!parser) throw new UsageError(`expected FIELD=VALUE, with a field from ${Object.keys(CONDITIONS).join(', ')}`);
  return filtersOf({ [key]: parser.resolve([value]) });
}

export const FILTER_FLAGS = {
  ...CONDITIONS,
  exclude: listFlag('FIELD=VALUE', parseExclusion, 'Leave out what the flag of that name would keep, as in kind=fork'),
};

export type Filters = Record<'include' | 'exclude', FilterInit[]>;

export function filtersFrom(values: FlagValues<typeof FILTER_FLAGS>): Filters {
  const isFiltered = (Object.keys(CONDITIONS) as (keyof typeof CONDITIONS)[]).some((key) => values[key].length > 0);
  return { include: isFiltered ? filtersOf(values) : [], exclude: values.exclude.flat() };
}
