// The exporters' flags. Every agent loads these, so this file imports nothing else of this folder.
import { UsageError } from '../common/errors.js';
import {
  duration,
  type Flag,
  type FlagValues,
  flag,
  flagName,
  integer,
  oneOf,
  optionalFlag,
  size,
  text,
} from '../common/flags.js';

export const OTLP_PROTOCOLS = ['http/protobuf', 'grpc'] as const;
export const OTLP_COMPRESSIONS = ['gzip', 'none'] as const;

/** Repeatable, and left as typed for the exporter to parse. So no error here can show a secret that is in it. */
function verbatim(argument: string, help: string): Flag<string[]> {
  return { argument, fallback: undefined, help, resolve: (texts) => [...texts] };
}

function parseMode(value: string): number {
  if (!/^0?6[04][04]$/.test(value)) throw new UsageError('expected 0600, 0640 or 0644');
  return Number.parseInt(value, 8);
}

const OTLP_FLAGS = {
  otlpEndpoint: verbatim('URL', 'Push events as OTLP logs to this receiver'),
  otlpProtocol: optionalFlag('NAME', oneOf(OTLP_PROTOCOLS), 'http/protobuf, which is the default, or grpc'),
  otlpHeader: verbatim('NAME=VALUE', 'Headers to send; all users can see a command line, so put secrets elsewhere'),
  otlpHeadersFile: optionalFlag('FILE', text, 'Headers to send, one a line; it is read again when it changes'),
  otlpCompression: optionalFlag('NAME', oneOf(OTLP_COMPRESSIONS), 'gzip, or none, which is the default'),
  otlpCa: optionalFlag('FILE', text, "The authority that signs the receiver's certificate, if not a public one"),
  otlpCert: optionalFlag('FILE', text, 'A certificate to show to the receiver'),
  otlpKey: optionalFlag('FILE', text, 'Its key'),
  otlpTimeout: optionalFlag('DURATION', duration, 'How long to wait for an answer, if not 10s'),
  otlpDelay: optionalFlag('DURATION', duration, 'How long a few events may wait for more, if not 1s'),
  otlpRequestSize: flag('SIZE', '1000KiB', size('16KiB', '4MiB'), 'The largest request, before compression'),
  otlpAttribute: verbatim('NAME=VALUE', 'Attributes to add to every resource'),
  otlpInclude: verbatim('FIELD=VALUE', 'Push only what those flags of cgwatch events would keep, as in kind=exec'),
  otlpExclude: verbatim('FIELD=VALUE', 'Push nothing that one of these matches'),
};

const FILE_FLAGS = {
  exportFile: optionalFlag('FILE', text, 'Append events as JSON lines to this file, or to standard output for -'),
  exportFileSize: flag('SIZE', '100MiB', size('16KiB', '256GiB'), 'Rotate the file before it passes this size'),
  exportFileKeep: flag('N', '5', integer(1, 10_000), 'How many rotated files to keep'),
  exportFileCompression: flag(
    'NAME',
    'none',
    oneOf(['gzip', 'none']),
    'Set to gzip for all rotated files but the last',
  ),
  exportFileMode: flag('MODE', '0600', parseMode, "Set to 0640 for a log shipper in the files' group"),
  exportFileInclude: verbatim('FIELD=VALUE', 'Write only what those flags of cgwatch events would keep'),
  exportFileExclude: verbatim('FIELD=VALUE', 'Write nothing that one of these matches'),
};

export const EXPORT_FLAGS = { ...OTLP_FLAGS, ...FILE_FLAGS };
export type ExportConfig = FlagValues<typeof EXPORT_FLAGS>;

const OTLP_SWITCHES = ['OTEL_EXPORTER_OTLP_ENDPOINT', 'OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', 'OTEL_LOGS_EXPORTER'];

/** Whether the flags or the variables speak of OTLP at all. */
export function mentionsOtlp(config: ExportConfig, environment: NodeJS.ProcessEnv): boolean {
  // An env file can leave a byte-order mark in a name.
  const isSet = (name: string): boolean => Boolean(environment[name] || environment[`\ufeff${name}`]);
  return config.otlpEndpoint.length > 0 || OTLP_SWITCHES.some(isSet);
}

/** Throws UsageError for the settings of an exporter that is not on. */
export function checkExportConfig(config: ExportConfig, environment: NodeJS.ProcessEnv): void {
  const refuseAny = (flags: Partial<typeof EXPORT_FLAGS>, needed: string): void => {
    const [changed] =
      Object.entries(flags).find(
        ([key, { resolve }]) => String(config[key as keyof ExportConfig]) !== String(resolve([])),
      ) ?? [];
    if (changed) throw new UsageError(`${flagName(changed)} needs ${needed}`);
  };
  if (!mentionsOtlp(config, environment)) refuseAny(OTLP_FLAGS, '--otlp-endpoint');
  if (config.exportFile === undefined) refuseAny(FILE_FLAGS, '--export-file');
}
