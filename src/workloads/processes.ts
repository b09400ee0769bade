import { textOf } from '../common/text.js';
import type { Layouts, Offsets } from '../kernel/layout.js';
import type { Loader } from '../kernel/loader.js';
import type { BpfObject } from '../kernel/object.js';
import { RecordView } from '../kernel/record.js';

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

const PROCESS_FIELDS = {
  start_ns: 'u64',
  parent_start_ns: 'u64',
  pid: 'u32',
  tid: 'u32',
  ppid: 'u32',
  namespace_pid: 'u32',
  uid: 'u32',
  gid: 'u32',
  exec_id: 'u64',
  comm: 'bytes',
} as const;
export const COMM_SIZE = 16;

/** Reads the process in a record's header. */
export class ProcessDecoder {
  private readonly at: Offsets<typeof PROCESS_FIELDS>;

  constructor(layouts: Layouts) {
    this.at = layouts.struct(
      'process_ref',
      PROCESS_FIELDS,
      layouts.struct('record_header', { process: 'bytes' }).process,
    );
  }

  decode(record: RecordView): Process | undefined {
    const { at } = this;
    const pid = record.u32(at.pid);
    if (pid === 0) return undefined;
    return {
      pid,
      tid: record.u32(at.tid),
      ppid: record.u32(at.ppid),
      namespacePid: record.u32(at.namespace_pid),
      uid: record.u32(at.uid),
      gid: record.u32(at.gid),
      startNs: record.u64(at.start_ns),
      parentStartNs: record.u64(at.parent_start_ns),
      execId: record.u64(at.exec_id),
      comm: record.text(at.comm, COMM_SIZE),
      executable: '',
    };
  }
}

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

const ARRIVAL_FIELDS = { executable_size: 'u16', executable: 'bytes' } as const;

/** Returns a function that reads the executable from an arrival_record. */
export function arrivalExecutable(layouts: Layouts): (record: RecordView) => string {
  const at = layouts.struct('arrival_record', ARRIVAL_FIELDS);
  return (record) => record.raw(at.executable, record.u16(at.executable_size));
}

/** Fills a table with the processes already in the scope, through a task iterator: once when made, and on request. */
export class ProcessCensus {
  private readonly object: BpfObject;
  private readonly decoder: ProcessDecoder;
  private readonly at: Offsets<typeof ARRIVAL_FIELDS>;

  constructor(
    loader: Loader,
    private readonly table: ProcessTable,
  ) {
    const layouts = loader.layouts('task_walk');
    this.decoder = new ProcessDecoder(layouts);
    this.at = layouts.struct('arrival_record', ARRIVAL_FIELDS);
    this.object = loader.load({ object: 'task_walk', hooks: ['walk_tasks'] });
    this.fill();
  }

  fill(): void {
    const { at, table } = this;
    const listing = this.object.iterate();
    const record = new RecordView(listing);
    table.forgetLive();
    for (let start = 0; start < listing.length; ) {
      const size = record.moveTo(start, listing.length - start).u16(at.executable_size);
      const process = this.decoder.decode(record);
      if (process) table.learn(process, record.raw(at.executable, size));
      start += at.executable + size;
    }
  }
}
