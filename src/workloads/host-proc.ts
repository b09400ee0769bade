import { rawOf } from '../common/text.js';
import type { KernelFiles } from '../kernel/files.js';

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

/** The host's /proc. */
export class HostProc {
  /**
   * Whether its PIDs are the ones that cgroup.procs shows the agent. If not, a PID from there would name some other
   * process here, so nothing is looked up.
   */
  readonly sharesPids: boolean;
  /** Whether they are also the ones that BPF programs see. */
  readonly hasKernelPids: boolean;
  private readonly root: string;

  constructor(
    root: string,
    private readonly files: KernelFiles,
  ) {
    this.root = rawOf(root);
    const ownPids = this.namespacePids('self');
    this.sharesPids = ownPids.length === 1 && ownPids[0] === process.pid;
    this.hasKernelPids = this.namespaceInode(process.pid, 'pid') === INITIAL_PID_NAMESPACE;
  }

  read(name: string): string | undefined {
    return this.files.readText(`${this.root}/${name}`);
  }

  readOf(pid: number, name: string): string | undefined {
    return this.sharesPids ? this.read(`${pid}/${name}`) : undefined;
  }

  /** 0 when unknown. */
  namespaceInode(pid: number, type: NamespaceType): number {
    const link = this.sharesPids ? this.files.readLink(`${this.root}/${pid}/ns/${type}`) : undefined;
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
}
