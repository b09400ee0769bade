import { formatAddress } from '../common/address.js';
import type { Certificates } from '../common/certificates.js';
import { Unsupported } from '../common/errors.js';
import { listen } from '../common/listen.js';
import { createLog, isReadOnTerminal, type Log } from '../common/log.js';
import type { CustomProbes } from '../custom/probe-set.js';
import type { Exports } from '../export/exports.js';
import { mentionsOtlp } from '../export/flags.js';
import { GrpcListeners } from '../grpc/listeners.js';
import type { ServiceSources } from '../grpc/service.js';
import { wantsHashes } from '../hashing/flags.js';
import { HttpServer, type Page } from '../http/server.js';
import type { Catalogue } from '../journal/catalogue.js';
import { unmapCleanPages } from '../kernel/clean-pages.js';
import type { Registry } from '../metrics/registry.js';
import { checkRunConfig, type RunConfig } from './config.js';
import { startCustomProbes } from './custom.js';
import { settleEngine } from './engine.js';
import { Observer } from './observer.js';
import { createRegistry, serviceSources } from './offers.js';
import type { Pinning } from './pinning.js';
import { Pipeline } from './pipeline.js';
import { reportShortfalls } from './shortfalls.js';

async function loadCertificates(
  cert: string | undefined,
  key: string | undefined,
  ca?: string,
): Promise<Certificates | undefined> {
  return cert && key ? new (await import('../common/certificates.js')).Certificates({ cert, key, ca }) : undefined;
}

async function openPins(observer: Observer, config: RunConfig, log: Log): Promise<Pinning | undefined> {
  if (config.pinDir === undefined || observer.bpf instanceof Unsupported) return undefined;
  return new (await import('./pinning.js')).Pinning(observer, observer.bpf, config, config.pinDir, log);
}

async function prepareExports(config: RunConfig, log: Log): Promise<Exports | undefined> {
  if (config.exportFile === undefined && !mentionsOtlp(config, process.env)) return undefined;
  return (await import('../export/exports.js')).Exports.prepare(config, process.env, log);
}

/** The time of the newest event that other runs have stored since this one's last. */
function interlude({ segments }: Catalogue, run: string): number | undefined {
  const filled = segments.filter(({ span }) => span.count > 0);
  return filled.at(-1)?.run === run ? undefined : filled.at(-1)?.span.newestMs;
}

/** Gives back the memory that only the start has needed. */
function shedStart({ bpf }: Observer): void {
  const loader = bpf instanceof Unsupported ? undefined : bpf;
  loader?.shed();
  settleEngine();
  loader?.allocator.trim();
  unmapCleanPages();
}

/** Runs the agent until SIGTERM or SIGINT. */
export async function run(config: RunConfig): Promise<void> {
  checkRunConfig(config);
  const stopSignal = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const log = createLog(config.logLevel);
  const metricsTls = await loadCertificates(config.metricsTlsCert, config.metricsTlsKey);
  const grpcTls = await loadCertificates(config.grpcTlsCert, config.grpcTlsKey, config.grpcTlsClientCa);
  const journaling = config.journalDir && (await (await import('./journaling.js')).prepare(config.journalDir, config));
  const exporters = await prepareExports(config, log);
  unmapCleanPages();
  const observer = new Observer(config, log);
  if (wantsHashes(config)) observer.hasher = (await import('../hashing/hasher.js')).openHasher(config, observer, log);

  let registry: Registry | undefined;
  let provide: (sources: ServiceSources) => void = () => {};
  const unready = (): string | undefined =>
    registry ? (observer.tracker.hasScope(config.probes.length > 0) ? undefined : 'the scope was removed') : 'starting';
  const openPage = async (): Promise<Page> => (await import('./page.js')).openPage(observer, () => registry);
  const http = new HttpServer({ registry: () => registry, unready, openPage: config.ui ? openPage : undefined }, log);
  const sources = new Promise<ServiceSources>((resolve) => (provide = resolve));
  const grpc = new GrpcListeners(sources, config.maxClients, log);
  const pipeline = new Pipeline(observer, config, grpc, log, await openPins(observer, config, log));
  const journal = journaling ? journaling(pipeline, observer.name, log) : undefined;
  let custom: CustomProbes | undefined;
  try {
    await journal?.start(sources);
    const { layout } = observer.tracker.hierarchies;
    await exporters?.open({
      stream: pipeline.stream,
      journal,
      node: observer.name,
      layout,
      pinnedNote: (name) => pipeline.pinning?.noteAt(name),
    });
    const server = await http.create(metricsTls);
    const metricsAddress = await listen(server, config.metricsListen, '--metrics-listen');
    server.on('error', (error) => log.warn('cannot accept an HTTP connection', { reason: error.message }));
    const grpcAddresses = await grpc.listen(config.grpcListen, grpcTls);
    pipeline.start();
    reportShortfalls(observer, config, log);
    custom = await startCustomProbes(observer, log);
    if (config.strict) custom?.requireAll();
    // Until then scrapes are refused, and events stay in the ring.
    const signal = await Promise.race([stopSignal, observer.namer.firstAnswers()]);
    if (signal) return log.info('stopping', { signal });

    const certificates = Object.entries({ metrics: metricsTls, grpc: grpcTls }).flatMap(
      ([name, files]): [string, Certificates][] => (files ? [[name, files]] : []),
    );
    const parts = { observer, pipeline, http, grpc, certificates, journal, exporters, custom };
    const complete = createRegistry(parts, config, log);
    const toldUntilMs = journal && interlude(journal.catalogue, pipeline.stream.run);
    if (toldUntilMs) pipeline.pinning?.passOver(toldUntilMs);
    await pipeline.flow();
    exporters?.run();
    custom?.follow();
    registry = complete;
    provide(serviceSources(parts, registry, config, log));
    shedStart(observer);
    log.info('ready', {
      metrics: formatAddress(metricsAddress),
      grpc: grpcAddresses.map(formatAddress),
      scope: config.scope,
      cgroups: observer.table.liveCount,
    });
    if (isReadOnTerminal(config.logLevel, 'info')) {
      const origin = `${metricsTls ? 'https' : 'http'}://${formatAddress(metricsAddress)}`;
      const urls = { metrics: `${origin}/metrics`, page: config.ui ? `${origin}/ui/` : undefined };
      await (await import('./summary.js')).printSummary(observer, urls, grpcAddresses.map(formatAddress));
    }
    log.info('stopping', { signal: await stopSignal });
  } finally {
    pipeline.stop();
    observer.hasher?.close();
    await Promise.all([journal?.close(), exporters?.close(), grpc.close(), custom?.close()]);
    if (observer.hasher?.isReading) (await import('./letting-go.js')).exitDespiteReaders();
  }
}
