import { type Collector, counter, type Family, family, gauge, type Metric } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import type { Journal } from './journal.js';

/** Absent when the value is. */
function one(metric: Metric, value: number | undefined, scale = 1): Family {
  return family(metric, value === undefined ? [] : [value / scale], (item, out) => out.plain(item, labelSet({})));
}

export function journalMetrics(journal: Journal): Collector {
  const families = (): Family[] => [
    one(gauge('cgwatch_journal_up', "0 while the journal's disk fails or stalls."), Number(!journal.problem)),
    one(counter('cgwatch_journal_events_total', 'Events synced to the journal.'), journal.written),
    one(counter('cgwatch_journal_events_lost_total', 'Events that the journal could not store.'), journal.lost),
    family(
      counter('cgwatch_journal_errors_total', 'Writes that failed, and reads that failed or found damage.'),
      journal.errors.entries(),
      ([operation, count], out) => out.plain(count, labelSet({ operation })),
    ),
    one(counter('cgwatch_journal_torn_bytes_total', 'Bytes of unfinished writes that were found.'), journal.tornBytes),
    one(gauge('cgwatch_journal_bytes', "The size of the journal's files."), journal.catalogue.bytes),
    one(gauge('cgwatch_journal_queue_bytes', 'Events in memory that are not synced yet.'), journal.queue.bytes),
    one(
      gauge('cgwatch_journal_oldest_timestamp_seconds', "When the journal's oldest event happened."),
      journal.catalogue.oldestMs,
      1000,
    ),
    one(
      gauge('cgwatch_journal_synced_timestamp_seconds', 'When the journal last synced, or had nothing to sync.'),
      journal.syncedMs,
      1000,
    ),
  ];
  return { group: 'agent', read: () => ({ families: families() }) };
}
