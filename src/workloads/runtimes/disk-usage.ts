import { messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import type { Cgroup } from '../cgroups/cgroup.js';
import type { FileSystems } from '../machine/file-systems.js';
import type { Container } from './container.js';
import type { RuntimeLink } from './link.js';
import type { Namer } from './namer.js';
import { type Layer, WrongApi } from './runtime.js';

/** How often it looks whether a round is due. */
const LOOK_MS = 2000;
/** A runtime may walk the files to answer. After a round it rests this many times as long as that took. */
const REST_FACTOR = 10;
/** A figure stands through this many rounds that bring none. */
const MOST_MISSES = 2;

export interface DiskUse {
  device: string;
  bytes: number;
  /** NaN if the runtime does not say. */
  inodes: number;
}

/** Asks the runtimes that have running containers how much each has written, on a clock of its own. */
export class DiskUsage {
  private readonly figures = new WeakMap<Cgroup, DiskUse & { misses: number }>();
  private readonly dueAt = new Map<RuntimeLink, number>();

  constructor(
    private readonly namer: Namer,
    private readonly fileSystems: Pick<FileSystems, 'deviceAt' | 'logBytes'>,
    private readonly intervalMs: number,
    private readonly log: Log,
  ) {
    if (intervalMs > 0) this.lookLater();
  }

  of(cgroup: Cgroup): DiskUse | undefined {
    return this.figures.get(cgroup);
  }

  private lookLater(): void {
    setTimeout(() => this.look(), Math.min(LOOK_MS, this.intervalMs)).unref();
  }

  private look(): void {
    if (!this.namer.isRunning) return;
    for (const link of this.namer.links) {
      if (link.name === '' || performance.now() < (this.dueAt.get(link) ?? 0)) continue;
      const containers = this.namer.runningUnder(link).filter(({ cgroup }) => !cgroup.row.names.sandbox);
      if (containers.length > 0) void this.round(link, containers);
    }
    this.lookLater();
  }

  private async round(link: RuntimeLink, containers: Container[]): Promise<void> {
    const start = performance.now();
    this.dueAt.set(link, Number.POSITIVE_INFINITY);
    const missed = new Map(containers.map((container) => [container.id, container]));
    const devices = new Map<string, string | undefined>();
    const isWanted = (id: string): boolean => link.state === 'up' && missed.get(id)?.isLive === true;
    try {
      for await (const layer of link.openClient?.layers([...missed.keys()], isWanted) ?? []) {
        const container = missed.get(layer.id);
        missed.delete(layer.id);
        if (container) this.figures.set(container.cgroup, { ...(await this.useOf(layer, devices)), misses: 0 });
      }
    } catch (error) {
      if (this.namer.isRunning && !(error instanceof WrongApi)) {
        link.failures++;
        this.log.warn("a runtime did not give containers' disk usage", {
          socket: link.socket,
          reason: messageOf(error),
        });
      }
    }
    for (const { cgroup } of missed.values()) {
      const figure = this.figures.get(cgroup);
      if (figure && ++figure.misses > MOST_MISSES) this.figures.delete(cgroup);
    }
    const end = performance.now();
    this.dueAt.set(link, Math.max(start + this.intervalMs, end + REST_FACTOR * (end - start)));
  }

  private async useOf(
    { bytes, inodes, folder, log }: Layer,
    devices: Map<string, string | undefined>,
  ): Promise<DiskUse> {
    if (!devices.has(folder)) devices.set(folder, await this.fileSystems.deviceAt(folder));
    const logBytes = log ? await this.fileSystems.logBytes(log) : 0;
    return { device: devices.get(folder) ?? folder, bytes: bytes + logBytes, inodes };
  }
}
