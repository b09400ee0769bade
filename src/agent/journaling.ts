// Joins the journal to the agent. It is loaded only with --journal-dir.
import type { Log } from '../common/log.js';
import type { EventStream } from '../events/stream.js';
import type { JournalConfig } from '../journal/flags.js';
import { Journal } from '../journal/journal.js';
import { readSettings } from '../journal/settings.js';

interface Source {
  stream: EventStream;
  /** In place of the stream's own. */
  announce?(): void;
}

/** Reads the keys, so that a wrong one stops the agent before it has loaded anything. Throws UsageError. */
export async function prepare(
  dir: string,
  config: JournalConfig,
): Promise<(source: Source, node: string, log: Log) => Journal> {
  const settings = await readSettings(dir, config);
  return (source, node, log) => new Journal(settings, source.stream, node, log, source.announce?.bind(source));
}
