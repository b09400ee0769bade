// Verifies one segment by itself.
import type { Head } from './catalogue.js';
import type { Folder, SegmentFile } from './folder.js';
import { bodyOf, emptySpan, type Frame, hashOf, joinSpans, Kind, type Span } from './format.js';
import { type Checkpoint, checkpointsIn, type Verifier } from './note.js';
import { isStop, type Opening, parseDrop, parseOpening } from './records.js';
import { type Damage, Scanner } from './scanner.js';

const LARGEST_NOTE = 4096;
const MOST_TORN = 1000;

export interface Audit {
  readonly verifier: Verifier;
  fault(number: number, offset: number | undefined, message: string): void;
  note(number: number, offset: number | undefined, message: string): void;
  /** The chain had this hash at this size. */
  reached(number: number, size: number, hash: Buffer): void;
}

export interface CheckedSegment extends SegmentFile {
  opening: Opening | undefined;
  /** The chain before its first frame, and after its last. */
  start: Head | undefined;
  head: Head | undefined;
  span: Span;
  /** Events that the agent says it could not store. */
  unwritten: number;
  /** The oldest segment that retention keeps, by what is signed. */
  first: number;
  /** The good ones, and the last of them. */
  checkpoints: number;
  checkpoint: Checkpoint | undefined;
  /** After that. */
  unsignedFrames: number;
  unsignedEvents: number;
  isClosed: boolean;
  /** It was closed because the agent stopped. */
  hasStopped: boolean;
}

class SegmentCheck {
  readonly result: CheckedSegment;
  private run: string | undefined;
  /** A crash can explain these only if nothing was signed after them. */
  private torn: Damage[] = [];
  private followsDamage = false;
  private claimedFirst = 1;
  private sawCheckpoint = false;
  private sawUnknownKey = false;

  constructor(
    { number, size }: SegmentFile,
    private readonly audit: Audit,
  ) {
    const counts = { unwritten: 0, first: 1, checkpoints: 0, unsignedFrames: 0, unsignedEvents: 0 };
    const unknown = { opening: undefined, start: undefined, head: undefined, checkpoint: undefined };
    this.result = { number, size, span: emptySpan(), isClosed: false, hasStopped: false, ...counts, ...unknown };
  }

  damage(damage: Damage): void {
    this.followsDamage = true;
    if (damage.isTorn && !this.isSealed && this.torn.length < MOST_TORN) this.torn.push(damage);
    else this.damaged(damage);
  }

  frame(frame: Frame): void {
    const { result, audit } = this;
    const { offset, kind, index, previous, span } = frame;
    if (this.isSealed) this.fault(offset, `frame ${index} comes after the segment was closed`);
    if (result.head) this.checkLink(frame, result.head);
    else this.checkOpening(frame);
    if (kind === Kind.Checkpoint) this.checkCheckpoint(frame);
    else result.unsignedFrames++;
    if (kind === Kind.Events) {
      if (!this.followsDamage && result.head?.size === index)
        result.unwritten += Math.max(0, span.base - result.span.last);
      result.span = joinSpans(result.span, span);
      result.unsignedEvents += span.count;
    }
    this.claimedFirst = Math.max(this.claimedFirst, parseDrop(frame) ?? 1);
    result.isClosed ||= kind === Kind.Close;
    result.hasStopped ||= isStop(frame);
    if (!result.head) audit.reached(result.number, index, previous);
    result.head = { size: index + 1, hash: hashOf(frame.bytes) };
    audit.reached(result.number, result.head.size, result.head.hash);
    this.followsDamage = false;
  }

  /** `version` is the one in the file's first line. */
  end(version: number): void {
    const { number, opening, head } = this.result;
    if (opening && version > 0 && version !== (opening.version ?? 1)) this.fault(0, 'its first line was changed');
    // Every segment is signed before it gets its name, so no crash explains these.
    if (!head) this.fault(undefined, 'it has no sound frame');
    else if (opening && !opening.signed) this.fault(undefined, 'it was written without a signing key');
    else if (!this.sawCheckpoint) this.fault(undefined, 'it has no checkpoint');
    for (const { offset, length } of this.torn)
      this.audit.note(number, offset, `${length} bytes are of a write that did not finish`);
  }

  /** Closed, and signed after that. */
  private get isSealed(): boolean {
    return this.result.isClosed && this.result.unsignedFrames === 0;
  }

  private checkOpening(frame: Frame): void {
    const { result } = this;
    const opening = parseOpening(frame);
    this.run = frame.run;
    if (!opening) {
      if (!this.followsDamage) this.fault(frame.offset, 'its opening frame is missing');
      return;
    }
    Object.assign(result, { opening, span: emptySpan(opening.base) });
    result.start = { size: frame.index, hash: Buffer.from(frame.previous) };
    this.claimedFirst = opening.first;
    if (opening.segment !== result.number)
      this.fault(frame.offset, `it was written as segment ${opening.segment}, and has been renamed or reordered`);
  }

  private checkLink({ offset, index, previous, run }: Frame, head: Head): void {
    if (run !== this.run) this.fault(offset, `frame ${index} is of another run than its segment`);
    else if (this.followsDamage && index >= head.size) return;
    else if (index > head.size) this.fault(offset, `frames ${head.size} to ${index - 1} were removed or moved`);
    else if (index < head.size) this.fault(offset, `frame ${index} is out of order: frame ${head.size} is due`);
    else if (!previous.equals(head.hash))
      this.fault(offset, `frame ${index} does not follow: it or the one before was changed`);
  }

  private checkCheckpoint(frame: Frame): void {
    const { result } = this;
    const { offset, index, previous, span, isEncrypted } = frame;
    const body = bodyOf(frame);
    const [checkpoint] = body.length <= LARGEST_NOTE ? checkpointsIn(body.toString()) : [];
    this.sawCheckpoint = true;
    for (const damage of this.torn.splice(0)) this.damaged(damage);
    // Nothing signs the header of the last checkpoint, so it may hold nothing of its own.
    const isPlain = !isEncrypted && span.last + span.newestMs === 0 && checkpoint?.signatures.length === 1;
    const outcome =
      checkpoint && isPlain && body.equals(Buffer.from(checkpoint.note)) && this.audit.verifier.check(checkpoint);
    if (!checkpoint || !outcome) this.fault(offset, 'a checkpoint is malformed');
    else if (outcome === 'forged') this.fault(offset, 'a checkpoint has a false signature');
    else if (checkpoint.size !== index || !checkpoint.hash.equals(previous))
      this.fault(offset, 'a checkpoint signs other frames than those before it');
    else if (result.opening && checkpoint.journal !== result.opening.journal)
      this.fault(offset, `a checkpoint is of another journal, ${checkpoint.origin}`);
    else if (outcome === 'good') {
      result.checkpoints++;
      Object.assign(result, { checkpoint, first: this.claimedFirst });
    } else if (!this.sawUnknownKey) {
      this.sawUnknownKey = true;
      this.fault(offset, `it is signed by a key that was not given, with the ID ${checkpoint.signatures[0]?.id}`);
    }
    Object.assign(result, { unsignedFrames: 0, unsignedEvents: 0 });
  }

  private damaged({ offset, length }: Damage): void {
    this.fault(offset, `${length} bytes are no frame of this segment: they were changed, damaged or put in`);
  }

  private fault(offset: number | undefined, message: string): void {
    this.audit.fault(this.result.number, offset, message);
  }
}

/** Throws NewerFormat, and what the disk throws. */
export async function checkSegment(folder: Folder, file: SegmentFile, audit: Audit): Promise<CheckedSegment> {
  const check = new SegmentCheck(file, audit);
  const scanner = new Scanner(folder, file);
  for (let item = await scanner.next(); item; item = await scanner.next()) {
    if (item.kind === 'damage') check.damage(item);
    else check.frame(item);
  }
  check.end(scanner.version);
  return check.result;
}
