import type { KeyObject } from 'node:crypto';
import { codeOf } from '../common/errors.js';
import { type Folder, withFolder } from './folder.js';
import { NO_HASH, segmentName } from './format.js';
import { type Checkpoint, Verifier } from './note.js';
import { type Audit, type CheckedSegment, checkSegment } from './segment-check.js';

const MOST_FINDINGS = 100;
const MOST_ATTEMPTS = 3;

export interface Finding {
  file?: string | undefined;
  offset?: number | undefined;
  message: string;
}

export interface Verdict {
  intact: boolean;
  /** What neither retention nor a crash explains. */
  faults: Finding[];
  /** What they do explain. */
  notes: Finding[];
  origin: string;
  segments: number;
  events: number;
  checkpoints: number;
  /** The time in the last good checkpoint. */
  signedUntil: string;
  /** How many of the checkpoints that were kept elsewhere it agrees with. */
  matched: number;
}

const range = (first: number, last: number): string =>
  first === last ? `segment ${first} is` : `segments ${first} to ${last} are`;

/** Checks what holds between segments, and between the journal and checkpoints that were kept elsewhere. */
class Verification implements Audit {
  readonly verdict: Verdict = {
    intact: false,
    faults: [],
    notes: [],
    origin: '',
    segments: 0,
    events: 0,
    checkpoints: 0,
    signedUntil: '',
    matched: 0,
  };
  /** The hashes of the chain at the sizes that kept checkpoints have. */
  private readonly hashes = new Map<number, { hash: Buffer; number: number } | undefined>();

  constructor(
    private readonly folder: Folder,
    readonly verifier: Verifier,
    private readonly kept: readonly Checkpoint[],
  ) {
    for (const { size } of kept) this.hashes.set(size, undefined);
  }

  fault(number: number | undefined, offset: number | undefined, message: string): void {
    this.add(this.verdict.faults, number, offset, message);
  }

  note(number: number | undefined, offset: number | undefined, message: string): void {
    this.add(this.verdict.notes, number, offset, message);
  }

  reached(number: number, size: number, hash: Buffer): void {
    if (this.hashes.has(size)) this.hashes.set(size, { hash: Buffer.from(hash), number });
  }

  async run(): Promise<Verdict> {
    const { folder, verdict } = this;
    let oldest: CheckedSegment | undefined;
    let last: CheckedSegment | undefined;
    let first = 1;
    for (const number of await folder.list()) {
      const file = await folder.find(number);
      if (!file)
        throw Object.assign(new Error(`${folder.pathOf(number)} has gone`), { code: 'ENOENT', syscall: 'stat' });
      const segment = await checkSegment(folder, file, this);
      if (last) await this.checkJoint(last, segment);
      this.count(segment);
      first = Math.max(first, segment.first);
      oldest ??= segment;
      last = segment;
    }
    if (!oldest || !last) this.fault(undefined, undefined, 'it has no segment');
    else {
      this.checkStart(oldest, first);
      if (!last.isClosed) this.note(last.number, undefined, `it is still open, or a crash ended it${unsigned(last)}`);
      else if (!last.hasStopped)
        this.note(last.number, undefined, 'no segment follows it: a crash came just then, or the rest was cut off');
      else if (last.unsignedFrames > 0 && last.opening?.signed)
        this.note(last.number, undefined, 'a crash came before its last checkpoint');
      this.checkKept(oldest, last, first);
    }
    verdict.intact = verdict.faults.length === 0;
    return verdict;
  }

  private count({ number, checkpoint, checkpoints, span, unwritten }: CheckedSegment): void {
    const { verdict } = this;
    verdict.segments++;
    verdict.events += span.count;
    verdict.checkpoints += checkpoints;
    verdict.origin = checkpoint?.origin ?? verdict.origin;
    verdict.signedUntil = checkpoint?.time ?? verdict.signedUntil;
    if (unwritten > 0) this.note(number, undefined, `the agent could not store ${unwritten} events`);
  }

  private checkStart({ number, start, opening }: CheckedSegment, first: number): void {
    const since = opening ? `, and it now begins at ${new Date(opening.timeMs).toISOString()}` : '';
    if (number > first) this.fault(first, undefined, `${range(first, number - 1)} missing, and not by retention`);
    else if (number > 1) this.note(undefined, undefined, `${range(1, number - 1)} gone by retention${since}`);
    else if (start && (start.size !== 0 || !start.hash.equals(NO_HASH)))
      this.fault(number, undefined, 'frames are missing before it');
  }

  private async checkJoint(before: CheckedSegment, after: CheckedSegment): Promise<void> {
    const { number, opening, start } = after;
    const summary = opening?.previous;
    if (number > before.number + 1)
      return this.fault(before.number + 1, undefined, `${range(before.number + 1, number - 1)} missing`);
    if (!opening || !start || !before.head) return undefined;
    if (before.opening && opening.journal !== before.opening.journal) {
      const nodes = `${opening.journal} of node ${opening.node}, not ${before.opening.journal} of ${before.opening.node}`;
      return this.fault(number, undefined, `it is from another journal than the segment before: ${nodes}`);
    }
    if (start.size !== before.head.size || !start.hash.equals(before.head.hash) || summary?.segment !== before.number) {
      const problem =
        start.size > before.head.size ? 'frames are missing at its end' : 'it has been changed or replaced';
      return this.fault(before.number, before.size, `${problem}: ${segmentName(number)} does not follow from it`);
    }
    const isAsLeft =
      summary.size === before.size && (!summary.sha256 || summary.sha256 === (await this.folder.digest(before)));
    if (!isAsLeft)
      return this.fault(before.number, undefined, `it has changed since ${segmentName(number)} was opened`);
    if (!before.isClosed) this.note(before.number, undefined, `a crash or a failed write ended it${unsigned(before)}`);
    return undefined;
  }

  private checkKept(oldest: CheckedSegment, last: CheckedSegment, first: number): void {
    const journal = last.checkpoint?.journal ?? last.opening?.journal;
    const own = this.kept.filter((checkpoint) => checkpoint.journal === journal);
    const [stranger] = this.kept;
    if (stranger && own.length === 0)
      this.fault(
        undefined,
        undefined,
        `the kept checkpoint is of another journal, ${stranger.origin}: it was replaced`,
      );
    // A cluster's checkpoints can share a file, but this node having had another journal is what a wipe looks like.
    const origin = this.verdict.origin.slice(0, this.verdict.origin.lastIndexOf('/') + 1);
    const earlier = this.kept.find((other) => other.journal !== journal && other.origin === origin + other.journal);
    if (earlier && own.length > 0)
      this.fault(
        undefined,
        undefined,
        `the node had another journal at ${earlier.time}, ${earlier.origin}: it was replaced`,
      );
    let expired = 0;
    for (const checkpoint of own) {
      const { size, hash, time } = checkpoint;
      const [name, found] = [`the kept checkpoint of ${time}`, this.hashes.get(size)];
      const outcome = this.verifier.check(checkpoint);
      if (outcome !== 'good')
        this.fault(undefined, undefined, `${name} has ${outcome === 'forged' ? 'a false' : "another key's"} signature`);
      else if (found?.hash.equals(hash)) this.verdict.matched++;
      else if (found)
        this.fault(found.number, undefined, `history was rewritten: frame ${size - 1} is not that of ${name}`);
      else if (size > (last.head?.size ?? 0))
        this.fault(
          last.number,
          last.size,
          `the end was cut off: ${name} has ${size} frames, not ${last.head?.size ?? 0}`,
        );
      else if (size < (oldest.start?.size ?? 0) && oldest.number <= first) expired++;
      else this.fault(undefined, undefined, `frame ${size - 1}, which ${name} signs, is missing`);
    }
    if (expired > 0)
      this.note(
        undefined,
        undefined,
        `${expired} kept checkpoints are older than what retention has left, and prove nothing`,
      );
  }

  private add(list: Finding[], number: number | undefined, offset: number | undefined, message: string): void {
    const file = number === undefined ? undefined : this.folder.pathOf(number);
    if (list.length < MOST_FINDINGS) list.push({ file, offset, message });
    else if (list.length === MOST_FINDINGS) list.push({ message: 'there are more, which are not shown' });
  }
}

function unsigned({ unsignedEvents }: CheckedSegment): string {
  return unsignedEvents > 0 ? `; its last ${unsignedEvents} events were not signed by the agent that wrote them` : '';
}

/** Needs no secret, as the chain is over what is stored. Throws UserError if the folder cannot be read. */
export function verifyJournal(
  dir: string,
  keys: readonly KeyObject[],
  kept: readonly Checkpoint[] = [],
): Promise<Verdict> {
  return withFolder(dir, async (folder) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await new Verification(folder, new Verifier(keys), kept).run();
      } catch (error) {
        // A running agent's retention can take a segment away.
        if (codeOf(error) !== 'ENOENT' || attempt === MOST_ATTEMPTS) throw error;
      }
    }
  });
}
