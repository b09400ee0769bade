import { closeSync, constants, openSync } from 'node:fs';
import { bytesOf } from '../common/text.js';
import type { Offsets } from '../kernel/layout.js';
import type { Loader } from '../kernel/loader.js';
import type { BpfMap } from '../kernel/map.js';
import type { BpfObject } from '../kernel/object.js';
import type { RecordView } from '../kernel/record.js';
import { runProgram } from '../kernel/test-run.js';
import { type FileIdentity, identityReader } from '../workloads/processes/file-identity.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import type { Process } from '../workloads/processes/table.js';

const FIELDS = { identity: 'bytes', start_ns: 'u64', exec_id: 'u64' } as const;
const FIRST_SLOT = Buffer.alloc(4);

/** Asks the kernel what the agent's descriptors are, in a way that cannot block. See open_files.bpf.c. */
export class OpenFiles {
  private readonly object: BpfObject;
  private readonly answer: BpfMap;
  private readonly at: Offsets<typeof FIELDS>;
  private readonly read: ReturnType<typeof identityReader>;

  /** Throws Unsupported. */
  constructor(
    private readonly loader: Loader,
    private readonly proc: HostProc,
  ) {
    const layouts = loader.layouts('open_files');
    this.at = layouts.struct('open_file', FIELDS);
    this.read = identityReader(layouts);
    this.object = loader.load({ object: 'open_files', hooks: ['identify_open'] });
    this.answer = loader.map('open_file');
  }

  identify(fd: number): FileIdentity | undefined {
    const answer = this.ask(fd);
    return answer && this.read(answer, this.at.identity);
  }

  /** Whether the process still runs the same program, whose file therefore cannot have been written. */
  stillRuns({ pid, startNs, execId }: Process): boolean {
    let folder: number;
    try {
      folder = openSync(bytesOf(this.proc.pathOf(String(pid))), constants.O_DIRECTORY);
    } catch {
      return false;
    }
    const answer = this.ask(folder);
    closeSync(folder);
    return answer?.u64(this.at.start_ns) === startNs && answer.u64(this.at.exec_id) === execId;
  }

  private ask(fd: number): RecordView | undefined {
    return runProgram(this.loader.libbpf, this.object, fd) ? this.answer.get(FIRST_SLOT) : undefined;
  }
}
