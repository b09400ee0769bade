// What a target, as people type it, stands for.
import { cgroupsMeant } from '../../common/cgroup-path.js';
import { UsageError } from '../../common/errors.js';
import { idPrefixOf, kubeletNameOf, podUidOf } from '../../events/filter-forms.js';
import { topPathOf } from '../../findings/runs.js';
import { type Catalogue, contains, type Entity, type Sighting } from './catalogue.js';

const LONGEST_TARGET = 4096;
/** As kubectl puts it before a name. */
const POD_KIND = /^((?:(?:ns|namespaces?)\/)?([^/]+\/))?(?:pods?|po)\/(?=.)/i;
const OTHER_KIND =
  /^(?:deploy(?:ments?)?|sts|statefulsets?|ds|daemonsets?|rs|replicasets?|jobs?|cronjobs?|cj)(?:\.\w+)?\//i;
const LEAST_LIKENESS = 0.5;

/** Throws UsageError. */
export function cleanTarget(typed: string): string {
  if (typed.length > LONGEST_TARGET) throw new UsageError(`a target may have at most ${LONGEST_TARGET} characters`);
  const target = typed.trim().replace(/^(["'])(.*)\1$/s, '$2');
  if (target === '') throw new UsageError('expected a target: a pod, a container, a unit or a cgroup path');
  return target;
}

/** Each name that an entity goes by. */
function namesOf(entity: Entity): string[] {
  const { kind, name, members } = entity;
  const ends = name.startsWith('/') ? [] : name.split('/').map((_, index, parts) => parts.slice(index).join('/'));
  if (kind === 'unit') return [name, name.replace(/\.service$/, '')];
  // Docker's API puts a slash before a name.
  return kind === 'container' && !members[0]?.workload.pod ? [name, `/${name}`] : ends;
}

function byId(catalogue: Catalogue, prefix: string | undefined): Entity[] {
  const runs = catalogue.sightings.filter(({ workload }) => prefix && workload.containerId.startsWith(prefix));
  return runs.map((run) => catalogue.single(run));
}

/**
 * The entities that a target may stand for, in tiers from the surest reading to the least. Only the first tier that
 * has any, on any node, counts.
 */
export function matchesOf(target: string, catalogue: Catalogue, layout: string): Entity[][] {
  const entities = catalogue.entities();
  const bare = target.replace(/(?<=[^/])\/+$/, '');
  const podName = POD_KIND.test(bare) ? bare.replace(POD_KIND, '$2') : undefined;
  const paths = [bare, `/${bare}`].flatMap((path, index) =>
    index === 0 || bare.includes('/') ? cgroupsMeant(path, layout) : [],
  );
  const cgroups = (test: (path: string) => boolean): Entity[] =>
    catalogue.sightings.filter(({ workload }) => test(workload.cgroupPath)).map((one) => catalogue.single(one));
  const having = (kind: Entity['kind'], test: (member: Sighting) => boolean): Entity[] =>
    entities.filter((entity) => entity.kind === kind && entity.members.some(test));
  const tiers = (fold: (text: string) => string): Entity[][] => {
    const named = (name: string | undefined): Entity[] =>
      name === undefined ? [] : entities.filter((entity) => namesOf(entity).some((own) => fold(own) === fold(name)));
    const tops = paths.map((path) => fold(topPathOf(path)));
    const inPods = named(podName).filter(({ kind }) => kind === 'pod' || podName?.includes('/'));
    return [cgroups((path) => tops.includes(fold(path))), named(bare), inPods];
  };
  const [lower, uid] = [bare.toLowerCase(), podUidOf(bare)];
  const endings = ['', '.slice', '.scope'].map((suffix) => `/${lower}${suffix}`);
  return [
    ...tiers((text) => text),
    ...tiers((text) => text.toLowerCase()),
    byId(catalogue, idPrefixOf(bare)),
    having('pod', ({ workload }) => workload.podUid === uid),
    having('container', ({ workload }) => workload.pod !== '' && kubeletNameOf(workload) === bare.replace(/\d+$/, '')),
    cgroups((path) => endings.some((ending) => path.toLowerCase().endsWith(ending))),
    byId(catalogue, /^[0-9a-f]{3,}$/.test(lower) ? lower : undefined),
  ].map((tier) =>
    // A pod and its container often have the same name, and the pod's answer has the container's.
    tier.filter(
      (one) => one.kind !== 'container' || !tier.some((other) => other.kind === 'pod' && contains(other, one)),
    ),
  );
}

const pairsOf = (text: string): Set<string> =>
  new Set([...` ${text}`].map((letter, index) => letter + (text[index] ?? ' ')));

/** From 0 to 1: the pairs of letters that two texts share. One that has all the other counts as alike. */
function likeness(typed: string, name: string): number {
  const [ours, theirs] = [pairsOf(typed), pairsOf(name)];
  const shared = (2 * [...ours].filter((pair) => theirs.has(pair)).length) / (ours.size + theirs.size);
  return name.includes(typed) ? (1 + shared) / 2 : shared;
}

/** The entities that a target which matches none may have meant, each with how likely that is. */
export function nearMatchesOf(target: string, catalogue: Catalogue): { entity: Entity; likeness: number }[] {
  const whole = target
    .toLowerCase()
    .replace(POD_KIND, '$2')
    .replace(OTHER_KIND, '')
    .replace(/\*|\/+$/g, '');
  const lastOf = (name: string): string => name.slice(name.lastIndexOf('/') + 1).replace(/\.service$/, '');
  const near = catalogue.entities().flatMap((entity) => {
    const name = entity.name.toLowerCase();
    // A pod's name is its owner's with random endings, and all paths of a node start alike.
    const stems = [lastOf(name), lastOf(name).replace(/(-[a-z0-9]{5,10}){1,2}$/, '')];
    const scores = stems.map((stem) => likeness(lastOf(whole), stem));
    const best = Math.max(...scores, name.startsWith('/') ? 0 : likeness(whole, name));
    return best >= LEAST_LIKENESS ? [{ entity, likeness: best + likeness(whole, name) / 10 }] : [];
  });
  const pods = near.filter(({ entity }) => entity.kind === 'pod');
  const isCovered = (one: (typeof near)[number]): boolean =>
    one.entity.kind === 'container' &&
    pods.some((pod) => pod.likeness >= one.likeness && one.entity.name.startsWith(`${pod.entity.name}/`));
  return near.filter((one) => !isCovered(one));
}
