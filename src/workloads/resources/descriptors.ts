import { readdirSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { codeOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { bytesOf } from '../../common/text.js';
import type { Cgroup } from '../cgroups/cgroup.js';
import { type HostProc, INIT } from '../processes/host-proc.js';
import type { CgroupFiles } from './cgroup-files.js';
import { Elders } from './elders.js';

/** How long the count may keep events and other requests waiting. */
const SLICE_MS = 3;
const MOUNT_ID = /^mnt_id:\s*(\d+)/m;

/** NaN for what is unknown. */
export interface Descriptors {
  files: number;
  sockets: number;
  /** The soft limit of a container's oldest process, or of the machine's. */
  limit: number;
}

/** Counts the open files of rows' processes. */
export class DescriptorCounter {
  private readonly elders: Elders;
  private socketMount: string | undefined;
  private sliceEnd = 0;
  private hasWarned = false;

  constructor(
    private readonly files: CgroupFiles,
    private readonly proc: HostProc,
    private readonly log: Log,
  ) {
    this.elders = new Elders(files, proc);
    if (!proc.sharesPids) log.warn("--process-metrics has no series: --proc-root is not of the agent's PID namespace");
  }

  async count(cgroup: Cgroup): Promise<Descriptors | undefined> {
    const { files, proc } = this;
    if (!proc.sharesPids) return undefined;
    const parts = cgroup.members();
    // On v1 a process is listed in each cgroup that has one of its threads.
    const pids = new Set(parts.flatMap((part) => files.pids(part, Number.POSITIVE_INFINITY)));
    // Processes outside the agent's PID namespace are listed as 0, or not at all.
    if (pids.size === 0 && proc.shortfall) return undefined;
    const counts = { files: 0, sockets: 0, limit: this.limitOf(cgroup, parts) };
    for (const pid of pids)
      if (!(await this.add(pid, counts))) return { ...counts, files: Number.NaN, sockets: Number.NaN };
    return counts;
  }

  /** Returns false if the process may not be looked at. */
  private async add(pid: number, counts: Descriptors): Promise<boolean> {
    const { proc } = this;
    // Only its owner may list a process's links. From Linux 5.14, whoever may trace it can list their details.
    const links = this.list(`${pid}/fd`);
    const numbers = links ?? this.list(`${pid}/fdinfo`);
    if (!numbers) return this.refuse();
    for (const fd of numbers) {
      const target = links ? proc.readLink(`${pid}/fd/${fd}`) : this.mountOf(pid, fd);
      if (target === undefined && proc.wasDenied) return this.refuse();
      if (target !== undefined) counts.files++;
      if (links ? target?.startsWith('socket:') : target && target === this.findSocketMount()) counts.sockets++;
      if (performance.now() > this.sliceEnd) await this.pause();
    }
    if (performance.now() > this.sliceEnd) await this.pause();
    return true;
  }

  private async pause(): Promise<void> {
    await setImmediate();
    this.sliceEnd = performance.now() + SLICE_MS;
  }

  private refuse(): false {
    if (!this.hasWarned)
      this.log.warn(
        '--process-metrics cannot see all open files; grant CAP_SYS_PTRACE, and before Linux 5.14 CAP_DAC_READ_SEARCH',
      );
    this.hasWarned = true;
    return false;
  }

  /** Empty for a process that has ended. */
  private list(folder: string): string[] | undefined {
    try {
      return readdirSync(bytesOf(this.proc.pathOf(folder)));
    } catch (error) {
      return codeOf(error) === 'ENOENT' || codeOf(error) === 'ESRCH' ? [] : undefined;
    }
  }

  private mountOf(pid: number, fd: string): string | undefined {
    const details = this.proc.readOf(pid, `fdinfo/${fd}`);
    return details === undefined ? undefined : (MOUNT_ID.exec(details)?.[1] ?? '');
  }

  /** All sockets are on one hidden mount, and the agent listens on some. */
  private findSocketMount(): string | undefined {
    if (this.socketMount !== undefined) return this.socketMount;
    const { pid } = process;
    const fd = this.list(`${pid}/fd`)?.find((own) => this.proc.readLink(`${pid}/fd/${own}`)?.startsWith('socket:'));
    this.socketMount = fd && this.mountOf(pid, fd);
    return this.socketMount;
  }

  private limitOf(cgroup: Cgroup, parts: Cgroup[]): number {
    const isContainer = cgroup.identity.role === 'container';
    const pid = isContainer ? this.elders.among(cgroup, parts)[0]?.pid : cgroup.path === '/' ? INIT : undefined;
    const soft = pid && /^Max open files +(\S+)/m.exec(this.proc.readOf(pid, 'limits') ?? '')?.[1];
    return soft === 'unlimited' ? -1 : Number(soft);
  }
}
