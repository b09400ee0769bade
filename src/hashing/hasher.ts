import { Unsupported } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { Tally } from '../common/tally.js';
import type { Addition } from '../events/event.js';
import type { Clock } from '../kernel/clock.js';
import { bind } from '../kernel/libc.js';
import type { Loader } from '../kernel/loader.js';
import { type Collector, counter, type Family, family, gauge, type Metric } from '../metrics/family.js';
import { labelSet } from '../metrics/labels.js';
import type { ExecutedFile } from '../workloads/processes/file-identity.js';
import type { HostProc } from '../workloads/processes/host-proc.js';
import { Digests, FAILURES, type Failure, type Outcome } from './digests.js';
import type { HashConfig } from './flags.js';
import { KnownDigests } from './known-digests.js';
import { OpenFiles } from './open-files.js';
import { ReaderPool } from './reader-pool.js';

const DAC_OVERRIDE = 1n << 1n;
const DAC_READ_SEARCH = 1n << 2n;

interface Sources<Bpf> {
  bpf: Bpf;
  proc: HostProc;
  clock: Clock;
}

export interface Verdict {
  sha256?: string;
  failure?: Failure;
  /** There is a list of known digests, and this one is not on it. */
  isUnknown: boolean;
}

/** One step of the clock from which files get their times, and a little for its being late. */
function tickSeconds(): number {
  const coarse = 5;
  const step = new BigInt64Array(2);
  const libc = bind<{ clock_getres(clock: number, step: BigInt64Array): number }>(null, {
    clock_getres: 'int(int, void *)',
  });
  libc.clock_getres(coarse, step);
  return Number(step[1]) / 1e9 + 0.001;
}

function one(metric: Metric, value: number | undefined): Family {
  return family(metric, value === undefined ? [] : [value], (item, out) => out.plain(item, labelSet({})));
}

/** Gives execs their digests. */
export class Hasher {
  onUnknown: ((cgroupId: number) => void) | undefined;
  private readonly pool: ReaderPool;
  private readonly digests: Digests;
  private readonly failures = new Tally(FAILURES);

  /** Throws Unsupported. */
  constructor(
    { bpf, proc, clock }: Sources<Loader>,
    private readonly known: KnownDigests | undefined,
    readonly waitMs: number,
  ) {
    const openFiles = new OpenFiles(bpf, proc);
    this.pool = new ReaderPool();
    this.digests = new Digests({ pool: this.pool, openFiles, proc, clock, tickSeconds: tickSeconds() });
  }

  get isReading(): boolean {
    return this.pool.busy > 0;
  }

  get hasList(): boolean {
    return this.known !== undefined;
  }

  /** What an exec waits for. `use` is called just before the event goes out. */
  additionFor(file: ExecutedFile, cgroupId: number, use: (verdict: Verdict) => void): Addition {
    let outcome: Outcome | undefined;
    let onReady: (() => void) | undefined;
    const request = {
      file,
      done(result: Outcome): void {
        outcome = result;
        onReady?.();
      },
    };
    return {
      longestMs: this.waitMs,
      isReady: () => outcome !== undefined,
      start: (callback) => {
        this.digests.request(request);
        onReady = callback;
      },
      finish: () => {
        if (!outcome) this.digests.withdraw(request);
        const result = outcome ?? { failure: 'timeout' };
        if ('failure' in result) this.failures.add(result.failure);
        const isUnknown = 'sha256' in result && this.known?.has(result.sha256) === false;
        if (isUnknown) this.onUnknown?.(cgroupId);
        use({ ...result, isUnknown });
      },
    };
  }

  readonly metrics: Collector = { group: 'agent', read: () => ({ families: this.families() }) };

  close(): void {
    this.known?.close();
  }

  private families(): Family[] {
    const { digests, known } = this;
    return [
      family(
        counter('cgwatch_hash_failures_total', 'Exec events that went out without a digest.'),
        this.failures.entries(),
        ([reason, count], out) => out.plain(count, labelSet({ reason })),
      ),
      one(counter('cgwatch_hashed_files_total', 'Executables that were read for their digests.'), digests.filesRead),
      one(counter('cgwatch_hashed_bytes_total', 'Their size.'), digests.bytesRead),
      one(gauge('cgwatch_hash_busy_threads', 'Threads that are reading an executable, or hang.'), this.pool.busy),
      one(gauge('cgwatch_known_digests', 'Digests on the list that is in use.'), known?.size),
      one(
        gauge('cgwatch_known_digests_usable', '0 while the file is bad, and the last good list is in use.'),
        known && Number(known.isUsable),
      ),
    ];
  }
}

/** Undefined where there is no BPF, and so no exec. Throws UserError. */
export function openHasher(config: HashConfig, sources: Sources<Loader | Unsupported>, log: Log): Hasher | undefined {
  const { bpf, proc, clock } = sources;
  const known = config.knownDigests === undefined ? undefined : new KnownDigests(config.knownDigests, log);
  if (bpf instanceof Unsupported) return undefined;
  const capabilities = BigInt(`0x${/^CapEff:\s*(\w+)/m.exec(proc.read('self/status') ?? '')?.[1] ?? 'f'}`);
  if ((capabilities & (DAC_OVERRIDE | DAC_READ_SEARCH)) === 0n)
    log.warn('without CAP_DAC_READ_SEARCH, executables that only another user may read get no digest');
  return new Hasher({ bpf, proc, clock }, known, config.hashWait);
}
