import { type Address, DEFAULT_SOCKET, formatAddress, parseAddress, parseTcpAddress } from '../common/address.js';
import { UsageError } from '../common/errors.js';
import {
  boolean,
  cgroupPath,
  duration,
  type FlagValues,
  flag,
  flagName,
  integer,
  linesFlag,
  listFlag,
  oneOf,
  optionalFlag,
  size,
  switchFlag,
  text,
} from '../common/flags.js';
import { LOG_LEVELS } from '../common/log.js';
import { parsePattern } from '../common/pattern.js';
import { longDuration } from '../common/times.js';
import { CUSTOM_FLAGS, checkCustomConfig } from '../custom/flags.js';
import { checkExportConfig, EXPORT_FLAGS } from '../export/flags.js';
import { HASH_FLAGS, wantsHashes } from '../hashing/flags.js';
import { checkJournalConfig, JOURNAL_FLAGS } from '../journal/flags.js';
import { MOST_COPIES } from '../kernel/copies.js';
import { METRIC_FLAGS, parseLabelKey } from '../metrics/flags.js';
import { podLabelName } from '../metrics/labels.js';
import { cgroupAt } from '../workloads/cgroups/folders.js';
import { CONTROLLERS } from '../workloads/cgroups/hierarchies.js';
import { EXPECTANT_MS } from '../workloads/runtimes/namer.js';
import { PROBE_NAMES, parseVariant, probesFlag } from './probe-flags.js';

function parseRingSize(value: string): number {
  const bytes = size('64KiB', '1GiB')(value);
  if ((bytes & (bytes - 1)) !== 0) throw new UsageError('expected a power of two, such as 64KiB or 8MiB');
  return bytes;
}

function parseCopies(value: string): number | 'auto' {
  return value === 'auto' ? value : integer(1, MOST_COPIES)(value);
}

function parseNameWait(value: string): number {
  if (duration(value) > EXPECTANT_MS) throw new UsageError(`expected at most ${EXPECTANT_MS / 1000}s`);
  return duration(value);
}

function parsePinTimeout(value: string): number {
  const ms = longDuration(value);
  if (ms < 1000 || ms > longDuration('365d')) throw new UsageError('expected 1s to 365d');
  return ms;
}

function parsePod(pattern: string): string {
  if (!/^[^/\s;]+\/[^/\s;]+$/.test(pattern)) throw new UsageError('expected NAMESPACE/POD');
  return pattern;
}

/** The flags that decide what the agent sees. `doctor` takes them too. */
export const OBSERVER_FLAGS = {
  scope: flag('PATH', '/', cgroupPath, 'Observe only this cgroup and those below it'),
  cgroupRoot: flag('DIR', '/sys/fs/cgroup', text, "Where the host's cgroups are mounted"),
  procRoot: flag('DIR', '/proc', text, "Where the host's /proc is mounted"),
  cgroupHierarchy: flag(
    'NAME',
    'auto',
    oneOf(['auto', 'v2', ...CONTROLLERS]),
    'The hierarchy to track: v2, or a v1 controller',
  ),
  cgroupSource: flag('NAME', 'auto', oneOf(['auto', 'directories']), 'Set to directories to use no cgroup iterator'),
  maxCgroups: flag('N', '10000', integer(1, 1_000_000), 'The most cgroups to track; bounds series and maps'),
  exitedRetention: flag('DURATION', '2m', duration, "How long a removed cgroup's counters stay"),
  nodeName: optionalFlag('NAME', text, "The node's name in events, if not the host name"),
  probes: probesFlag(
    '-syscalls',
    `Probes to attach, or none; +NAME and -NAME change the default. Of ${PROBE_NAMES.join(', ')}`,
  ),
  probeVariant: listFlag('PROBE=VARIANT', parseVariant, 'Use only this variant; PROBE.PART names one part'),
  kretprobeMaxactive: flag('N', '2048', integer(1, 4096), 'How many calls a kretprobe can watch at once'),
  hookCopies: flag('N', 'auto', parseCopies, 'Copies of each program, for kernels that skip one that is preempted'),
  syscallCgroup: listFlag('PATH', cgroupPath, 'Count syscalls only in this cgroup and below'),
  syscallPod: listFlag('NAMESPACE/POD', parsePod, 'Count syscalls only in these pods; * matches any text'),
  ringSize: flag('SIZE', '8MiB', parseRingSize, "The kernel's ring buffer for events"),
  eventRateLimit: flag('N', '10000', integer(0, 100_000_000), 'Events a second from one cgroup; 0 for no limit'),
  captureArgs: flag('BOOL', 'true', boolean, 'Set to false to keep exec arguments from leaving the kernel'),
  runtimeSocket: listFlag(
    'PATH',
    (value) => text(value.replace(/^unix:(\/\/)?/, '')),
    'A CRI or Docker API socket to ask in place of the usual ones, or none',
  ),
  runtimeRoot: flag('DIR', '/', text, 'The folder below which to look for the usual runtime sockets'),
  podLabels: listFlag('KEY', parseLabelKey, 'Pod labels to add to metrics and events'),
  ...CUSTOM_FLAGS,
  btf: optionalFlag('FILE', text, 'Types for a kernel that has no BTF of its own'),
  libbpf: flag('FILE', 'libbpf.so.1', text, 'The libbpf to load'),
  bpfObjects: optionalFlag('DIR', text, 'Load BPF objects from here in place of the installed ones'),
  tracefs: optionalFlag('DIR', text, 'Where tracefs is mounted, if not in a usual place'),
  verifierLog: flag('LEVEL', '0', integer(0, 2), "Print the verifier's log: 1 for the usual detail, 2 for all"),
  logLevel: flag('LEVEL', 'info', oneOf(LOG_LEVELS), `One of ${LOG_LEVELS.join(', ')}`),
};

export const RUN_FLAGS = {
  metricsListen: flag('HOST:PORT', '127.0.0.1:9847', parseTcpAddress, 'Where to serve /metrics, /healthz and /readyz'),
  metricsTlsCert: optionalFlag('FILE', text, 'Serve those over TLS with this certificate'),
  metricsTlsKey: optionalFlag('FILE', text, 'Its key'),
  ui: flag('BOOL', 'true', boolean, 'Set to false to serve no live page at /ui/ there'),
  grpcListen: listFlag('ADDRESS', parseAddress, 'Where to serve gRPC: unix:PATH or HOST:PORT', DEFAULT_SOCKET),
  grpcTlsCert: optionalFlag('FILE', text, 'The certificate for gRPC over TCP'),
  grpcTlsKey: optionalFlag('FILE', text, 'Its key'),
  grpcTlsClientCa: optionalFlag('FILE', text, "The authority that signs clients' certificates"),
  grpcPlaintext: switchFlag('Allow gRPC over TCP without TLS, open to all who can connect'),
  maxClients: flag('N', '64', integer(1, 10_000), 'The most event streams at once'),
  replaySize: flag(
    'SIZE',
    '16MiB',
    size('64KiB', '2GiB'),
    'The log of recent events that clients read and resume from',
  ),
  nameWait: flag('DURATION', '900ms', parseNameWait, "How long a new container's events may wait for its names"),
  redactDefaults: flag('BOOL', 'true', boolean, 'Mask passwords, tokens and keys in exec arguments'),
  redactPattern: linesFlag('REGEXP', parsePattern, 'Also mask what this matches; in the variable, one a line'),
  pinDir: optionalFlag('DIR', text, 'A folder on bpffs that keeps programs, rings and counters between runs'),
  pinTimeout: flag('DURATION', '1h', parsePinTimeout, 'Pinned programs go quiet when no agent has run for this long'),
  strict: switchFlag('Exit unless every part of every chosen probe attaches'),
  ...HASH_FLAGS,
  ...JOURNAL_FLAGS,
  ...EXPORT_FLAGS,
  ...METRIC_FLAGS,
  ...OBSERVER_FLAGS,
};

export type ObserverConfig = FlagValues<typeof OBSERVER_FLAGS>;
export type RunConfig = FlagValues<typeof RUN_FLAGS>;

function requireTogether(config: RunConfig, keys: (keyof RunConfig)[]): boolean {
  const given = keys.find((key) => config[key] !== undefined);
  const missing = keys.find((key) => config[key] === undefined);
  if (given && missing) throw new UsageError(`${flagName(given)} needs ${flagName(missing)}`);
  return given !== undefined;
}

/** Turns cgroups that were given as folders into their paths. Throws UsageError for flags that do not go together. */
export function checkObserverConfig(config: ObserverConfig): void {
  checkCustomConfig(config);
  config.scope = cgroupAt(config.scope, config.cgroupRoot);
  config.syscallCgroup = config.syscallCgroup.map((path) => cgroupAt(path, config.cgroupRoot));
  if (config.runtimeSocket.includes('none') && config.runtimeSocket.length > 1) {
    throw new UsageError('--runtime-socket none cannot be combined with a socket');
  }
  const keys = [...new Set(config.podLabels)];
  const clash = keys.find((key, index) => keys.map(podLabelName).indexOf(podLabelName(key)) < index);
  if (clash) throw new UsageError(`--pod-labels: two keys would both become ${podLabelName(clash)}`);
  const limit = (['syscallCgroup', 'syscallPod'] as const).find((key) => config[key].length > 0);
  if (limit && !config.probes.some(({ name }) => name === 'syscalls'))
    throw new UsageError(`${flagName(limit)} needs --probes +syscalls`);
}

export function checkRunConfig(config: RunConfig): void {
  checkObserverConfig(config);
  checkJournalConfig(config);
  checkExportConfig(config, process.env);
  if (wantsHashes(config) && !config.probes.some(({ name }) => name === 'process'))
    throw new UsageError(
      `${flagName(config.hashExecutables ? 'hashExecutables' : 'knownDigests')} needs the probe "process"`,
    );
  requireTogether(config, ['metricsTlsCert', 'metricsTlsKey']);
  const hasTls = requireTogether(config, ['grpcTlsCert', 'grpcTlsKey', 'grpcTlsClientCa']);
  if (hasTls && config.grpcPlaintext) throw new UsageError('--grpc-plaintext cannot be combined with --grpc-tls-cert');
  const tcp = config.grpcListen.find((address: Address) => 'port' in address);
  if (tcp && !hasTls && !config.grpcPlaintext) {
    const remedy = '--grpc-tls-cert, --grpc-tls-key and --grpc-tls-client-ca, or --grpc-plaintext';
    throw new UsageError(
      `--grpc-listen ${formatAddress(tcp)} would show every command line to the network; give ${remedy}`,
    );
  }
}
