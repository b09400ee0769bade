import type { MessageInitShape } from '@bufbuild/protobuf';
import type { UsageSchema } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import type { Row } from '../workloads/cgroups/cgroup.js';
import type { SeriesWriter } from './series-writer.js';

export interface Metric {
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
}

export const counter = (name: string, help: string): Metric => ({ name, type: 'counter', help });
export const gauge = (name: string, help: string): Metric => ({ name, type: 'gauge', help });
export const histogram = (name: string, help: string): Metric => ({ name, type: 'histogram', help });

/** A metric and its series, in parts, so that writing can pause between any two while a slow client catches up. */
export interface Family {
  readonly metric: Metric;
  readonly parts: number;
  write(part: number, out: SeriesWriter): void;
}

/** `items` must not change afterwards. */
export function family<Item>(
  metric: Metric,
  items: readonly Item[],
  write: (item: Item, out: SeriesWriter) => void,
): Family {
  return { metric, parts: items.length, write: (part, out) => write(items[part] as Item, out) };
}

export type UsageFields = Omit<MessageInitShape<typeof UsageSchema>, '$typeName'>;

/** What a group of metrics said at one moment. */
export interface Reading {
  readonly families: Family[];
  /** In place of those, for a group whose series depend on what this client has had before. */
  familiesFor?(scraper: string): Family[];
  /** Says that the client has taken all of those. */
  deliveredTo?(scraper: string): void;
  /** The same figures, for the API. */
  usage?(row: Row): UsageFields;
}

export interface Collector {
  /** As `collect[]` takes it. */
  readonly group: string;
  /** It has nothing for the API, which does not read it. */
  readonly isOnlyScraped?: boolean;
  read(): Reading | Promise<Reading>;
}
