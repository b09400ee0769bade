import type { Filter } from '../api/generated/cgwatch/v1/agent_pb.js';
import { isWithin } from '../common/cgroup-path.js';
import { BadRequest } from '../common/errors.js';
import { glob, type TextTest } from '../common/glob.js';
import { ipToNumber, parseRange } from '../common/ip.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';
import { MARKS, markBit, parseMark } from '../workloads/processes/marks.js';
import type { Traits } from './entry-reader.js';
import type { Endpoints } from './event.js';
import { cleanFilter, idPrefixOf, kubeletNameOf, kubeletPatternOf, podUidOf } from './filter-forms.js';
import { EVENT_KINDS, parseKind } from './kinds.js';

const MOST_FILTERS = 16;
const MOST_VALUES = 256;
const LONGEST_VALUE = 1024;

export type EventTest = (event: Traits) => boolean;

function anyOf(patterns: readonly string[]): TextTest {
  const tests = patterns.map(glob);
  return (text) => text !== '' && tests.some((test) => test(text));
}

/** Parses each value, and names the first that is wrong. */
function parseEach<In, Out>(
  field: string,
  values: In[],
  parse: (value: In) => Out | undefined,
  expected: string,
): Out[] {
  return values.map((value, index) => {
    const parsed = parse(value);
    if (parsed === undefined) throw new BadRequest(`${field}[${index}]`, `${JSON.stringify(value)} is not ${expected}`);
    return parsed;
  });
}

function workloadTests(
  filter: Filter,
  field: string,
  allowedLabels: readonly string[],
): ((workload: Workload) => boolean)[] {
  const tests: ((workload: Workload) => boolean)[] = [];
  const [namespace, pod, container] = [anyOf(filter.namespaces), anyOf(filter.pods), anyOf(filter.containers)];
  const ids = filter.containers.flatMap((value) => idPrefixOf(value) ?? []);
  const uids = filter.pods.flatMap((value) => podUidOf(value) ?? []);
  const kubeletName = anyOf(filter.containers.flatMap((value) => kubeletPatternOf(value) ?? []));
  const subtrees = filter.cgroups;
  if (filter.namespaces.length > 0) tests.push((workload) => namespace(workload.namespace));
  if (filter.pods.length > 0) tests.push((workload) => pod(workload.pod) || uids.includes(workload.podUid));
  if (filter.containers.length > 0) {
    tests.push(
      (workload) =>
        container(workload.container) ||
        kubeletName(kubeletNameOf(workload)) ||
        ids.some((id) => workload.containerId.startsWith(id)),
    );
  }
  if (subtrees.length > 0) tests.push(({ cgroupPath }) => subtrees.some((subtree) => isWithin(cgroupPath, subtree)));
  for (const [key, pattern] of Object.entries(filter.podLabels)) {
    if (!allowedLabels.includes(key))
      throw new BadRequest(`${field}.pod_labels`, `${JSON.stringify(key)} is not in the agent's --pod-labels`);
    const matches = glob(pattern);
    tests.push(({ podLabels }) => Object.hasOwn(podLabels, key) && matches(podLabels[key] ?? ''));
  }
  return tests;
}

function endpointTests(filter: Filter, field: string): ((endpoints: Partial<Endpoints>) => boolean)[] {
  const tests: ((endpoints: Partial<Endpoints>) => boolean)[] = [];
  const ranges = parseEach(`${field}.addresses`, filter.addresses, parseRange, 'an address or CIDR range');
  const ports = new Set(
    parseEach(`${field}.ports`, filter.ports, (port) => (port <= 65535 ? port : undefined), 'a port'),
  );
  const inRange = (address: string | undefined): boolean => {
    if (!address) return false;
    const number = ipToNumber(address);
    return ranges.some(({ first, last }) => first <= number && number <= last);
  };
  if (ports.size > 0)
    tests.push(({ localPort = -1, remotePort = -1 }) => ports.has(localPort) || ports.has(remotePort));
  if (ranges.length > 0)
    tests.push(({ localAddress, remoteAddress }) => inRange(localAddress) || inRange(remoteAddress));
  return tests;
}

function compile(filter: Filter, field: string, allowedLabels: readonly string[]): EventTest {
  const tests: EventTest[] = [];
  const kinds = new Set(parseEach(`${field}.kinds`, filter.kinds, parseKind, `one of ${EVENT_KINDS.join(', ')}`));
  if (kinds.size > 0) tests.push((event) => kinds.has(event.kind));
  const uids = new Set(filter.uids);
  if (uids.size > 0) tests.push((event) => uids.has(event.uid));
  const marks = parseEach(`${field}.marks`, filter.marks, parseMark, `one of ${MARKS.join(', ')}`).reduce(
    (all, mark) => all | markBit(mark),
    0,
  );
  if (marks !== 0) tests.push((event) => (event.marks & marks) !== 0);

  const onWorkload = workloadTests(filter, field, allowedLabels);
  if (onWorkload.length > 0) {
    const verdicts = new WeakMap<Workload, boolean>();
    tests.push(({ workload }) => {
      if (!workload) return false;
      const verdict = verdicts.get(workload) ?? onWorkload.every((test) => test(workload));
      verdicts.set(workload, verdict);
      return verdict;
    });
  }
  const executable = anyOf(filter.executables);
  const names = filter.executables.filter((pattern) => !/^\*|\//.test(pattern));
  const fileName = anyOf(names);
  if (filter.executables.length > 0) {
    tests.push(({ executable: path = '' }) => {
      return executable(path) || (names.length > 0 && fileName(path.slice(path.lastIndexOf('/') + 1)));
    });
  }
  for (const test of endpointTests(filter, field))
    tests.push(({ endpoints }) => endpoints !== undefined && test(endpoints));
  if (tests.length === 0) throw new BadRequest(field, 'the filter is empty');
  return (event) => tests.every((test) => test(event));
}

function checkSize(side: string, filters: Filter[]): void {
  if (filters.length > MOST_FILTERS) throw new BadRequest(side, `at most ${MOST_FILTERS} filters are allowed`);
  let total = 0;
  for (const [index, { $typeName, $unknown, podLabels, ...lists }] of filters.entries()) {
    // A condition from a newer client would otherwise be ignored, and the filter would match too much.
    if ($unknown?.[0]) throw new BadRequest(`${side}[${index}]`, `this agent does not know field ${$unknown[0].no}`);
    for (const [name, values] of Object.entries({ ...lists, pod_labels: Object.values(podLabels) })) {
      const field = `${side}[${index}].${name}`;
      total += values.length;
      if (total > MOST_VALUES) throw new BadRequest(field, `${side} may have at most ${MOST_VALUES} values in all`);
      if (values.some((value) => String(value).length > LONGEST_VALUE)) {
        throw new BadRequest(field, `a value may have at most ${LONGEST_VALUE} characters`);
      }
    }
  }
}

/** Returns undefined when every event passes. Gaps always do. Throws BadRequest. */
export function compileFilters(
  request: { include: Filter[]; exclude: Filter[] },
  allowedLabels: readonly string[],
  layout: string,
): EventTest | undefined {
  const side = (name: 'include' | 'exclude'): EventTest[] => {
    checkSize(name, request[name]);
    return request[name].map((filter, index) => {
      const field = `${name}[${index}]`;
      return compile(cleanFilter(filter, field, layout), field, allowedLabels);
    });
  };
  const [include, exclude] = [side('include'), side('exclude')];
  if (include.length + exclude.length === 0) return undefined;
  return (event) =>
    event.kind === 'gap' ||
    ((include.length === 0 || include.some((test) => test(event))) && !exclude.some((test) => test(event)));
}
