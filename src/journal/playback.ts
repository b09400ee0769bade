import { create, toBinary } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { Expander } from '../api/expander.js';
import { StreamEventsResponseSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { ByteWriter } from '../common/byte-writer.js';
import { type Cursor, formatLastingCursor } from '../events/cursor.js';
import { EntryReader } from '../events/entry-reader.js';
import type { Past, Selection, Start } from '../events/history.js';
import { LOSS_REASONS, type LossReason } from '../events/losses.js';
import type { Catalogue, SegmentInfo } from './catalogue.js';
import { decrypt } from './cipher.js';
import type { Folder } from './folder.js';
import { bodyOf, type Frame, Kind, LARGEST_BODY, type Span } from './format.js';
import type { Keyring } from './keyring.js';
import { Lane } from './lane.js';
import type { Batch } from './queue.js';
import { CHUNKS, type Damage, Scanner } from './scanner.js';
import { unpack } from './unpack.js';

const FULL_BATCH = 256 * 1024;
/** How long to go on looking for events before saying how far it has come. */
const SEARCH_MS = 50;
/** How long to keep the main thread before other work gets a turn. */
const TURN_MS = 2;

/** However many clients read history, one of them has a turn in each round of the event loop. */
const turns = new Lane();

/** What comes after the files, in a running agent. */
export interface Present {
  run: string;
  /** The sequence number before the replay log's first event. */
  logBase(): number;
  /** The first events after a sequence number that are not on disk yet. */
  queued(sequence: number): Batch | undefined;
  nowMs(): number;
}

export interface Archive {
  folder: Folder;
  keyring: Keyring;
  /** For gaps. */
  node: string;
  /** Resolves once `catalogue` is as good as it will soon get. */
  ready: Promise<void>;
  catalogue(): Catalogue;
  present?: Present;
  onGap?(reason: LossReason, count: number): void;
  onDamage?(segment: SegmentInfo, damage: Damage): void;
  onError?(segment: SegmentInfo, error: unknown): void;
}

/** Turns a journal into one client's events, with a gap for all that is missing, until it ends or reaches the replay log. */
export class Playback implements Past {
  position: Cursor = { run: '', sequence: 0 };
  hasEnded = false;
  private hasStarted = false;
  /** Nothing has been passed yet, so there is nothing to be missing since. */
  private isAtOldest = false;
  /** The segment that is being read, or was last. */
  private number = 0;
  private reading: { segment: SegmentInfo; scanner: Scanner; catalogue: Catalogue } | undefined;
  private nextIndex: number | undefined;
  /** Why events would be missing before the next that is found. */
  private cause: LossReason = 'unwritten';
  /** A gap that is held back, as the next frame may add to it. */
  private hole: { reason: LossReason; count: number; at: Cursor; timeMs: number } | undefined;
  private readonly out = new ByteWriter(4096);
  private readonly whole = new Expander(0, LARGEST_BODY);
  private readonly entries = new EntryReader();

  constructor(
    private readonly archive: Archive,
    private readonly start: Start,
    private readonly selection: Selection,
  ) {}

  /** The bytes stay valid until the next call. */
  async next(): Promise<Buffer> {
    this.out.size = 0;
    if (!this.hasStarted) await this.archive.ready.then(() => this.seek());
    const deadline = performance.now() + SEARCH_MS;
    let turnEnd = performance.now() + TURN_MS;
    const isPlaced = (): boolean => this.position.run !== '' && !this.isAtOldest;
    while (!this.hasEnded && (!isPlaced() || (this.out.size < FULL_BATCH && performance.now() < deadline))) {
      await this.step();
      if (performance.now() < turnEnd) continue;
      await turns.run(() => new Promise(setImmediate));
      turnEnd = performance.now() + TURN_MS;
    }
    this.writeHole();
    return this.out.buffer.subarray(0, this.out.size);
  }

  private seek(): void {
    const { start } = this;
    const { segments } = this.archive.catalogue();
    const { present } = this.archive;
    this.hasStarted = true;
    const before = (segment: SegmentInfo | undefined): number =>
      segment ? segment.number - 1 : (segments.at(-1)?.number ?? 0);
    const presentRun = (): number => before(segments.find(({ run }) => run === present?.run));
    if (typeof start === 'string') {
      this.isAtOldest = true;
      this.number = start === 'run' ? presentRun() : 0;
      return;
    }
    this.position = { ...start };
    const own = segments.filter(({ run }) => run === start.run);
    // What is still queued will be added to the newest segment.
    const growing = start.run === present?.run ? segments.at(-1) : undefined;
    const holder = own.find((segment) => segment.span.last > start.sequence || segment === growing);
    const successor = segments.find(({ opening }) => opening?.runs.includes(start.run));
    // Nobody can tell which runs came after an unknown one, and a gap is better than events that come twice.
    const isKnown = own.length > 0 || successor !== undefined;
    this.number = holder ? before(holder) : (own.at(-1)?.number ?? (isKnown ? before(successor) : presentRun()));
    if (this.number > 0 && !segments.some(({ number, run }) => number === this.number && run !== ''))
      this.cause = this.number < this.archive.catalogue().first ? 'expired' : 'unreadable';
  }

  private async step(): Promise<void> {
    const { present } = this.archive;
    const catalogue = this.archive.catalogue();
    const { position, reading } = this;
    if (position.run === present?.run && position.sequence >= present.logBase()) this.hasEnded = true;
    else if (reading && reading.catalogue !== catalogue) {
      // The agent has looked at the disk anew, after a failure, and may have found more in this segment.
      this.number = Math.min(this.number, catalogue.segments.at(-1)?.number ?? 1) - 1;
      this.reading = undefined;
    } else if (reading?.scanner.hasMore) await this.readFrame(reading.segment, reading.scanner);
    else {
      const segment = catalogue.after(this.number);
      if (reading) this.leave(reading.segment);
      if (segment) this.enter(segment, catalogue);
      else if (present) await this.readQueue(present);
      else this.hasEnded = true;
    }
  }

  /** Its summary can show that frames are missing at its end. */
  private leave({ span, endMs }: SegmentInfo): void {
    if (span.last > this.position.sequence) this.cause = 'unreadable';
    this.reach(span.last, span.newestMs || endMs);
    this.cause = 'unwritten';
  }

  private enter(segment: SegmentInfo, catalogue: Catalogue): void {
    const { number, run, span, opening, endMs } = segment;
    const startMs = span.count > 0 ? span.oldestMs : (opening?.timeMs ?? endMs);
    const follows = number === this.number + 1 || this.isAtOldest;
    if (!follows) this.cause = number <= catalogue.first ? 'expired' : 'unreadable';
    this.number = number;
    this.reading = undefined;
    if (run === '') {
      this.cause = 'unreadable';
      this.archive.onDamage?.(segment, { kind: 'damage', offset: 0, length: segment.size, isTorn: false });
      return;
    }
    this.nextIndex = undefined;
    const previous = opening?.previous;
    if (previous?.run === this.position.run && previous.segment === number - 1) this.reach(previous.last, startMs);
    this.changeRun(run, span.base, catalogue.lastOf(run, number), startMs);
    if (!opening) this.cause = 'unreadable';
    this.reach(span.base, startMs);
    this.cause = 'unwritten';
    const scanner = new Scanner(this.archive.folder, segment, this.archive.present ? CHUNKS.small : CHUNKS.usual);
    const { window } = this.selection;
    const mayGrow = segment === catalogue.segments.at(-1);
    if (!mayGrow && span.count > 0 && window?.skips(span.oldestMs, span.newestMs)) this.pass(span.last);
    else this.reading = { segment, scanner, catalogue };
  }

  /** `known` is how far that run had come before, as it can go on after another has been in between. */
  private changeRun(run: string, base: number, known: number | undefined, timeMs: number): void {
    if (run === this.position.run || this.hasEnded) return;
    this.writeHole();
    this.position = { run, sequence: this.isAtOldest ? base : (known ?? 0) };
    if (!this.isAtOldest) this.addHole('restart', 0, timeMs);
    else if (Number.isFinite(this.selection.window?.sinceMs) && (base > 0 || this.archive.catalogue().first > 1))
      this.addHole('expired', 0, timeMs);
    if (this.number > 1 && this.number <= this.archive.catalogue().first) this.cause = 'expired';
    this.isAtOldest = false;
  }

  private async readFrame(segment: SegmentInfo, scanner: Scanner): Promise<void> {
    try {
      const item = await scanner.next();
      if (item && item.kind !== 'damage') {
        if (item.index !== (this.nextIndex ?? item.index)) this.cause = 'unreadable';
        this.nextIndex = item.index + 1;
      }
      if (item?.kind === Kind.Events && item.run === segment.run)
        await this.deliver(item.span, () => this.open(segment, item));
      else if (item?.kind === 'damage') {
        this.cause = 'unreadable';
        this.archive.onDamage?.(segment, item);
        // Nothing after it says how many events it held.
        const isUncounted = !scanner.hasMore && !item.isTorn && this.position.sequence >= segment.span.last;
        if (isUncounted && !this.archive.catalogue().after(segment.number))
          this.addHole('unreadable', 0, segment.endMs);
      }
    } catch (error) {
      const isDropped = segment.number < this.archive.catalogue().first;
      if (!isDropped) this.archive.onError?.(segment, error);
      this.cause = isDropped ? 'expired' : 'unreadable';
      const { present } = this.archive;
      this.reach(segment.span.last, segment.span.newestMs);
      // The newest segment may grow, and is then tried again.
      if (segment !== this.archive.catalogue().segments.at(-1) || segment.run !== present?.run)
        this.reading = undefined;
      else await this.readQueue(present);
    }
  }

  private async readQueue(present: Present): Promise<void> {
    const isPresent = this.position.run === present.run;
    const known = isPresent ? this.position.sequence : this.archive.catalogue().lastOf(present.run);
    const batch = present.queued(known ?? 0);
    const base = Math.min(batch?.span.base ?? Number.POSITIVE_INFINITY, present.logBase());
    const timeMs = batch?.span.oldestMs ?? present.nowMs();
    if (!isPresent) this.reading = undefined;
    this.changeRun(present.run, base, known, timeMs);
    this.reach(base, timeMs);
    if (batch && this.position.sequence < present.logBase())
      await this.deliver(batch.span, async () => (batch.isPacked ? unpack(batch.bytes) : batch.bytes));
  }

  /** Throws what the disk throws. */
  private async open(segment: SegmentInfo, frame: Frame): Promise<Buffer | LossReason> {
    const key = frame.isEncrypted ? await this.archive.keyring.keyOf(segment, frame.salt) : undefined;
    if (typeof key === 'string') return key;
    try {
      return await unpack(key ? decrypt(key, frame) : bodyOf(frame), !this.archive.present);
    } catch {
      return 'unreadable';
    }
  }

  private async deliver(span: Span, load: () => Promise<Buffer | LossReason>): Promise<void> {
    const { window } = this.selection;
    this.reach(span.base, span.oldestMs);
    this.cause = 'unwritten';
    if (this.hasEnded || span.last <= this.position.sequence) return;
    if (window?.skips(span.oldestMs, span.newestMs)) {
      this.pass(span.last);
      return;
    }
    const entries = await load();
    if (typeof entries !== 'string') this.copy(this.expand(entries), span);
    this.cause = typeof entries === 'string' ? entries : 'unreadable';
    this.reach(span.last, span.newestMs);
    if (window && typeof entries === 'string') window.lastMs = span.newestMs;
    this.cause = 'unwritten';
  }

  private expand(entries: Buffer): Buffer {
    try {
      this.whole.reset().add(entries);
    } catch {
      // The caller makes a gap of the rest.
    }
    return this.whole.written;
  }

  /** Stops at an entry that is malformed or out of place. */
  private copy(bytes: Buffer, span: Span): void {
    const { out } = this;
    const { test, window } = this.selection;
    this.writeHole();
    const entry = this.entries.open(bytes);
    const kind = (): string => entry.traits().kind;
    let [start, end] = [0, 0];
    try {
      while (entry.next() && entry.sequence <= span.last) {
        if (entry.sequence <= this.position.sequence) continue;
        const isWanted = (!window || window.admits(entry.timeMs, kind)) && (!test || test(entry.traits()));
        this.position.sequence = entry.sequence;
        if (!isWanted) continue;
        if (entry.start !== end) {
          out.bytes(bytes.subarray(start, end));
          start = entry.start;
        }
        end = entry.end;
      }
    } catch {
      // The caller makes a gap of the rest.
    }
    out.bytes(bytes.subarray(start, end));
  }

  private pass(sequence: number): void {
    if (!this.hasEnded) this.position.sequence = Math.max(this.position.sequence, sequence);
  }

  /** Accounts for what is missing up to a sequence number. It happened no later than the time. */
  private reach(sequence: number, timeMs: number): void {
    const { present } = this.archive;
    // The replay log may have what the journal lacks.
    const limit = this.position.run === present?.run ? present.logBase() : Number.POSITIVE_INFINITY;
    const count = Math.min(sequence, limit) - this.position.sequence;
    if (this.hasEnded || sequence <= this.position.sequence) return;
    this.pass(this.position.sequence + count);
    if (count > 0) this.addHole(this.cause, count, timeMs);
    this.hasEnded = sequence >= limit;
  }

  /** It ends at the present position. A count of 0 is unknown. */
  private addHole(reason: LossReason, count: number, timeMs: number): void {
    if (this.selection.window?.admitsGap(timeMs) === false) return;
    const { hole, position } = this;
    const joins = hole?.reason === reason && hole.count > 0 && hole.at.sequence === position.sequence - count;
    if (!joins || count === 0) this.writeHole();
    this.hole = { reason, count: count + (this.hole?.count ?? 0), at: { ...position }, timeMs };
  }

  private writeHole(): void {
    if (!this.hole) return;
    const { reason, count, at, timeMs } = this.hole;
    this.hole = undefined;
    const value = { count: BigInt(count), reason: LOSS_REASONS[reason], countUnknown: count === 0 };
    const event = { cursor: formatLastingCursor(at), time: timestampFromMs(timeMs), node: this.archive.node };
    const response = create(StreamEventsResponseSchema, { events: [{ ...event, payload: { case: 'gap', value } }] });
    this.out.bytes(toBinary(StreamEventsResponseSchema, response));
    this.archive.onGap?.(reason, count);
  }
}
