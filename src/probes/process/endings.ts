import { SignalEffect } from '../../api/generated/cgwatch/v1/events_pb.js';
import { optionalBigInt } from '../../common/optional.js';
import type { Payload } from '../../events/event.js';
import type { Layouts } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Decoder, Needs } from '../../probing/probe.js';
import type { Cgroup } from '../../workloads/cgroups/cgroup.js';
import { byNumber, SenderReader } from './senders.js';

type Context = Needs<'processes' | 'tracker' | 'boot' | 'pageSize'>;
type Exit = Extract<Payload, { case: 'exit' }>['value'];

function exitDecoder(
  layouts: Layouts,
  { processes }: Context,
  add?: (record: RecordView, exit: Exit) => void,
): Decoder {
  const at = layouts.struct('exit_record', { wait_status: 'u32' });
  return (record, { process, timeNs }) => {
    if (process) processes.noteExit(process);
    const status = record.u32(at.wait_status);
    const value = {
      code: (status >> 8) & 0xff,
      signal: status & 0x7f,
      coreDumped: (status & 0x80) !== 0,
      durationSeconds: (timeNs - (process?.startNs ?? timeNs)) / 1e9,
    };
    add?.(record, value);
    return { case: 'exit', value };
  };
}

function signalDecoder(layouts: Layouts, context: Context, strangers: Map<number, Cgroup>): Decoder {
  const at = layouts.struct('signal_record', {
    sender: 'bytes',
    effect: 'u32',
    signal: 'u16',
    marks: 'u16',
    executable_size: 'u16',
    cgroup_path_size: 'u16',
    text: 'bytes',
  });
  const effects = byNumber<SignalEffect>(layouts, 'signal_effect', 'EFFECT_', SignalEffect);
  const senders = new SenderReader(layouts, at.sender, context, strangers);
  return (record) => {
    const size = record.u16(at.executable_size);
    const sender = senders.read(record, {
      executable: record.raw(at.text, size),
      cgroupPath: record.raw(at.text, record.u16(at.cgroup_path_size), size),
      marks: record.u16(at.marks),
    });
    const value = { signal: record.u16(at.signal), effect: effects.get(record.u32(at.effect)), sender };
    return { case: 'signal', value };
  };
}

/** The decoders of exits and signals. */
export function endingDecoders(layouts: Layouts, context: Context): Record<string, Decoder> {
  if (!layouts.has('exit_record', 'killer')) return { RECORD_EXIT: exitDecoder(layouts, context) };
  const at = layouts.struct('exit_record', { cpu_ns: 'u64', peak_pages: 'u64', killer: 'bytes' });
  const strangers = new Map<number, Cgroup>();
  const killers = new SenderReader(layouts, at.killer, context, strangers);
  return {
    RECORD_SIGNAL: signalDecoder(layouts, context, strangers),
    RECORD_EXIT: exitDecoder(layouts, context, (record, exit) => {
      const cpuNs = record.u64(at.cpu_ns);
      exit.cpuSeconds = Number.isNaN(cpuNs) ? undefined : cpuNs / 1e9;
      // A kernel thread has no memory, and a brief process's may all be on the CPUs' own counts.
      exit.peakMemoryBytes = optionalBigInt(context.pageSize * record.u64(at.peak_pages) || Number.NaN);
      exit.killedBy = record.size > at.killer ? killers.read(record) : undefined;
    }),
  };
}
