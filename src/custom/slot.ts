import { create } from '@bufbuild/protobuf';
import { type CustomProbeStatus, CustomProbeStatusSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import type { CustomProbe } from './probe.js';
import { PREFIX } from './series.js';

/** What has become of one name in the folder. */
export class Slot {
  probe: CustomProbe | undefined;
  /** Why it is not loaded, or why its maps could not be read. */
  failure: string | undefined;
  readonly warnings: string[] = [];

  constructor(
    readonly name: string,
    /** Of its files, if they could be read. */
    readonly digest = '',
  ) {}

  get errors(): string[] {
    return [this.failure, ...(this.probe?.programs.values() ?? [])].filter((error) => error !== undefined);
  }

  get status(): CustomProbeStatus {
    const { name, probe, errors, warnings } = this;
    const programs = [...(probe?.programs ?? [])];
    return create(CustomProbeStatusSchema, {
      name,
      loaded: probe !== undefined,
      hooks: programs.flatMap(([{ section }, error]) => (error ? [] : section)),
      metrics: probe?.metrics.map(({ parts }) => PREFIX + parts.config.name),
      errors,
      warnings,
    });
  }
}
