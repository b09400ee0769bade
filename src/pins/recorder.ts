import type { EventSink } from '../events/event.js';
import type { Hold } from '../events/hold.js';
import type { LossReason } from '../events/losses.js';
import type { EventStream } from '../events/stream.js';
import { type Ring, visitCopy } from '../kernel/ring.js';
import type { Note } from '../probing/probe.js';
import type { RecordFeed } from '../probing/probe-set.js';
import type { Generation } from './generation.js';
import { type Knowledge, type Memory, memorise } from './memory.js';
import { type Commit, type Progress, RECORDS_SIZE } from './progress.js';

/** In bytes of the ring. Together they keep every record that a commit needs inside the spool. */
const FURTHEST_BEHIND = (RECORDS_SIZE * 3) / 8;
const LARGEST_STEP = RECORDS_SIZE / 8;
/** Of whole events. */
const LARGEST_CHUNK = 256 * 1024;

/** The agent's memory as it was at an offset of a generation's ring. */
export interface Snapshot extends Memory {
  generation: number;
  offset: number;
  hierarchy: string;
}

export interface RecorderParts {
  progress: Progress;
  note: Note<Snapshot>;
  knowledge: Knowledge;
  hierarchy: string;
  stream: EventStream;
  hold: Hold;
}

/**
 * Commits each step from a ring to the stream, before any client hears of it and before its records leave the ring.
 * The records since the last snapshot are kept too. The next agent reads them again, and so comes to know what this
 * one knew, but publishes only those that were being held.
 */
export class Recorder {
  /** The losses before the generation that is being read, whose own counts start at 0. */
  lostBefore: Partial<Record<LossReason, number>>;
  /** By the boot clock. Another agent has told of the events up to then, so one gap takes their place. */
  toldUntilNs = -1;
  passedOver = 0;
  private generation: number;
  private ring: Ring | undefined;
  /** As of the last commit. */
  private done: { offset: number; head: number; held: number };
  /** Whether this agent has yet to turn to a ring. */
  private isNew = true;
  private snapshotOffset: number;
  private replaying: { offset: number; held: Set<number> } | undefined;

  /** `snapshot` is the one that the agent's memory was restored from. */
  constructor(
    private readonly parts: RecorderParts,
    snapshot: Snapshot | undefined,
  ) {
    const { found } = parts.progress;
    const { stream } = parts;
    this.generation = found?.generation ?? 0;
    this.snapshotOffset = snapshot?.generation === this.generation ? snapshot.offset : 0;
    this.lostBefore = found?.lostBefore ?? {};
    this.done = { offset: found?.offset ?? 0, head: stream.log.head, held: 0 };
    stream.published = found?.published ?? 0;
    for (const [reason] of stream.lost.entries()) {
      stream.lost.add(reason, found?.lost[reason] ?? 0);
      stream.gaps.add(reason, found?.gaps[reason] ?? 0);
    }
  }

  readonly accept: EventSink = (occurrence, payload) => {
    const { replaying, ring } = this;
    if (replaying && !replaying.held.delete(replaying.offset)) return;
    if (occurrence.timeNs > this.toldUntilNs)
      this.parts.hold.accept(occurrence, payload, replaying?.offset ?? ring?.offset);
    else if (this.passedOver++ === 0) this.parts.stream.noteBreak();
  };

  /** Begins with a generation's ring, after a gap unless it continues what was read. No event may be held. */
  turnTo({ number, manifest }: Generation, feed: RecordFeed | undefined): void {
    const { progress, stream } = this.parts;
    const { found } = progress;
    const follows = this.isNew ? this.generation === 0 : manifest.follows === this.generation;
    this.isNew = false;
    if (number === found?.generation) {
      if (!this.resume(feed, found)) stream.noteBreak();
    } else {
      if (!follows) stream.noteBreak();
      this.enter(number, feed);
    }
  }

  /** Call before anything that the stream has gained is announced. */
  commit(): void {
    const { ring, done } = this;
    const { progress, hold, stream } = this.parts;
    const offset = ring?.offset ?? done.offset;
    if (this.replaying || (offset === done.offset && stream.log.head === done.head && hold.size === done.held)) return;
    const isLeap = offset - done.offset > LARGEST_STEP;
    // Releasing commits by itself.
    if (hold.size > 0 && (isLeap || offset - (hold.places[0] ?? 0) > FURTHEST_BEHIND)) {
      hold.release(true);
      return;
    }
    if (isLeap || offset - this.snapshotOffset > FURTHEST_BEHIND) this.takeSnapshot();
    if (ring && offset > done.offset && !isLeap)
      progress.records.append(done.offset, offset, ring.readSince(done.offset));
    done.offset = offset;
    this.write();
    ring?.release();
  }

  /** Until it has turned to a ring, the last agent's stands. */
  takeSnapshot(): void {
    if (this.isNew) return;
    const { note, knowledge, hierarchy } = this.parts;
    const offset = this.ring?.offset ?? 0;
    note.write({ ...memorise(knowledge), generation: this.generation, offset, hierarchy });
    this.snapshotOffset = offset;
  }

  /** Goes on with the ring that the last agent was reading. Returns whether that could be done with nothing lost. */
  private resume(feed: RecordFeed | undefined, found: Commit): boolean {
    this.ring = feed?.ring;
    if (!feed) return true;
    const { ring, dispatcher } = feed;
    ring.keepsRecords = true;
    const unreleased = found.offset - ring.offset;
    const isInRing = unreleased >= 0 && unreleased <= ring.backlog;
    if (isInRing) ring.skip(unreleased);
    ring.release();
    this.done.offset = ring.offset;

    const replaying = { offset: 0, held: new Set(found.held) };
    this.replaying = replaying;
    for (const { from, bytes } of this.parts.progress.records.recover(found.offset)) {
      visitCopy(bytes, from, (record, offset) => {
        replaying.offset = offset;
        try {
          if (offset > this.snapshotOffset || replaying.held.has(offset)) dispatcher.dispatch(record);
        } catch {
          // It was counted as malformed the first time.
        }
      });
    }
    this.replaying = undefined;
    return isInRing && replaying.held.size === 0;
  }

  private enter(generation: number, feed: RecordFeed | undefined): void {
    const { progress, stream } = this.parts;
    this.generation = generation;
    this.ring = feed?.ring;
    if (this.ring) this.ring.keepsRecords = true;
    this.done.offset = this.ring?.offset ?? 0;
    this.lostBefore = Object.fromEntries(stream.lost.entries());
    this.takeSnapshot();
    progress.records.clear();
    this.write();
  }

  private write(): void {
    const { done, generation, lostBefore } = this;
    const { progress, hold, stream } = this.parts;
    const { log } = stream;
    for (done.head = Math.max(done.head, log.base); done.head < log.head; ) {
      const segment = log.segmentAfter(done.head);
      const first = segment.indexAfter(done.head);
      const end = segment.endWithin(first, LARGEST_CHUNK);
      const last = segment.sequences[end - 1] ?? log.head;
      progress.history.append(done.head, last, [log.whole.of(segment, first, end).written]);
      done.head = last;
    }
    done.held = hold.size;
    progress.commit({
      run: stream.run,
      head: done.head,
      generation,
      offset: done.offset,
      held: this.isNew ? (progress.found?.held ?? []) : hold.places,
      published: stream.published,
      lost: Object.fromEntries(stream.lost.entries()),
      gaps: Object.fromEntries(stream.gaps.entries()),
      lostBefore,
    });
  }
}
