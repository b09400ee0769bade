import type { Offsets } from '../../kernel/layout.js';
import type { Loader } from '../../kernel/loader.js';
import type { BpfObject } from '../../kernel/object.js';
import { RecordView } from '../../kernel/record.js';
import { ARRIVAL_FIELDS, arrivalReader, ProcessDecoder } from './records.js';
import type { ProcessTable } from './table.js';

/** Fills a table with the processes already in the scope, through a task iterator: once when made, and on request. */
export class ProcessCensus {
  private readonly object: BpfObject;
  private readonly decoder: ProcessDecoder;
  private readonly learn: ReturnType<typeof arrivalReader>;
  private readonly at: Offsets<typeof ARRIVAL_FIELDS>;

  constructor(
    loader: Loader,
    private readonly table: ProcessTable,
  ) {
    const layouts = loader.layouts('task_walk');
    this.decoder = new ProcessDecoder(layouts);
    this.learn = arrivalReader(layouts, table);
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
      this.learn(record, this.decoder.decode(record));
      start += at.executable + size;
    }
  }
}
