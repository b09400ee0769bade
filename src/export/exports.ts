// Joins the exporters to the agent. It is loaded only when there is one, and loads only the sinks that are in use.
import { join, resolve } from 'node:path';
import { create } from '@bufbuild/protobuf';
import { type ExporterStatus, StreamEventsRequestSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { BadRequest, UsageError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { formatLastingCursor } from '../events/cursor.js';
import type { EventStream } from '../events/stream.js';
import type { Journal } from '../journal/journal.js';
import type { Note } from '../probing/probe.js';
import { CursorFile } from './cursor-file.js';
import { Exporter } from './exporter.js';
import { parseFilters } from './filters.js';
import { type ExportConfig, mentionsOtlp } from './flags.js';
import { PinnedPlace } from './pinned-place.js';
import type { PlaceKeeper } from './place.js';
import { exportMetrics, statusOf } from './report.js';
import type { Sink } from './sink.js';
import { chooseStart } from './start.js';

const STANDARD_OUTPUT = ['-', '/dev/stdout', '/dev/fd/1', '/proc/self/fd/1'];

export interface Destination {
  name: string;
  /** Of its flags. */
  prefix: string;
  sink: Sink;
  filters: ReturnType<typeof parseFilters>;
}

export interface Source {
  stream: EventStream;
  journal: Journal | undefined;
  node: string;
  /** That of the node's cgroups. */
  layout: string;
  /** Undefined without pins. */
  pinnedNote: (name: string) => Note<string> | undefined;
}

async function otlpDestination(config: ExportConfig, environment: NodeJS.ProcessEnv, log: Log): Promise<Destination[]> {
  if (!mentionsOtlp(config, environment)) return [];
  const settings = (await import('./otlp/settings.js')).readOtlpSettings(config, environment);
  if (typeof settings === 'string') {
    log.warn('OTLP is off', { reason: settings });
    return [];
  }
  const filters = parseFilters('--otlp', config.otlpInclude, config.otlpExclude);
  const sink = await (await import('./otlp/otlp-sink.js')).OtlpSink.open(settings, log);
  return [{ name: 'otlp', prefix: '--otlp', sink, filters }];
}

async function fileDestination(config: ExportConfig, log: Log): Promise<Destination[]> {
  const { exportFile: path, exportFileSize: size, exportFileKeep: keep, exportFileMode: mode } = config;
  if (path === undefined) return [];
  if (path.endsWith('/')) throw new UsageError(`--export-file ${JSON.stringify(path)} is a folder; name a file in it`);
  if (path.startsWith('~'))
    throw new UsageError(`--export-file ${JSON.stringify(path)}: only a shell expands the ~, so give the whole path`);
  const prefix = '--export-file';
  const filters = parseFilters(prefix, config.exportFileInclude, config.exportFileExclude);
  const settings = { path: resolve(path), size, keep, mode, compresses: config.exportFileCompression === 'gzip' };
  const sink = STANDARD_OUTPUT.includes(path)
    ? new (await import('./file/stdout-sink.js')).StdoutSink()
    : new (await import('./file/file-sink.js')).FileSink(settings, log);
  return [{ name: 'file', prefix, sink, filters }];
}

function keeperOf(name: string, sink: Sink, { journal, pinnedNote }: Source, log: Log): PlaceKeeper | undefined {
  if (journal) {
    const { path, lane } = journal.folder;
    return new CursorFile(join(path, `export-${name}.cursor`), lane, () => sink.sync?.(), log);
  }
  const note = pinnedNote(`export-${name}`);
  return note && new PinnedPlace(note);
}

/** The agent's exporters. */
export class Exports {
  readonly metrics = exportMetrics(() => this.status());
  private readonly exporters: Exporter[] = [];
  private journal: Journal | undefined;

  constructor(
    private readonly destinations: Destination[],
    private readonly log: Log,
  ) {}

  /** Reads the settings, so that a wrong one stops the agent before it has loaded anything. Throws UsageError. */
  static async prepare(config: ExportConfig, environment: NodeJS.ProcessEnv, log: Log): Promise<Exports> {
    return new Exports(
      [...(await otlpDestination(config, environment, log)), ...(await fileDestination(config, log))],
      log,
    );
  }

  /** Finds and stores where each goes on. Call it once the journal has started, and before events flow. Throws UserError. */
  async open(source: Source): Promise<void> {
    this.journal = source.journal;
    for (const destination of this.destinations) this.exporters.push(await this.exporterTo(destination, source));
  }

  /** Like any client, they must hear of no event before pins can commit it. */
  run(): void {
    for (const exporter of this.exporters) exporter.run();
  }

  status(): ExporterStatus[] {
    return this.exporters.map((exporter) => statusOf(exporter, this.journal?.catalogue));
  }

  async close(): Promise<void> {
    await Promise.all(this.exporters.map((exporter) => exporter.close()));
  }

  private async exporterTo({ name, prefix, sink, filters }: Destination, source: Source): Promise<Exporter> {
    const { stream, journal, node, layout } = source;
    const { log } = this;
    const subscribe = (from: string): ReturnType<EventStream['subscribe']> =>
      stream.subscribe(create(StreamEventsRequestSchema, { ...filters, from, allRuns: true }), layout);
    try {
      subscribe('now');
    } catch (error) {
      throw error instanceof BadRequest
        ? new UsageError(`${prefix}-${error.message.replace(/\[\d+\]\./, ' ')}`)
        : error;
    }
    const keeper = keeperOf(name, sink, source, log);
    const start = chooseStart(stream, {
      stored: await keeper?.read(),
      written: await sink.recover?.(),
      journalIsNew: journal && !stream.isResumed && journal.catalogue.segments.every(({ run }) => run === stream.run),
    });
    const from = start.cursor ? formatLastingCursor(start.cursor) : 'oldest';
    const exporter = new Exporter({ name, node, stream, subscription: subscribe(from), sink, keeper, start, log });
    await keeper?.flushSoon();
    log.info('exporting', { exporter: name, target: sink.target, from });
    return exporter;
  }
}
