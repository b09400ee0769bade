import type { EventSink, Occurrence } from '../events/event.js';
import type { Layouts, Offsets } from '../kernel/layout.js';
import { MalformedRecord, type RecordView } from '../kernel/record.js';
import { ProcessDecoder } from '../workloads/processes/records.js';
import type { Decoder, ProbeContext } from './probe.js';

const HEADER_FIELDS = { kind: 'u32', time_ns: 'u64', cgroup_id: 'u64' } as const;

/** Gives each record to its probe's decoder, and adds the cgroup and the executable to what comes out. */
export class Dispatcher {
  private readonly at: Offsets<typeof HEADER_FIELDS>;
  private readonly processDecoder: ProcessDecoder;
  private readonly decoders: (Decoder | undefined)[] = [];

  constructor(
    layouts: Layouts,
    private readonly context: Pick<ProbeContext, 'tracker' | 'processes'>,
    private readonly sink: EventSink,
  ) {
    this.at = layouts.struct('record_header', HEADER_FIELDS);
    this.processDecoder = new ProcessDecoder(layouts);
  }

  register(layouts: Layouts, decoders: Record<string, Decoder>): void {
    for (const [name, decoder] of Object.entries(decoders))
      this.decoders[layouts.constant('record_kind', name)] = decoder;
  }

  /** Throws when the record is malformed. */
  dispatch(record: RecordView): void {
    const { at } = this;
    const decoder = this.decoders[record.u32(at.kind)];
    if (!decoder) throw new MalformedRecord(`no probe decodes records of kind ${record.u32(at.kind)}`);
    const process = this.processDecoder.decode(record);
    const occurrence: Occurrence = {
      timeNs: record.u64(at.time_ns) || 0,
      cgroupId: record.u64(at.cgroup_id) || 0,
      cgroup: undefined,
      process,
      complete: undefined,
      addition: undefined,
    };
    const payload = decoder(record, occurrence);
    if (!payload) return;
    occurrence.cgroup ??= this.context.tracker.resolve(occurrence.cgroupId);
    if (process?.executable === '') this.context.processes.describe(process);
    this.sink(occurrence, payload);
  }
}
