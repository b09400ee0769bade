import type { Log } from '../../common/log.js';
import { type Cgroup, type Names, NO_NAMES, type Row } from '../cgroups/cgroup.js';
import { isRuntimeId } from '../cgroups/path-rules.js';
import type { CgroupTable } from '../cgroups/table.js';
import { Asker } from './asker.js';
import { Container } from './container.js';
import { type LabelOptions, labelChoice } from './label-choice.js';
import { RuntimeLink } from './link.js';
import { type Origin, originOf } from './origin.js';
import { namedPlaces, usualPlaces } from './places.js';
import type { Answer } from './runtime.js';

export { EXPECTANT_MS } from './container.js';

/** A burst of containers shares one look at the sockets. */
const LOOK_FRESH_MS = 50;
/** How long the agent's start and a scrape wait for first answers, and how often they look. */
const WAIT_MS = { start: 10_000, scrape: 100, step: 10 };
/** A pod's cgroup is made before its volumes and its network, and only after those does the runtime know the pod. */
const POD_WAIT = { factor: 10, mostMs: 30_000 };
const NO_RUNTIME = 'there are containers, but no socket of their runtime was found, so they have no names';

export interface NamerOptions extends LabelOptions {
  /** Undefined for the usual places, which are then taken below `runtimeRoot`. */
  runtimeSocket: readonly string[] | undefined;
  runtimeRoot: string;
}

function isLikely({ family, chosen }: RuntimeLink, { families, rootless }: Origin): boolean {
  return (chosen || !rootless) && (!family || !families || families.includes(family));
}

/**
 * Gives containers' and pods' rows their names, and keeps them true. Each runtime is asked on its own, so a slow one
 * delays no other, and only about containers that it may know, so a stopped one is not started for another's.
 */
export class Namer {
  isRunning = false;
  private readonly askers: Asker[];
  private readonly containers = new Map<Row, Container>();
  private readonly trim: (names: Names) => Names;
  private hasWarned = false;
  private onChange = (): void => {};
  private announcement: NodeJS.Immediate | undefined;
  private lookedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly table: CgroupTable,
    private readonly options: NamerOptions,
    private readonly log: Log,
  ) {
    this.trim = labelChoice(options);
    const sockets = options.runtimeSocket ? namedPlaces(options.runtimeSocket) : usualPlaces(options.runtimeRoot);
    this.askers = sockets.map((places) => {
      const link = new RuntimeLink(places, !options.runtimeSocket, log);
      return new Asker(link, {
        containers: () => this.containersFor(link),
        answer: (container, answer) => this.accept(link, container, answer),
        summarise: (names) => JSON.stringify(this.trim(names)),
        linkChanged: () => {
          this.wake();
          this.announce();
        },
      });
    });
    table.on('added', (cgroup) => this.want(cgroup));
    table.on('expired', ({ row }) => {
      if (row.isGone) this.containers.delete(row);
    });
  }

  get links(): RuntimeLink[] {
    return this.askers.map(({ link }) => link);
  }

  /** The runtimes that were named or found. It calls none of them. */
  get present(): RuntimeLink[] {
    for (const asker of this.askers) asker.look();
    return this.links.filter(({ state }) => state !== 'absent');
  }

  get unnamedCount(): number {
    return [...this.containers].filter(([row, { isPod }]) => !isPod && row.live && row.names === NO_NAMES).length;
  }

  /** Says so if there are containers that no runtime is asked about, though one should be. */
  get shortfall(): string | undefined {
    const { runtimeSocket, runtimeRoot } = this.options;
    if (runtimeSocket) return undefined;
    const links = this.links.filter(({ state }) => state !== 'absent');
    for (const container of this.containers.values()) {
      const { rootless, families } = container.origin;
      if (container.isPod || !container.isLive || container.owner || rootless || families?.length === 0) continue;
      if (links.some((link) => this.concerns(link, container, link.name !== ''))) continue;
      return `${NO_RUNTIME}; give the folder that has its usual place as --runtime-root (now ${runtimeRoot}), or name it with --runtime-socket`;
    }
    return undefined;
  }

  /** `onChange` runs after names have arrived or changed, and when they may no longer be expected. */
  start(onChange: () => void): void {
    this.onChange = onChange;
    this.isRunning = true;
    for (const asker of this.askers) asker.start();
    this.announce();
  }

  /** Waits until each runtime has said what it knows of the containers that exist, is down, or has taken too long. */
  firstAnswers(): Promise<undefined> {
    const existing = new Set(this.containers.values());
    return this.awaitAnswers((container) => existing.has(container), WAIT_MS.start);
  }

  /** The same for a moment, for new containers that have no names. */
  newAnswers(): Promise<undefined> {
    const isNew = ({ isAwaited, cgroup }: Container): boolean => cgroup.row.names === NO_NAMES && isAwaited;
    return this.awaitAnswers(isNew, [...this.containers.values()].some(isNew) ? WAIT_MS.scrape : 0);
  }

  /** Calls, once, each runtime that an agent would ask. */
  async greet(): Promise<void> {
    const wanted = this.present.filter((link) => link.isConnectable && this.containersFor(link).length > 0);
    await Promise.all(wanted.map((link) => link.greet()));
  }

  /** The row's latest run. */
  containerAt(row: Row): Container | undefined {
    return this.containers.get(row);
  }

  runningUnder(link: RuntimeLink): Container[] {
    return [...this.containers.values()].filter(({ owner, isLive, isPod }) => owner === link && isLive && !isPod);
  }

  /** Whether the row's names are likely to arrive in a moment. */
  expects(row: Row): boolean {
    const container = this.containers.get(row);
    if (!container || !(container.isPod ? this.isPodAwaited(container) : container.isAwaited)) return false;
    // One that is up has mostly had containers, so this spares the search for them.
    return this.askers.some(
      ({ link }) =>
        (link.state === 'up' || link.state === 'idle') && this.concerns(link, container, link.state === 'up'),
    );
  }

  /** How long the row's events may wait for that, if a container's may for `nameWaitMs`. */
  patience(row: Row, nameWaitMs: number): number {
    return this.containers.get(row)?.isPod ? Math.min(POD_WAIT.mostMs, POD_WAIT.factor * nameWaitMs) : nameWaitMs;
  }

  /** Whether the row is so new, and so sure to be named, that scrapes should not show it yet. */
  withholds(row: Row, nameWaitMs: number): boolean {
    const container = this.containers.get(row);
    if (!container || row.names !== NO_NAMES || container.ageMs >= this.patience(row, nameWaitMs)) return false;
    // Only a pod's cgroups are made before their runtime lists them.
    const isInPod = container.cgroup.identity.podUid !== '';
    const mayName = ({ link }: Asker): boolean =>
      (link.state === 'up' || link.state === 'idle') &&
      isLikely(link, container.origin) &&
      (isInPod || container.isOpenAt(link));
    return this.expects(row) && this.askers.some(mayName);
  }

  /** The row's CPU shares, given the `figure` that its v2 weight converts to. */
  sharesOf(row: Row, figure: number): number {
    const container = this.containers.get(row);
    if (!container || Number.isNaN(figure)) return figure;
    if (container.weigh(figure)) this.wake();
    return container.cpuShares ?? figure;
  }

  close(): void {
    this.onChange = () => {};
    this.isRunning = false;
    for (const asker of this.askers) asker.stop();
  }

  private async awaitAnswers(matters: (container: Container) => boolean, limitMs: number): Promise<undefined> {
    const deadline = performance.now() + limitMs;
    // A runtime counts as down after one failed call, but is asked again for as long as it is connected.
    const owesAnswer = ({ link }: Asker): boolean =>
      (link.state === 'idle' || link.isConnected) &&
      this.containersFor(link).some((container) => matters(container) && container.isOpenAt(link));
    while (performance.now() < deadline && this.isRunning && this.askers.some(owesAnswer)) {
      await new Promise((resolve) => setTimeout(resolve, WAIT_MS.step));
    }
  }

  private isPodAwaited({ cgroup, isLive, ageMs }: Container): boolean {
    if (cgroup.row.names !== NO_NAMES || ageMs >= POD_WAIT.mostMs) return false;
    return isLive || [...this.containers.values()].some((it) => !it.isPod && it.cgroup.pod === cgroup && it.isAwaited);
  }

  private want(cgroup: Cgroup): void {
    const { row, identity } = cgroup;
    const isPod = identity.role === 'pod';
    if ((identity.containerId === '' && !isPod) || !cgroup.ownsRow || row.cgroups.at(-1) !== cgroup) return;
    if (!isPod && !isRuntimeId(identity.containerId)) {
      row.names = { ...NO_NAMES, name: identity.containerId, container: identity.containerId };
    } else if (this.askers.length > 0) {
      const container = new Container(cgroup, originOf(cgroup, this.table.root?.path ?? '/'));
      container.owner = this.containers.get(row)?.owner;
      this.containers.set(row, container);
      this.prepareForNewcomer();
    }
  }

  /** Its first events are held only if a runtime is known to be there, so the sockets are looked at without delay. */
  private prepareForNewcomer(): void {
    const now = performance.now();
    const isStale = now - this.lookedAt >= LOOK_FRESH_MS;
    if (isStale) this.lookedAt = now;
    for (const asker of this.askers) {
      if (isStale) asker.look();
      asker.link.hurry();
    }
    this.wake();
    if (!this.hasWarned) this.announce();
  }

  private containersFor(link: RuntimeLink): Container[] {
    const all = [...this.containers.values()];
    const isAwake = link.state === 'up' && all.some(({ owner, isLive }) => owner === link && isLive);
    const knowsPods = link.family === undefined || link.family === 'cri';
    return all.filter(
      (container) =>
        container.isOfInterest && (knowsPods || !container.isPod) && this.concerns(link, container, isAwake),
    );
  }

  /** `isAwake` says that the runtime has containers of its own, so that a question starts nothing. */
  private concerns(link: RuntimeLink, { owner, origin }: Container, isAwake: boolean): boolean {
    if (owner === link) return true;
    if (owner && owner.state !== 'down' && owner.state !== 'absent') return false;
    if (isAwake || isLikely(link, origin)) return true;
    if (owner || !(link.chosen || (!origin.sure && !origin.rootless && link.family === 'docker'))) return false;
    return !this.askers.some(
      ({ link: other }) => (other.isConnectable || other.name !== '') && isLikely(other, origin),
    );
  }

  private accept(link: RuntimeLink, container: Container, answer: Answer | undefined): void {
    if (this.containers.get(container.cgroup.row) !== container || !this.concerns(link, container, true)) return;
    if (answer) {
      container.owner = link;
      if (container.accept({ ...answer, names: this.trim(answer.names) })) this.announce();
      return;
    }
    container.deniers.add(link);
    if (container.owner !== link) return;
    // It keeps its last names, and another runtime may know it.
    container.owner = undefined;
    this.wake();
  }

  private warnOnce(): void {
    const shortfall = this.hasWarned || !this.isRunning ? undefined : this.shortfall;
    if (shortfall === undefined) return;
    this.hasWarned = true;
    this.log.warn(shortfall);
  }

  private wake(): void {
    for (const asker of this.askers) if (asker.link.state !== 'absent') asker.wake();
  }

  private announce(): void {
    this.announcement ??= setImmediate(() => {
      this.announcement = undefined;
      this.warnOnce();
      this.onChange();
    });
  }
}
