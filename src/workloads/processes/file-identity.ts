import type { Layouts, Offset } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Process } from './table.js';

/** A file as the kernel knew it at some moment. */
export interface FileIdentity {
  /** The same for as long as the file exists. */
  file: string;
  /** The same until it changes. */
  version: string;
  device: number;
  size: number;
  /** Its change time, in seconds since 1970. */
  changedSeconds: number;
}

/** A file that a process began to run. */
export interface ExecutedFile extends FileIdentity {
  process: Process;
  /** By the boot clock. */
  timeNs: number;
  /** From the process's root, as a raw string. */
  path(): string;
  /** Other processes that may have the same root. */
  neighbours: number[];
}

/** Returns a function that reads the struct file_identity at an offset. */
export function identityReader(layouts: Layouts): (record: RecordView, start: number) => FileIdentity {
  const at = layouts.struct('file_identity', {
    volume: 'u64',
    inode: 'u64',
    generation: 'u64',
    device: 'u32',
    size: 'u64',
    changed_seconds: 'u64',
    changed_ns: 'u32',
  });
  return (record, start) => {
    // These can be beyond 2^53.
    const bytes = (offset: number): string => record.raw(offset as Offset<'bytes'>, 8, start);
    const device = record.u32(at.device, 0, start);
    const size = record.u64(at.size, start);
    const [seconds, ns] = [record.u64(at.changed_seconds, start), record.u32(at.changed_ns, 0, start)];
    const file = `${bytes(at.volume)}${bytes(at.inode)}${bytes(at.generation)}${device}`;
    return { file, version: `${file} ${size} ${seconds} ${ns}`, device, size, changedSeconds: seconds + ns / 1e9 };
  };
}
