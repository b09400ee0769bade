import { unescape as percentDecoded } from 'node:querystring';
import { UsageError } from '../../common/errors.js';
import { boolean, duration, integer, oneOf, quoting } from '../../common/flags.js';
import { cleaned } from '../../common/typed.js';
import { type ExportConfig, OTLP_COMPRESSIONS, OTLP_PROTOCOLS } from '../flags.js';
import type { CredentialFiles } from './credentials.js';
import { type Headers, pairsOf, parseHeaders } from './headers.js';
import type { RequestLimits } from './requests.js';

const LONGEST_WAIT_MS = 3_600_000;
const LOGS_PATH = '/v1/logs';

type Protocol = (typeof OTLP_PROTOCOLS)[number];

export interface OtlpSettings {
  /** Without a user and a password, which are in the headers. */
  url: URL;
  protocol: Protocol;
  headers: Headers;
  files: CredentialFiles;
  gzips: boolean;
  timeoutMs: number;
  delayMs: number;
  limits: RequestLimits;
  attributes: Record<string, string>;
}

/** Names the flag or variable in the message of a UsageError. */
function named<Value>(source: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`${source} ${error.message}`) : error;
  }
}

/** OpenTelemetry's variables. One that is empty is not set. */
class Variables {
  constructor(private readonly environment: NodeJS.ProcessEnv) {}

  get<Value>(name: string, parse: (text: string) => Value): Value | undefined {
    const text = cleaned(this.environment[name] ?? this.environment[`\ufeff${name}`] ?? '');
    return text === '' ? undefined : named(name, () => parse(text));
  }

  /** The one for logs, else the one for all signals. */
  exporter<Value>(name: string, parse: (text: string) => Value): Value | undefined {
    return this.get(`OTEL_EXPORTER_OTLP_LOGS_${name}`, parse) ?? this.get(`OTEL_EXPORTER_OTLP_${name}`, parse);
  }
}

const choice = <const Choice extends string>(choices: readonly Choice[]): ((text: string) => Choice) =>
  quoting((text) => oneOf(choices)(text.toLowerCase()));

/** The specification has milliseconds, but people also write 10s. */
const milliseconds = quoting((text) => (/^\d+$/.test(text) ? Number(text) : duration(text)));

/** A URL can hold a password or a token, so no error shows it. */
function parseEndpoint(text: string, protocol: Protocol, isInsecure: boolean, isBase: boolean): URL {
  const hasScheme = /^[a-z][\w+.-]*:\/\//i.test(text);
  if (!hasScheme && protocol !== 'grpc') throw new UsageError('must start with http:// or https://');
  const whole = hasScheme ? text : `${isInsecure ? 'http' : 'https'}://${text}`;
  const url = URL.canParse(whole) && !/\s/.test(whole) ? new URL(whole) : undefined;
  if (!url || /[,;$()]/.test(url.host)) throw new UsageError('is not one URL such as http://collector:4318');
  if (!/^https?:$/.test(url.protocol)) throw new UsageError('must start with http:// or https://');
  if (protocol === 'grpc' && !['/', LOGS_PATH].includes(url.pathname))
    throw new UsageError('has a path, which gRPC cannot use');
  if (protocol === 'grpc') url.pathname = '/';
  else if (isBase) url.pathname = url.pathname.replace(/\/*(\/v1\/logs\/*)?$/, LOGS_PATH);
  return url;
}

function endpointOf(config: ExportConfig, variables: Variables, protocol: Protocol): URL | undefined {
  const isInsecure = variables.exporter('INSECURE', quoting(boolean)) ?? false;
  const parser = (isBase: boolean) => (text: string) => parseEndpoint(text, protocol, isInsecure, isBase);
  const typed = config.otlpEndpoint.at(-1);
  if (typed !== undefined) return named('--otlp-endpoint', () => parser(true)(cleaned(typed)));
  return (
    variables.get('OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', parser(false)) ??
    variables.get('OTEL_EXPORTER_OTLP_ENDPOINT', parser(true))
  );
}

/** Takes the user and the password out of the URL. */
function takeLogin(url: URL): Headers {
  if (url.username === '' && url.password === '') return {};
  const login = Buffer.from(`${percentDecoded(url.username)}:${percentDecoded(url.password)}`);
  url.username = url.password = '';
  return { authorization: `Basic ${login.toString('base64')}` };
}

function filesOf(config: ExportConfig, variables: Variables, url: URL): CredentialFiles {
  const cert = config.otlpCert ?? variables.exporter('CLIENT_CERTIFICATE', String);
  const key = config.otlpKey ?? variables.exporter('CLIENT_KEY', String);
  const ca = config.otlpCa ?? variables.exporter('CERTIFICATE', String);
  if ((cert === undefined) !== (key === undefined))
    throw new UsageError('--otlp-cert and --otlp-key, or their OTEL_ variables, need each other');
  if ((ca ?? cert) !== undefined && url.protocol === 'http:')
    throw new UsageError('there are TLS files for OTLP, but its endpoint is not https://');
  return { ca, cert, key, headers: config.otlpHeadersFile };
}

function attributesOf(config: ExportConfig, variables: Variables): Record<string, string> {
  const service = variables.get('OTEL_SERVICE_NAME', (name) => [['service.name', name]]);
  return Object.fromEntries([
    ...(variables.get('OTEL_RESOURCE_ATTRIBUTES', pairsOf) ?? []),
    ...(service ?? []),
    ...named('--otlp-attribute', () => config.otlpAttribute.flatMap(pairsOf)),
  ]);
}

function within(ms: number, what: string): number {
  if (ms > LONGEST_WAIT_MS) throw new UsageError(`the ${what} for OTLP may be at most 1h`);
  return ms;
}

/** A flag wins over OpenTelemetry's variables. Returns the reason instead if they leave OTLP off. Throws UsageError. */
export function readOtlpSettings(config: ExportConfig, environment: NodeJS.ProcessEnv): OtlpSettings | string {
  const variables = new Variables(environment);
  if (config.otlpEndpoint.length === 0) {
    if (variables.get('OTEL_SDK_DISABLED', (text) => /^true$/i.test(text))) return 'OTEL_SDK_DISABLED is true';
    if (variables.get('OTEL_LOGS_EXPORTER', (text) => !/\botlp\b/i.test(text))) return 'OTEL_LOGS_EXPORTER lacks otlp';
  }
  const protocol = config.otlpProtocol ?? variables.exporter('PROTOCOL', choice(OTLP_PROTOCOLS)) ?? 'http/protobuf';
  const url = endpointOf(config, variables, protocol);
  // The specification's default is a port on localhost, where any user could listen for every command line.
  if (!url) return 'no endpoint is set, and there is no default';
  const timeoutMs = config.otlpTimeout ?? variables.exporter('TIMEOUT', milliseconds) ?? 10_000;
  return {
    url,
    protocol,
    headers: {
      ...takeLogin(url),
      ...variables.exporter('HEADERS', parseHeaders),
      ...named('--otlp-header', () => parseHeaders(config.otlpHeader.map(cleaned).join('\n'))),
    },
    files: filesOf(config, variables, url),
    gzips: (config.otlpCompression ?? variables.exporter('COMPRESSION', choice(OTLP_COMPRESSIONS))) === 'gzip',
    // By the specification 0 is no limit.
    timeoutMs: within(timeoutMs, 'timeout') || LONGEST_WAIT_MS,
    delayMs: within(config.otlpDelay ?? variables.get('OTEL_BLRP_SCHEDULE_DELAY', milliseconds) ?? 1000, 'delay'),
    limits: {
      bytes: config.otlpRequestSize,
      records:
        variables.get('OTEL_BLRP_MAX_EXPORT_BATCH_SIZE', quoting(integer(1, 2 ** 31))) ?? Number.POSITIVE_INFINITY,
    },
    attributes: attributesOf(config, variables),
  };
}
