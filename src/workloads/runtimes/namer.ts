import { join, resolve } from 'node:path';
import type { Log } from '../../common/log.js';
import { type Cgroup, type Names, NO_NAMES, type Row } from '../cgroup.js';
import { isRuntimeId } from '../path-rules.js';
import type { CgroupTable } from '../table.js';
import { Asker } from './asker.js';
import { Container } from './container.js';
import { RuntimeLink } from './link.js';
import { type Origin, originOf } from './origin.js';
import type { Answer } from './runtime.js';

export { EXPECTANT_MS } from './container.js';

const USUAL_SOCKETS = [
  '/run/containerd/containerd.sock',
  '/run/k3s/containerd/containerd.sock',
  '/run/k0s/containerd.sock',
  '/var/snap/microk8s/common/run/containerd.sock',
  '/run/crio/crio.sock',
  '/run/cri-dockerd.sock',
  '/run/docker.sock',
  '/run/podman/podman.sock',
];

/** A burst of containers shares one look at the sockets. */
const LOOK_FRESH_MS = 50;

export interface NamerOptions {
  /** Undefined for the usual places, which are then taken below `runtimeRoot`. */
  runtimeSocket: readonly string[] | undefined;
  runtimeRoot: string;
  podLabels: readonly string[];
}

function isLikely({ family, chosen }: RuntimeLink, { families, rootless }: Origin): boolean {
  return (chosen || !rootless) && (!family || !families || families.includes(family));
}

/**
 * Gives containers' and pods' rows their names, and keeps them true. Each runtime is asked on its own, so a slow one
 * delays no other, and only about containers that it may know, so a stopped one is not started for another's.
 */
export class Namer {
  private readonly askers: Asker[];
  private readonly containers = new Map<Row, Container>();
  private onChange = (): void => {};
  private announcement: NodeJS.Immediate | undefined;
  private lookedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly table: CgroupTable,
    private readonly options: NamerOptions,
    log: Log,
  ) {
    const sockets = options.runtimeSocket ?? USUAL_SOCKETS.map((path) => join(options.runtimeRoot, path));
    this.askers = [...new Set(sockets.map((path) => resolve(path)))].map((socket) => {
      const link = new RuntimeLink(socket, !options.runtimeSocket, log);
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

  /** The runtimes that were named or found. It calls none of them. */
  get present(): RuntimeLink[] {
    for (const asker of this.askers) asker.look();
    return this.askers.map(({ link }) => link).filter(({ state }) => state !== 'absent');
  }

  get unnamedCount(): number {
    return [...this.containers.keys()].filter((row) => row.live && row.names === NO_NAMES).length;
  }

  /** `onChange` runs after names have arrived or changed, and when they may no longer be expected. */
  start(onChange: () => void): void {
    this.onChange = onChange;
    for (const asker of this.askers) asker.start();
  }

  /** Calls, once, each runtime that an agent would ask. */
  async greet(): Promise<void> {
    const wanted = this.present.filter((link) => link.isConnectable && this.containersFor(link).length > 0);
    await Promise.all(wanted.map((link) => link.greet()));
  }

  /** Whether the row's names are likely to arrive in a moment. */
  expects(row: Row): boolean {
    const container = this.containers.get(row);
    if (!container?.isAwaited) return false;
    // One that is up has mostly had containers, so this spares the search for them.
    return this.askers.some(
      ({ link }) =>
        (link.state === 'up' || link.state === 'idle') && this.concerns(link, container, link.state === 'up'),
    );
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
    for (const asker of this.askers) asker.stop();
  }

  private want(cgroup: Cgroup): void {
    const { row, identity } = cgroup;
    if (identity.containerId === '' || !cgroup.ownsRow || row.cgroups.at(-1) !== cgroup) return;
    if (!isRuntimeId(identity.containerId)) {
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
  }

  private containersFor(link: RuntimeLink): Container[] {
    const all = [...this.containers.values()];
    const isAwake = link.state === 'up' && all.some(({ owner, isLive }) => owner === link && isLive);
    return all.filter(
      (container) => (container.isLive || container.isAwaited) && this.concerns(link, container, isAwake),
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
    } else if (container.owner === link) {
      // It keeps its last names, and another runtime may know it.
      container.owner = undefined;
      this.wake();
    }
  }

  private trim(names: Names): Names {
    const allowed = Object.entries(names.podLabels).filter(([key]) => this.options.podLabels.includes(key));
    return { ...names, podLabels: Object.fromEntries(allowed.sort(([a], [b]) => (a < b ? -1 : 1))) };
  }

  private wake(): void {
    for (const asker of this.askers) if (asker.link.state !== 'absent') asker.wake();
  }

  private announce(): void {
    this.announcement ??= setImmediate(() => {
      this.announcement = undefined;
      this.onChange();
    });
  }
}
