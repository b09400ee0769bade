import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { codeOf, messageOf } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { packageVersion } from '../../common/package.js';
import type { Outcome, Parcel, Sink } from '../sink.js';
import { Credentials, type Loaded } from './credentials.js';
import { quoteWithout } from './headers.js';
import { RequestEncoder } from './requests.js';
import type { OtlpSettings } from './settings.js';
import type { Connect, Transport } from './transport.js';

/** Records are so alike that the fastest level is nearly as good as any. */
const GZIP = { level: 1, chunkSize: 256 * 1024 };
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;

/** Adds what usually causes it. */
function explained(error: unknown, { protocol }: OtlpSettings): string {
  // A name with several addresses fails with an error for each, and no message of its own.
  const cause = error instanceof AggregateError ? error.errors[0] : error;
  const [code = '', message] = [codeOf(cause), messageOf(cause).trim()];
  if (/wrong version number|packet length too long/.test(message))
    return 'the receiver does not speak TLS; use http://';
  if (code.startsWith('HPE_') || (protocol === 'grpc' && code === 'ERR_HTTP2_ERROR'))
    return `${message}; the receiver may not speak ${protocol} on this port, or may want TLS`;
  return /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)/.test(code) ? `${message}; give its authority as --otlp-ca` : message;
}

/** Sends events as OTLP logs, one request at a time. */
export class OtlpSink implements Sink {
  readonly target: string;
  readonly delayMs: number;
  readonly longestBackoffMs = 10_000;
  readonly mayRefuse = true;
  private readonly encoder: RequestEncoder;
  private readonly credentials: Credentials;
  private readonly agent = `cgwatch/${packageVersion()}`;
  private connection: { transport: Transport; loaded: Loaded } | undefined;

  /** Throws UsageError. */
  constructor(
    private readonly settings: OtlpSettings,
    private readonly connect: Connect,
    log: Log,
  ) {
    const { url, protocol, files, attributes, limits } = settings;
    this.target = protocol === 'grpc' ? `${url.origin} (gRPC)` : url.origin + url.pathname;
    this.delayMs = settings.delayMs;
    this.encoder = new RequestEncoder(attributes, limits);
    this.credentials = new Credentials(files, log);
    if (url.protocol === 'http:' && !LOOPBACK.test(url.hostname))
      log.warn('events and headers go to the receiver without TLS', { target: this.target });
  }

  static async open(settings: OtlpSettings, log: Log): Promise<OtlpSink> {
    const { connect } = await (settings.protocol === 'grpc' ? import('./grpc.js') : import('./http.js'));
    return new OtlpSink(settings, connect, log);
  }

  encode(entries: Buffer): Parcel[] {
    return this.encoder.encode(entries, Date.now());
  }

  async send({ bytes }: Parcel): Promise<Outcome> {
    const { url, gzips, timeoutMs } = this.settings;
    const body = gzips ? await promisify(gzip)(bytes, GZIP) : bytes;
    const loaded = this.credentials.current;
    if (this.connection?.loaded !== loaded) this.close();
    this.connection ??= { transport: this.connect(url, loaded.tls), loaded };
    const given = { ...this.settings.headers, ...loaded.headers };
    const quote = quoteWithout([...Object.values(given), ...url.searchParams.values()]);
    const call = { body, isGzipped: gzips, headers: { 'user-agent': this.agent, ...given }, timeoutMs, quote };
    let timer: NodeJS.Timeout | undefined;
    const silence = new Promise<Outcome>((resolve) => {
      timer = setTimeout(resolve, timeoutMs, { is: 'failed', reason: `no answer within ${timeoutMs / 1000} s` });
    });
    const outcome = await Promise.race([this.connection.transport.call(call), silence]).catch(
      (error): Outcome => ({ is: 'failed', reason: explained(error, this.settings) }),
    );
    clearTimeout(timer);
    // The request may be half sent, and its bytes are about to be reused. A new connection may also find a better receiver.
    if (outcome.is !== 'taken') this.close();
    if (
      outcome.is !== 'refused' ||
      !outcome.reason.startsWith('HTTP 404') ||
      url.pathname.endsWith('/v1/logs') ||
      this.settings.protocol === 'grpc'
    )
      return outcome;
    return {
      ...outcome,
      reason: `${outcome.reason}; the endpoint for logs is used as it is, and usually ends in /v1/logs`,
    };
  }

  close(): void {
    this.connection?.transport.close();
    this.connection = undefined;
  }
}
