import { fromBinary } from '@bufbuild/protobuf';
import type { Workload } from '../../api/generated/cgwatch/v1/cgroups_pb.js';
import { EventSchema } from '../../api/generated/cgwatch/v1/events_pb.js';
import { WireReader } from '../../api/wire-reader.js';
import { packageVersion } from '../../common/package.js';
import { AttributeWriter, type Plans, planOf } from './attributes.js';
import { attributeName, WORKLOAD_RULES, workloadAttributes } from './conventions.js';
import { RESOURCE, RESOURCE_LOGS } from './tags.js';

const MOST_RESOURCES = 1024;
const LARGEST_REMEMBERED = 8192;

/** A workload on a node. */
export interface Resource {
  /** The field `resource` of a ResourceLogs. */
  bytes: Buffer;
  node: string;
  workload: Workload | undefined;
}

/** Turns the node and workload fields of events into resources, and remembers the latest. */
export class Resources {
  private readonly known = new Map<string, Resource>();
  private last: { wire: Buffer; resource: Resource } | undefined;
  private readonly writer = new AttributeWriter(1024);
  private readonly given: Record<string, string>;
  private readonly plans: Plans;

  /** An attribute that is given takes the place of the event's own. */
  constructor(given: Record<string, string>) {
    this.given = { 'service.name': 'cgwatch', 'service.version': packageVersion(), ...given };
    this.plans = planOf([EventSchema.field.node, EventSchema.field.workload], '', (path) => {
      const name = attributeName(path, false);
      return WORKLOAD_RULES.includes(path) || Object.hasOwn(given, name) ? undefined : name;
    });
  }

  /** Takes the range of an event that has those two fields. The same bytes usually give the same object. */
  at(bytes: Buffer, start: number, end: number): Resource {
    if (this.last?.wire.compare(bytes, start, end) === 0) return this.last.resource;
    const key = bytes.toString('latin1', start, end);
    const wire = Buffer.from(key, 'latin1');
    const resource = this.known.get(key) ?? this.make(wire);
    if (this.known.size >= MOST_RESOURCES) this.known.clear();
    if (key.length <= LARGEST_REMEMBERED) this.known.set(key, resource);
    this.last = { wire, resource };
    return resource;
  }

  private make(wire: Buffer): Resource {
    const { writer } = this;
    const { node, workload } = fromBinary(EventSchema, wire);
    writer.size = 0;
    const start = writer.open(RESOURCE_LOGS.resource);
    writer.attributes(RESOURCE.attributes, { ...(workload && workloadAttributes(node, workload)), ...this.given });
    writer.fields(RESOURCE.attributes, new WireReader(wire), wire.length, this.plans);
    writer.close(start);
    const bytes = Buffer.allocUnsafeSlow(writer.size);
    writer.buffer.copy(bytes);
    return { bytes, node, workload };
  }
}
