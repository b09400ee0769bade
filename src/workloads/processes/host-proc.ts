import { readdirSync } from 'node:fs';
import { constants } from 'node:os';
import { bytesOf, rawOf } from '../../common/text.js';
import type { KernelFiles } from '../../kernel/files.js';

/** The names under /proc/PID/ns, and their fields in the API. */
export const NAMESPACE_FIELDS = {
  cgroup: 'cgroup',
  ipc: 'ipc',
  mnt: 'mnt',
  net: 'net',
  pid: 'pid',
  pid_for_children: 'pidForChildren',
  time: 'time',
  time_for_children: 'timeForChildren',
  user: 'user',
  uts: 'uts',
} as const;
export type NamespaceType = keyof typeof NAMESPACE_FIELDS;

const INITIAL_PID_NAMESPACE = 0xeffffffc;
export const INIT = 1;
export const KERNEL_THREAD = 2;
const KERNEL_THREAD_FLAG = 0x200000;
/** Columns of /proc/PID/stat, counted from the one after the name. */
const STAT = { flags: 6, startTime: 19 };
const TICKS_PER_SECOND = 100;
/** A time namespace can put a start before its boot, where the kernel's count of nanoseconds wraps around. */
const WRAP_SECONDS = 2 ** 64 / 1e9;

/** The host's /proc. */
export class HostProc {
  /**
   * Whether its PIDs are the ones that cgroup.procs shows the agent. If not, a PID from there would name some other
   * process here.
   */
  readonly sharesPids: boolean;
  /** Whether they are also the ones that BPF programs see. */
  readonly hasKernelPids: boolean;
  /** Whether it shows every process on the machine, whichever PID namespace the agent is in. */
  readonly showsAll: boolean;
  private readonly root: string;

  constructor(
    root: string,
    private readonly files: KernelFiles,
  ) {
    this.root = rawOf(root);
    const ownPids = this.namespacePids('self');
    this.sharesPids = ownPids.length === 1 && ownPids[0] === process.pid;
    this.hasKernelPids = this.sharesPids && this.namespaceInode(process.pid, 'pid') === INITIAL_PID_NAMESPACE;
    this.showsAll = this.hasKernelPids || (this.stat(KERNEL_THREAD, STAT.flags) & KERNEL_THREAD_FLAG) !== 0;
  }

  /** What the agent cannot see because of its PID namespace, and what would change that. */
  get shortfall(): string | undefined {
    // A node that is itself a container, as in kind, has all its workloads in its namespace.
    if (this.hasKernelPids || (this.sharesPids && this.readOf(INIT, 'comm') === 'systemd\n')) return undefined;
    const advice = "; run it in the host's PID namespace (hostPID, or --pid=host)";
    if (this.sharesPids) {
      return `the agent has a PID namespace of its own: no network metrics for containers outside it${advice}, or give the host's /proc as --proc-root`;
    }
    const lost = this.showsAll ? 'namespaces of cgroups' : 'network metrics or namespaces of cgroups';
    return `--proc-root is not of the agent's PID namespace: no ${lost}${advice}`;
  }

  /** Whether the last read that failed was not allowed. */
  get wasDenied(): boolean {
    return this.files.errno === constants.errno.EACCES || this.files.errno === constants.errno.EPERM;
  }

  /** What to put before a path on the host to reach it from here, as a raw string. Undefined if nothing does. */
  hostRoot(): string | undefined {
    if (!this.showsAll && this.shortfall) return undefined;
    if (this.readLink(`${INIT}/root`) !== undefined) return this.pathOf(`${INIT}/root`);
    // Without CAP_SYS_PTRACE. A mount's ID is in only one namespace.
    const [first, own] = [INIT, 'self'].map((pid) => this.read(`${pid}/mountinfo`)?.split('\n', 1)[0]);
    return first && first === own ? '' : undefined;
  }

  /** A raw string. */
  pathOf(name: string): string {
    return `${this.root}/${name}`;
  }

  read(name: string): string | undefined {
    return this.files.readText(this.pathOf(name));
  }

  readLink(name: string): string | undefined {
    return this.files.readLink(this.pathOf(name));
  }

  readOf(pid: number, name: string): string | undefined {
    return this.read(`${pid}/${name}`);
  }

  pids(): number[] {
    return readdirSync(bytesOf(this.root)).map(Number).filter(Number.isInteger);
  }

  /** Seconds since boot, on the clock of `startSeconds`. */
  uptimeSeconds(): number {
    return Number.parseFloat(this.read('uptime') ?? '');
  }

  /** When the process started, in seconds since boot as the agent's time namespace has it. NaN if it is gone. */
  startSeconds(pid: number): number {
    const seconds = this.stat(pid, STAT.startTime) / TICKS_PER_SECOND;
    return seconds > WRAP_SECONDS / 2 ? seconds - WRAP_SECONDS : seconds;
  }

  /** 0 when unknown. */
  namespaceInode(pid: number, type: NamespaceType): number {
    const link = this.readLink(`${pid}/ns/${type}`);
    return link === undefined ? 0 : Number(link.slice(link.indexOf('[') + 1, -1));
  }

  /** The process's PID in each namespace, from this /proc's inwards. */
  namespacePids(pid: number | 'self'): number[] {
    const line = /^NSpid:(.*)/m.exec(this.read(`${pid}/status`) ?? '')?.[1];
    return line?.trim().split(/\s+/).map(Number) ?? [];
  }

  /** Sizes in bytes by name. */
  memoryInfo(): Map<string, number> {
    const lines = (this.read('meminfo') ?? '').matchAll(/^(\w+):\s+(\d+) kB/gm);
    return new Map([...lines].map(([, name = '', size]) => [name, 1024 * Number(size)]));
  }

  private stat(pid: number, column: number): number {
    const text = this.readOf(pid, 'stat');
    return Number(text?.slice(text.lastIndexOf(')') + 2).split(' ')[column]);
  }
}
