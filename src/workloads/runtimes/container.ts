import { isDeepStrictEqual } from 'node:util';
import { type Cgroup, type Names, NO_NAMES, type Row } from '../cgroups/cgroup.js';
import type { RuntimeLink } from './link.js';
import type { Origin } from './origin.js';
import type { Answer } from './runtime.js';
import { sharesBehind } from './shares.js';

/** A runtime may list a container only once it has started. For this long, its events are worth holding. */
export const EXPECTANT_MS = 10_000;

/** Labels are cached by the names' identity, so equal names must not replace them. */
function rename(row: Row, names: Names): boolean {
  const differs = !isDeepStrictEqual(row.names, names);
  if (differs) row.names = names;
  return differs;
}

function podNames({ pod, namespace, podLabels }: Names): Names {
  return { ...NO_NAMES, pod, namespace, podLabels };
}

/** One run of a container, and what a runtime has said of it. A pod that has none yet is asked about like one. */
export class Container {
  /** When an answer was last called for, outside the regular round. */
  wantedAt = performance.now();
  /** The runtime that knows it. */
  owner: RuntimeLink | undefined;
  health: number | undefined;
  /** The runtimes that have said that they do not know it. */
  readonly deniers = new Set<RuntimeLink>();
  private readonly appearedAt = this.wantedAt;
  private answered = false;
  private shares: number | undefined;
  /** The cgroup's weight at the last scrape, as `sharesOfWeight` gives it. */
  private figure: number | undefined;

  constructor(
    readonly cgroup: Cgroup,
    readonly origin: Origin,
  ) {}

  get isPod(): boolean {
    return this.cgroup.identity.role === 'pod';
  }

  get id(): string {
    const { containerId, podUid } = this.cgroup.identity;
    return containerId || podUid;
  }

  get ageMs(): number {
    return performance.now() - this.appearedAt;
  }

  /** Whether there is any point in a question. A pod's containers bring its names along with their own. */
  get isOfInterest(): boolean {
    if (!this.isPod) return this.isLive || this.isAwaited;
    const { row, children = [] } = this.cgroup;
    return this.isLive && row.names === NO_NAMES && ![...children].some(({ identity }) => identity.containerId !== '');
  }

  /** Whether this runtime has yet to say anything of it. */
  isOpenAt(link: RuntimeLink): boolean {
    return !this.answered && !this.deniers.has(link);
  }

  get isLive(): boolean {
    return this.cgroup.removedAt === undefined;
  }

  /** Whether it is new and still without an answer. Names from an earlier run may be out of date. */
  get isAwaited(): boolean {
    return !this.answered && this.ageMs < EXPECTANT_MS;
  }

  /** Returns whether that matters to events and labels. */
  accept({ names, shares, health, partial }: Answer): boolean {
    const { row, pod } = this.cgroup;
    const earlier = row.names;
    const isFirst = !this.answered;
    this.answered = true;
    if (this.isPod) return earlier === NO_NAMES && rename(row, podNames(names));
    this.health = health;
    if (!partial) this.shares = shares;
    const changed = rename(row, partial && earlier.image !== '' ? { ...names, image: earlier.image } : names);
    // Through the Docker API a pod's containers have labels of their own, and only the sandbox has the pod's.
    const speaksForPod = changed && (names.sandbox || (earlier !== NO_NAMES && this.owner?.family === 'cri'));
    if (pod && names.pod !== '' && (speaksForPod || pod.row.names === NO_NAMES)) rename(pod.row, podNames(names));
    return changed || isFirst;
  }

  /** Notes the cgroup's weight. Returns whether that puts the runtime's figure in doubt. */
  weigh(figure: number): boolean {
    const { shares, figure: earlier } = this;
    this.figure = figure;
    if (shares === undefined || figure === earlier) return false;
    // One answer can fit two weights, one by each conversion, but it is not behind both.
    const fitsEarlier = earlier !== undefined && sharesBehind(shares, earlier) !== undefined;
    if (!fitsEarlier && sharesBehind(shares, figure) !== undefined) return false;
    if (fitsEarlier) this.shares = undefined;
    this.wantedAt = performance.now();
    return true;
  }

  /** The shares that were asked for, if they account for the weight that was last noted. */
  get cpuShares(): number | undefined {
    const { shares, figure } = this;
    return shares === undefined || figure === undefined ? undefined : sharesBehind(shares, figure);
  }
}
