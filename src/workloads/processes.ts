import { textOf } from '../common/text.js';

/** A process as one record describes it. */
export interface Process {
  pid: number;
  tid: number;
  ppid: number;
  namespacePid: number;
  uid: number;
  gid: number;
  startNs: number;
  parentStartNs: number;
  execId: number;
  comm: string;
  executable: string;
}

type Program = Pick<Process, 'startNs' | 'execId' | 'executable'>;

const MOST_PROCESSES = 131_072;
/** Sockets close after their process's exit is reported, so the last few are remembered. */
const REMEMBERED_EXITS = 1024;
const MOST_CACHED_PATHS = 1024;

/**
 * Remembers which executable each process runs; records carry everything else. An entry answers only for the very
 * start time and exec count it was made with, so a lost event or a reused PID gives no answer rather than a wrong one.
 */
export class ProcessTable {
  private programs = new Map<number, Program>();
  private readonly exits: { pid: number; program: Program }[] = [];
  private exitCount = 0;
  private readonly paths = new Map<string, string>();

  get size(): number {
    return this.programs.size;
  }

  /** Sets the process's executable from its form in a record, and remembers it. */
  learn(process: Process, rawExecutable: string): void {
    const { pid, startNs, execId } = process;
    process.executable = this.pathOf(rawExecutable);
    if (this.programs.size >= MOST_PROCESSES) this.programs = new Map([...this.programs].slice(MOST_PROCESSES / 4));
    this.programs.set(pid, { startNs, execId, executable: process.executable });
  }

  executableOf({ pid, startNs, execId }: Process): string {
    const program = this.programs.get(pid);
    return program?.startNs === startNs && program.execId === execId ? program.executable : '';
  }

  noteExit({ pid }: Process): void {
    const program = this.programs.get(pid);
    if (!program) return;
    const slot = this.exitCount++ % REMEMBERED_EXITS;
    const oldest = this.exits[slot];
    if (oldest && this.programs.get(oldest.pid) === oldest.program) this.programs.delete(oldest.pid);
    this.exits[slot] = { pid, program };
  }

  /** Forgets every process that has not just exited, ahead of a fresh listing. */
  forgetLive(): void {
    this.programs = new Map(this.exits.map(({ pid, program }) => [pid, program]));
  }

  private pathOf(raw: string): string {
    let path = this.paths.get(raw);
    if (path === undefined) {
      const names = raw.split('\0').filter((name) => name !== '' && name !== '/');
      path = names.length === 0 ? '' : textOf(`/${names.reverse().join('/')}`);
      if (this.paths.size >= MOST_CACHED_PATHS) this.paths.clear();
      this.paths.set(raw, path);
    }
    return path;
  }
}
