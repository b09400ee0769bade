import type { MessageInitShape } from '@bufbuild/protobuf';
import type { AncestorSchema } from '../../api/generated/cgwatch/v1/events_pb.js';
import { textOf } from '../../common/text.js';
import type { Occurrence, Payload } from '../../events/event.js';
import { processId } from '../../events/process-encoder.js';
import type { Layouts } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Decoder, Needs } from '../../probing/probe.js';
import { type ExecutedFile, identityReader } from '../../workloads/processes/file-identity.js';
import { NAMESPACE_FIELDS } from '../../workloads/processes/host-proc.js';
import { markBit } from '../../workloads/processes/marks.js';
import { namespaceSlots } from '../../workloads/processes/namespace-set.js';
import { type ProgramKey, rawPathOf } from '../../workloads/processes/table.js';

type Context = Needs<'processes' | 'boot' | 'hasher'>;
type Exec = Extract<Payload, { case: 'exec' }>['value'];
/** Reads on from `start`, which counts from the record's beginning. */
type Part<Result> = (record: RecordView, start: number) => Result;

const UNKNOWN_DIGEST = markBit('unknown_digest');
const TEXT_FIELDS = { executable_size: 'u16', filename_size: 'u16', args_size: 'u16', text: 'bytes' } as const;

/** ".." stays, since a link may lie before it. */
function absolute(path: string, cwd: string): string {
  const whole = path.startsWith('/') || cwd === '' ? path : `${cwd}/${path}`;
  return whole.replace(/\/(?:\.?\/)+/g, '/');
}

function ancestorReader(layouts: Layouts, { processes, boot }: Context): Part<Exec['ancestors']> {
  const count = layouts.field('exec_record', 'ancestor_count', 'u8');
  const at = layouts.struct('ancestor', {
    start_ns: 'u64',
    exec_id: 'u64',
    pid: 'u32',
    marks: 'u16',
    executable_size: 'u16',
    executable: 'bytes',
  });
  // The last exec's, from the parent up. The next mostly has the same.
  const known: { pid: number; startNs: number; id: string }[] = [];
  const idOf = (level: number, { pid, startNs }: ProgramKey): string => {
    let last = known[level];
    if (last?.pid !== pid || last.startNs !== startNs)
      last = known[level] = { pid, startNs, id: processId(boot, pid, startNs) };
    return last.id;
  };
  return (record, first) => {
    const ancestors: MessageInitShape<typeof AncestorSchema>[] = [];
    for (let left = record.u8(count), start = first; left > 0; left--) {
      const pid = record.u32(at.pid, 0, start);
      const program = { pid, startNs: record.u64(at.start_ns, start), execId: record.u64(at.exec_id, start) };
      const size = record.u16(at.executable_size, start);
      if (size > 0) processes.meet(program, record.raw(at.executable, size, start), record.u16(at.marks, start));
      ancestors.push({ id: idOf(ancestors.length, program), pid, executable: processes.executableOf(program) });
      start += at.executable + size;
    }
    return ancestors;
  };
}

/** Few processes differ in them, so it keeps the last text. */
function capabilityReader(layouts: Layouts): (record: RecordView) => string {
  const at = layouts.field('exec_record', 'capabilities', 'bytes');
  const hex = (half: number): string => half.toString(16).padStart(8, '0');
  let last = { low: -1, high: -1, text: '' };
  return (record) => {
    const [low, high] = [record.u32(at, 0), record.u32(at, 1)];
    if (low !== last.low || high !== last.high) last = { low, high, text: hex(high) + hex(low) };
    return last.text;
  };
}

function fileReader(layouts: Layouts): Part<Omit<ExecutedFile, 'process' | 'timeNs' | 'path'>> {
  const at = layouts.struct('exec_file', { identity: 'bytes', eldest_pid: 'u32', init_pid: 'u32' });
  const identity = identityReader(layouts);
  return (record, start) => ({
    ...identity(record, start + at.identity),
    neighbours: [record.u32(at.eldest_pid, 0, start), record.u32(at.init_pid, 0, start)],
  });
}

/** Adds where an exec came from, and what it ran. */
function originReader(layouts: Layouts, context: Context): (record: RecordView, of: Occurrence, exec: Exec) => void {
  const { processes, hasher } = context;
  const at = layouts.struct('exec_record', {
    ...TEXT_FIELDS,
    cwd_size: 'u16',
    file_size: 'u8',
    is_script: 'u8',
    ancestors_truncated: 'u8',
  });
  const [readAncestors, readFile] = [ancestorReader(layouts, context), fileReader(layouts)];
  const readCapabilities = capabilityReader(layouts);
  return (record, occurrence, exec) => {
    const { process, timeNs } = occurrence;
    const cwdStart = record.u16(at.executable_size) + record.u16(at.filename_size) + record.u16(at.args_size);
    const cwdSize = record.u16(at.cwd_size);
    const [fileStart, fileSize] = [at.text + cwdStart + cwdSize, record.u8(at.file_size)];
    exec.cwd = cwdSize === 0 ? '' : processes.pathOf(record.raw(at.text, cwdSize, cwdStart)) || '/';
    if (record.u8(at.is_script)) exec.script = absolute(exec.filename ?? '', exec.cwd);
    exec.capabilities = readCapabilities(record);
    exec.ancestors = readAncestors(record, fileStart + fileSize);
    exec.ancestorsTruncated = record.u8(at.ancestors_truncated) !== 0;
    if (!hasher || !process || fileSize === 0) return;

    const names = record.raw(at.text, record.u16(at.executable_size));
    const file = { ...readFile(record, fileStart), process, timeNs, path: () => rawPathOf(names) };
    file.neighbours.push(process.ppid);
    occurrence.addition = hasher.additionFor(file, occurrence.cgroupId, ({ sha256, failure, isUnknown }) => {
      exec.sha256 = sha256;
      exec.hashFailure = failure;
      if (isUnknown) process.marks |= UNKNOWN_DIGEST;
    });
  };
}

export function execDecoder(layouts: Layouts, context: Context): Decoder {
  const slots = namespaceSlots(layouts).map(({ type, index }) => ({ field: NAMESPACE_FIELDS[type], index }));
  const at = layouts.struct('exec_record', { ...TEXT_FIELDS, namespaces: 'bytes', args_truncated: 'u16' });
  const marks = layouts.has('exec_record', 'marks') ? layouts.field('exec_record', 'marks', 'u16') : undefined;
  const addOrigin = marks === undefined ? undefined : originReader(layouts, context);
  return (record, occurrence) => {
    const { process } = occurrence;
    const executableSize = record.u16(at.executable_size);
    const filenameSize = record.u16(at.filename_size);
    if (process) context.processes.learn(process, record.raw(at.text, executableSize), marks && record.u16(marks));
    const args = textOf(record.raw(at.text, record.u16(at.args_size), executableSize + filenameSize)).split('\0');
    // Each argument ends in a NUL, except one that was cut short.
    if (args.at(-1) === '') args.pop();
    const namespaces: Record<string, number> = {};
    for (const { field, index } of slots) namespaces[field] = record.u32(at.namespaces, index);
    const filename = textOf(record.raw(at.text, filenameSize, executableSize));
    const value = { filename, args, argsTruncated: record.u16(at.args_truncated) !== 0, namespaces };
    addOrigin?.(record, occurrence, value);
    return { case: 'exec', value };
  };
}
