import { join, resolve } from 'node:path';
import type { Log } from '../../common/log.js';
import { type Cgroup, type Names, NO_NAMES, type Row } from '../cgroup.js';
import { isRuntimeId } from '../path-rules.js';
import type { CgroupTable } from '../table.js';
import { RuntimeLink } from './link.js';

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

/** A runtime may list a container only once it has started. For this long, its events are worth holding. */
export const EXPECTANT_MS = 10_000;
const RETRY_MS = 100;
const RECONNECT_MS = 1000;
const CHECK_MS = 10_000;

export interface NamerOptions {
  /** Undefined for the usual places, which are then taken below `runtimeRoot`. */
  runtimeSocket: readonly string[] | undefined;
  runtimeRoot: string;
  podLabels: readonly string[];
}

interface Wanted {
  cgroup: Cgroup;
  since: number;
}

function isNew({ since }: Wanted, now: number): boolean {
  return now - since < EXPECTANT_MS;
}

/** Gives containers' and pods' rows their names. Each runtime is asked on its own, so a slow one delays no other. */
export class Namer {
  readonly links: RuntimeLink[];
  private readonly unnamed = new Map<Row, Wanted>();
  /** For each link that is resting, what ends the rest. */
  private readonly alarms = new Map<RuntimeLink, () => void>();
  private closed = false;

  constructor(
    table: CgroupTable,
    private readonly options: NamerOptions,
    log: Log,
  ) {
    const sockets = options.runtimeSocket ?? USUAL_SOCKETS.map((path) => join(options.runtimeRoot, path));
    this.links = sockets.map((path) => new RuntimeLink(resolve(path), !options.runtimeSocket, log));
    table.on('added', (cgroup) => this.want(cgroup));
    table.on('expired', ({ row }) => {
      if (row.isGone) this.unnamed.delete(row);
    });
  }

  /** The runtimes that were named or found. */
  get present(): RuntimeLink[] {
    return this.links.filter(({ state }) => state === 'up' || state === 'down');
  }

  get unnamedCount(): number {
    return [...this.unnamed.keys()].filter((row) => row.live).length;
  }

  /** `onAnswer` runs after each exchange with a runtime. */
  start(onAnswer: () => void): void {
    for (const link of this.links) void this.serve(link, onAnswer);
  }

  /** Whether the row's names are likely to arrive in a moment. */
  expects(row: Row): boolean {
    const wanted = this.unnamed.get(row);
    if (!wanted || !isNew(wanted, performance.now())) return false;
    return this.links.some(({ state }) => state === 'up' || state === 'untried');
  }

  close(): void {
    this.closed = true;
    for (const link of this.links) link.close();
  }

  private want(cgroup: Cgroup): void {
    const { row, identity } = cgroup;
    if (identity.containerId === '' || !cgroup.ownsRow || row.names !== NO_NAMES) return;
    if (!isRuntimeId(identity.containerId)) {
      row.names = { ...NO_NAMES, name: identity.containerId, container: identity.containerId };
    } else if (this.links.length > 0) {
      this.unnamed.set(row, { cgroup, since: performance.now() });
      for (const [link, wake] of this.alarms) if (link.state === 'up') wake();
    }
  }

  /** Asks about new containers often, and about all unnamed ones at each regular check and after an outage. */
  private async serve(link: RuntimeLink, onAnswer: () => void): Promise<void> {
    let checkedAt = Number.NEGATIVE_INFINITY;
    while (!this.closed) {
      const now = performance.now();
      const checking = link.state !== 'up' || now - checkedAt >= CHECK_MS;
      if (checking) checkedAt = now;
      const wanted = [...this.unnamed.values()].filter(
        (entry) => isNew(entry, now) || (checking && entry.cgroup.row.live),
      );
      if (checking || wanted.length > 0) {
        const found = await link.ask([...new Set(wanted.map(({ cgroup }) => cgroup.identity.containerId))]);
        for (const { cgroup } of wanted) this.name(cgroup, found.get(cgroup.identity.containerId));
        onAnswer();
      }
      await this.rest(link, this.restAfter(link, now));
    }
  }

  private restAfter({ state }: RuntimeLink, askedAt: number): number {
    if (state !== 'up') return state === 'down' ? RECONNECT_MS : CHECK_MS;
    const wanted = [...this.unnamed.values()];
    // A container that came during the exchange has already waited for that long.
    if (wanted.some(({ since }) => since >= askedAt)) return Math.max(0, askedAt + RETRY_MS - performance.now());
    return wanted.some((entry) => isNew(entry, askedAt)) ? RETRY_MS : CHECK_MS;
  }

  private rest(link: RuntimeLink, milliseconds: number): Promise<void> {
    return new Promise((resume) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.alarms.delete(link);
        resume();
      };
      const timer = setTimeout(wake, milliseconds).unref();
      // Only a long rest is cut short, which bounds the calls that a burst of containers can cause.
      if (milliseconds === CHECK_MS) this.alarms.set(link, wake);
    });
  }

  private name(cgroup: Cgroup, names: Names | undefined): void {
    if (!names || !this.unnamed.delete(cgroup.row)) return;
    const allowed = Object.entries(names.podLabels).filter(([key]) => this.options.podLabels.includes(key));
    const podLabels = Object.fromEntries(allowed);
    cgroup.row.names = { ...names, podLabels };
    const podRow = cgroup.pod?.row;
    if (podRow?.names === NO_NAMES && names.pod !== '') {
      podRow.names = { ...NO_NAMES, pod: names.pod, namespace: names.namespace, podLabels };
    }
  }
}
