import type { Name } from '../../common/name.js';
import { textOf } from '../../common/text.js';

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
  comm: Name;
  executable: string;
  /** As of its last fork or exec; see marks.ts. */
  marks: number;
}

/** Tells one program that a process has run from every other. */
export type ProgramKey = Pick<Process, 'pid' | 'startNs' | 'execId'>;

export interface Program extends ProgramKey, Pick<Process, 'executable'> {
  /** An earlier release's notes have none. */
  marks?: number;
  /** Those that it made and that are still open. Their events name it, even when it has exited or run another. */
  connections: number;
}

const keyOf = ({ pid, startNs, execId }: ProgramKey): string => `${pid} ${startNs} ${execId}`;

const ifRunBy = ({ startNs, execId }: ProgramKey, program: Program | undefined): Program | undefined =>
  program?.startNs === startNs && program.execId === execId ? program : undefined;

const MOST_PROCESSES = 131_072;
/** Sockets close after their process's exit is reported, so the last few are remembered. */
const REMEMBERED_EXITS = 1024;
const MOST_OUTLIVED = 16_384;
const MOST_MET = 4096;
const MOST_CACHED_PATHS = 1024;

/** A path from its form in a record, which is its names, leaf first. It is empty for the root. */
export function rawPathOf(names: string): string {
  const parts = names.split('\0').filter((name) => name !== '' && name !== '/');
  return parts.length === 0 ? '' : `/${parts.reverse().join('/')}`;
}

/**
 * Remembers each process's executable and marks; records carry everything else. An entry answers only for the very
 * start time and exec count it was made with, so a lost event or a reused PID gives no answer rather than a wrong one.
 */
export class ProcessTable {
  private programs = new Map<number, Program>();
  private readonly exits: Program[] = [];
  /** Programs that have ended before their connections. */
  private outlived = new Map<string, Program>();
  /** What was known before the last listing. A process that it lacked may still have records in the ring. */
  private former: { programs: Map<number, Program>; untilExit: number } | undefined;
  /** Ancestors and senders of signals, of which no fork or exit may ever be reported. The most recent come last. */
  private readonly met = new Map<number, Program>();
  private exitCount = 0;
  private readonly paths = new Map<string, string>();

  get size(): number {
    return this.programs.size;
  }

  /** Sets the process's executable from its form in a record, and its marks, and remembers them. */
  learn(process: Process, rawExecutable: string, marks = 0): void {
    const { pid, startNs, execId } = process;
    process.executable = this.pathOf(rawExecutable);
    process.marks = marks;
    if (this.programs.size >= MOST_PROCESSES) this.programs = new Map([...this.programs].slice(MOST_PROCESSES / 4));
    this.retire(this.programs.get(pid));
    const { executable } = process;
    // A fresh listing finds again what it has just retired.
    const earlier = this.outlived.size > 0 ? this.outlived.get(keyOf(process)) : undefined;
    if (earlier) this.outlived.delete(keyOf(process));
    this.programs.set(pid, { pid, startNs, execId, executable, marks, connections: earlier?.connections ?? 0 });
  }

  /** Remembers for a while a process that another's record has described. */
  meet({ pid, startNs, execId }: ProgramKey, rawExecutable: string, marks: number): void {
    const { met } = this;
    met.delete(pid);
    met.set(pid, { pid, startNs, execId, executable: this.pathOf(rawExecutable), marks, connections: 0 });
    if (met.size > MOST_MET) met.delete(met.keys().next().value ?? pid);
  }

  executableOf(process: ProgramKey): string {
    return this.find(process)?.executable ?? '';
  }

  /** Sets the process's executable and marks, if they are known. */
  describe(process: Process): void {
    const program = this.find(process);
    process.executable = program?.executable ?? '';
    process.marks = program?.marks ?? 0;
  }

  noteConnect(process: Process): void {
    const program = this.find(process);
    if (program) program.connections++;
  }

  /** Sets the process's executable, since it may be forgotten with its last connection. */
  noteClose(process: Process): void {
    const program = this.find(process);
    if (!program) return;
    process.executable = program.executable;
    process.marks = program.marks ?? 0;
    program.connections = Math.max(0, program.connections - 1);
    if (program.connections === 0 && this.outlived.size > 0) this.outlived.delete(keyOf(program));
  }

  noteExit({ pid }: Process): void {
    const program = this.programs.get(pid);
    if (!program) return;
    if (this.exitCount === this.former?.untilExit) this.former = undefined;
    const slot = this.exitCount++ % REMEMBERED_EXITS;
    const oldest = this.exits[slot];
    if (oldest && this.programs.get(oldest.pid) === oldest) {
      this.programs.delete(oldest.pid);
      this.retire(oldest);
    }
    this.exits[slot] = program;
  }

  /** Sets aside every process that has not just exited, ahead of a fresh listing. */
  forgetLive(): void {
    for (const program of this.programs.values()) this.retire(program);
    this.former = { programs: this.programs, untilExit: this.exitCount + REMEMBERED_EXITS };
    this.programs = new Map(this.exits.map((program) => [program.pid, program]));
  }

  /** All that it knows, in the order for `restore`. */
  save(): Program[] {
    const former = [...(this.former?.programs.values() ?? [])].filter(({ pid }) => !this.programs.has(pid));
    return [...this.outlived.values(), ...former, ...this.programs.values()];
  }

  /** Each takes the place of whatever is known of its PID. */
  restore(programs: readonly Program[]): void {
    for (const program of programs) {
      this.retire(this.programs.get(program.pid));
      this.programs.set(program.pid, program);
    }
  }

  /** As text. */
  pathOf(raw: string): string {
    let path = this.paths.get(raw);
    if (path === undefined) {
      path = textOf(rawPathOf(raw));
      if (this.paths.size >= MOST_CACHED_PATHS) this.paths.clear();
      this.paths.set(raw, path);
    }
    return path;
  }

  private find(process: ProgramKey): Program | undefined {
    return (
      ifRunBy(process, this.programs.get(process.pid)) ??
      (this.outlived.size > 0 ? this.outlived.get(keyOf(process)) : undefined) ??
      ifRunBy(process, this.former?.programs.get(process.pid)) ??
      ifRunBy(process, this.met.get(process.pid))
    );
  }

  private retire(program: Program | undefined): void {
    if (!program?.connections) return;
    if (this.outlived.size >= MOST_OUTLIVED) this.outlived = new Map([...this.outlived].slice(MOST_OUTLIVED / 4));
    this.outlived.set(keyOf(program), program);
  }
}
