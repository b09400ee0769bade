import type { MessageInitShape } from '@bufbuild/protobuf';
import { type SenderSchema, SignalSource } from '../../api/generated/cgwatch/v1/events_pb.js';
import { processMessage } from '../../events/process-encoder.js';
import type { Layouts, Offsets } from '../../kernel/layout.js';
import type { RecordView } from '../../kernel/record.js';
import type { Needs } from '../../probing/probe.js';
import { Cgroup, Row } from '../../workloads/cgroups/cgroup.js';
import { ProcessDecoder } from '../../workloads/processes/records.js';
import { rawPathOf } from '../../workloads/processes/table.js';

const MOST_STRANGERS = 256;
const FIELDS = { process: 'bytes', cgroup_id: 'u64', source: 'u32' } as const;

type Context = Needs<'processes' | 'tracker' | 'boot'>;

/** What a signal's record says about its sender, and an exit's does not. */
export interface Introduction {
  executable: string;
  marks: number;
  /** Empty inside the scope. */
  cgroupPath: string;
}

/** The API's members of an enum, by the numbers that a BPF object gives those of the same names. */
export function byNumber<Member>(layouts: Layouts, name: string, prefix: string, members: Record<string, unknown>) {
  return new Map(layouts.constants(name, prefix).map(([key, value]) => [value, members[key.toUpperCase()] as Member]));
}

/** Reads the sender in one field of a record. */
export class SenderReader {
  private readonly at: Offsets<typeof FIELDS>;
  private readonly processDecoder: ProcessDecoder;
  private readonly sources: Map<number, SignalSource>;

  constructor(
    layouts: Layouts,
    start: number,
    private readonly context: Context,
    /** The cgroups outside the scope that have sent signals. Readers share them. */
    private readonly strangers: Map<number, Cgroup>,
  ) {
    this.at = layouts.struct('sender', FIELDS, start);
    this.processDecoder = new ProcessDecoder(layouts, this.at.process);
    this.sources = byNumber(layouts, 'signal_source', 'SOURCE_', SignalSource);
  }

  read(record: RecordView, introduction?: Introduction): MessageInitShape<typeof SenderSchema> {
    const { processes, boot } = this.context;
    const source = this.sources.get(record.u32(this.at.source));
    const process = this.processDecoder.decode(record);
    if (!process) return { source };
    if (introduction?.executable) processes.meet(process, introduction.executable, introduction.marks);
    processes.describe(process);
    const id = record.u64(this.at.cgroup_id) || 0;
    const cgroup = this.cgroupOf(id, introduction);
    return {
      source,
      process: processMessage(boot, process),
      // The event may wait, and the names arrive meanwhile.
      get workload() {
        return cgroup?.workload ?? { cgroupId: BigInt(id) };
      },
    };
  }

  private cgroupOf(id: number, introduction: Introduction | undefined): Cgroup | undefined {
    const { strangers, context } = this;
    if (!introduction) return context.tracker.table.get(id) ?? strangers.get(id);
    if (introduction.cgroupPath === '') return context.tracker.resolve(id);
    const stranger = new Cgroup(id, rawPathOf(introduction.cgroupPath) || '/', undefined, (path) => new Row(path));
    strangers.delete(id);
    strangers.set(id, stranger);
    if (strangers.size > MOST_STRANGERS) strangers.delete(strangers.keys().next().value ?? id);
    return stranger;
  }
}
