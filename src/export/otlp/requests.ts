import { ProtoWriter } from '../../api/proto-writer.js';
import { WireReader } from '../../api/wire-reader.js';
import { packageVersion } from '../../common/package.js';
import type { Parcel } from '../sink.js';
import { AttributeWriter } from './attributes.js';
import { RecordWriter } from './records.js';
import { type Resource, Resources } from './resources.js';
import { REQUEST, RESOURCE_LOGS, SCOPE, SCOPE_LOGS } from './tags.js';

/** The most that the tags and lengths of a ResourceLogs and its ScopeLogs take. */
const FRAMING = 10;

export interface RequestLimits {
  /** Only a request of one record can be larger. */
  bytes: number;
  records: number;
}

/** A resource's records, as the starts and ends of their runs in the writer. */
interface Group {
  bounds: number[];
  size: number;
}

function encodedScope(): Buffer {
  const writer = new ProtoWriter(64);
  const start = writer.open(SCOPE_LOGS.scope);
  writer.string(SCOPE.name, 'cgwatch');
  writer.string(SCOPE.version, packageVersion());
  writer.close(start);
  return writer.buffer.subarray(0, writer.size);
}

function varintSize(value: number): number {
  return value < 128 ? 1 : 1 + varintSize(value >>> 7);
}

/** Makes ExportLogsServiceRequests, each with one ResourceLogs for each workload in it. */
export class RequestEncoder {
  private readonly records: RecordWriter;
  private readonly out = new AttributeWriter(64 * 1024);
  private readonly scope = encodedScope();

  constructor(
    attributes: Record<string, string>,
    private readonly limits: RequestLimits,
  ) {
    this.records = new RecordWriter(new Resources(attributes));
  }

  /** The result is valid until the next call. Throws if an entry is malformed. */
  encode(entries: Buffer, nowMs: number): Parcel[] {
    const { records, out, limits } = this;
    const requests: [start: number, end: number, count: number][] = [];
    const groups = new Map<Resource, Group>();
    let [size, count] = [0, 0];
    const finish = (): void => {
      const start = out.size;
      for (const [resource, group] of groups) this.writeGroup(resource, group);
      requests.push([start, out.size, count]);
      groups.clear();
      size = count = 0;
    };
    records.size = out.size = 0;
    for (const reader = new WireReader(entries); reader.position < entries.length; count++) {
      const start = records.size;
      const resource = records.record(reader, nowMs);
      const length = records.size - start;
      const heading = resource.bytes.length + this.scope.length + FRAMING;
      const isFull = count >= limits.records || size + length + (groups.has(resource) ? 0 : heading) > limits.bytes;
      if (isFull && count > 0) finish();
      let group = groups.get(resource);
      if (!group) {
        group = { bounds: [], size: 0 };
        groups.set(resource, group);
        size += heading;
      }
      if (group.bounds.at(-1) === start) group.bounds[group.bounds.length - 1] = records.size;
      else group.bounds.push(start, records.size);
      group.size += length;
      size += length;
    }
    if (count > 0) finish();
    return requests.map(([start, end, held]) => ({ bytes: out.buffer.subarray(start, end), count: held }));
  }

  private writeGroup(resource: Resource, { bounds, size }: Group): void {
    const { out, scope } = this;
    const scoped = scope.length + size;
    out.number(REQUEST.resourceLogs, resource.bytes.length + 1 + varintSize(scoped) + scoped);
    out.bytes(resource.bytes);
    out.number(RESOURCE_LOGS.scopeLogs, scoped);
    out.bytes(scope);
    for (let index = 0; index < bounds.length; index += 2)
      out.copy(this.records.buffer, bounds[index] ?? 0, bounds[index + 1] ?? 0);
  }
}
