import type { Log } from '../common/log.js';
import type { Loader } from '../kernel/loader.js';
import { PROBES } from '../probes/all.js';
import type { ProbeLoader, ProbeState } from '../probing/attach.js';
import type { ProbeContext } from '../probing/probe.js';
import { Adopter } from './adopter.js';
import { type Duty, waitForCalls } from './duty.js';
import { type Choice, fingerprintOf } from './fingerprint.js';
import type { PinFolder } from './folder.js';
import { Generation, manifestOf } from './generation.js';
import type { Manifest } from './manifest.js';
import { noteAt, writeNote } from './notes.js';
import { type Bequest, Pinner } from './pinner.js';

/** A start can take minutes on a node in trouble, and renews no deadline meanwhile. */
const STARTING_MS = 300_000;
const TOTALS = ['cgroup_events', ...PROBES.flatMap(({ keeps }) => keeps?.totals ?? [])];
const STATE = PROBES.flatMap(({ keeps }) => keeps?.state ?? []);

export interface SuccessionOptions extends Choice {
  pinTimeout: number;
  /** A raw path. */
  scope: string;
  hierarchy: string;
  /** The generation whose ring was last being read. Those before it are done with. */
  reading: number;
}

/** Why the calls under way at a hand-over may be missed, even though the old programs never stopped. */
function seamBetween(older: Manifest, newer: Pick<Manifest, 'variants'>): string | undefined {
  const changed = Object.keys(older.variants).find(
    (part) => (newer.variants[part] ?? older.variants[part]) !== older.variants[part],
  );
  if (changed) return `${changed} has another variant now`;
  const hasKretprobes = Object.values(older.objects).some(({ kretprobes }) => kretprobes.length > 0);
  return hasKretprobes ? 'a kretprobe cannot hand over the calls that it is watching' : undefined;
}

/** Adopts the pinned programs if they are the ones that would be loaded, and otherwise puts new ones in their place. */
export class Succession {
  /** Those whose rings have yet to be read, oldest first. After `takeOver`, the last is on duty. */
  readonly generations: Generation[] = [];
  /** Why the last of those that were found did not see every call. */
  private lapse: string | undefined;
  private isStale = false;
  private pinner: Pinner | undefined;
  private fingerprint = '';

  constructor(
    private readonly folder: PinFolder,
    private readonly loader: Loader,
    private readonly duty: Duty,
    private readonly options: SuccessionOptions,
    private readonly log: Log,
  ) {
    // Programs that have gone quiet stay so until they are replaced, which keeps their gap in its place.
    if (!duty.hasLapsed) duty.renew(Math.max(STARTING_MS, options.pinTimeout));
    if (duty.isHandingOver) this.finishHandOver();
    for (const number of folder.generations) this.consider(number);
    for (const older of this.generations.slice(0, -1)) older.detach();
    const last = this.generations.at(-1);
    const [missing] = last?.missing ?? [];
    if (!last)
      this.lapse = options.reading > 0 ? 'the pinned programs are damaged, or watch another hierarchy' : undefined;
    else if (missing) this.lapse = `${missing} is missing or is another object`;
    else if (last.manifest.duty !== duty.identity || last.number !== duty.newest) this.lapse = 'the pins are damaged';
    else if (duty.hasLapsed) this.lapse = 'no agent ran for longer than --pin-timeout';
    this.isStale = this.lapse !== undefined;
    if (this.isStale) last?.detach();
    else if (last && !last.manifest.isWhole) this.lapse = 'this kernel cannot pin kprobes';
  }

  loaderFor(context: ProbeContext): ProbeLoader {
    const { loader, folder, duty, options } = this;
    const last = this.generations.at(-1);
    this.fingerprint = fingerprintOf(loader, context, options);
    if (last && !this.lapse && last.manifest.fingerprint === this.fingerprint) return new Adopter(loader, folder, last);
    const number = 1 + Math.max(options.reading, duty.newest, ...folder.generations);
    const maps = [...TOTALS, ...(this.isStale ? [] : STATE)];
    const bequest: Bequest | undefined = last?.manifest.scope === options.scope ? { from: last, maps } : undefined;
    this.pinner = new Pinner(loader, folder, number, duty, bequest);
    return this.pinner;
  }

  /** Call once the probes are attached. */
  takeOver(states: readonly ProbeState[]): void {
    const { folder, duty, pinner, options, log } = this;
    const last = this.generations.at(-1);
    if (!pinner) {
      log.info('going on with the pinned programs', { generation: last?.number ?? 0 });
      return;
    }

    const inventory = pinner.pinAll(states);
    const gap = this.lapse ?? (last && seamBetween(last.manifest, inventory));
    const isComplete = states.every(({ parts }) => parts.every(({ variant }) => variant));
    const manifest: Manifest = {
      ...inventory,
      fingerprint: isComplete ? this.fingerprint : '',
      duty: duty.identity,
      follows: last && !gap ? last.number : 0,
      scope: options.scope,
      hierarchy: options.hierarchy,
    };
    writeNote(folder, manifestOf(pinner.number), manifest);
    const isRunning = last !== undefined && !this.isStale;
    // A call that began before its return hook was attached must be over before that hook has to answer for it.
    if (isRunning) waitForCalls();
    duty.renew(Math.max(STARTING_MS, options.pinTimeout));
    duty.beginHandOver(
      pinner.number,
      isRunning ? manifest.posts.filter((post) => last.manifest.posts.includes(post)) : [],
    );
    if (this.isStale) duty.forgetLapse();
    if (isRunning) this.finishHandOver();
    else duty.endHandOver();
    last?.detach();
    this.generations.push(new Generation(folder, pinner.number, manifest));

    const generation = pinner.number;
    if (gap) log.warn('pinned new programs; events may be missing, and a gap says so', { generation, reason: gap });
    else log.info(last ? 'new programs took over from the pinned ones' : 'pinned the programs', { generation });
  }

  private finishHandOver(): void {
    waitForCalls();
    this.duty.endHandOver();
  }

  /** Keeps a generation that has been on duty and whose records can be read. */
  private consider(number: number): void {
    const { folder, duty, options } = this;
    const manifest = noteAt<Manifest>(folder, manifestOf(number)).read();
    const generation = manifest && new Generation(folder, number, manifest);
    const hasServed = number <= duty.newest || manifest?.duty !== duty.identity;
    const isReadable =
      manifest?.hierarchy === options.hierarchy &&
      ['events', 'drops'].every((name) => !manifest.maps[name] || generation?.find(name));
    if (generation && hasServed && isReadable && number >= options.reading) this.generations.push(generation);
    else if (generation) generation.remove();
    else folder.removeIn(number);
  }
}
