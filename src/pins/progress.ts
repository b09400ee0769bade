import type { Mapping } from '../kernel/libc.js';
import type { PinFolder } from './folder.js';
import { readChecked, writeChecked } from './notes.js';
import { type Chunk, Spool } from './spool.js';

const MIB = 2 ** 20;
/** Enough for the places of all the events that can be held. */
const SLOT_SIZE = 192 * 1024;
const HISTORY = { least: 2 * MIB, most: 64 * MIB };
export const RECORDS_SIZE = 4 * MIB;

type Counts = Record<string, number>;

/** How far the rings have been turned into the stream. All of it changes in one step. */
export interface Commit {
  run: string;
  /** The sequence number of the newest event. */
  head: number;
  /** Whose ring is being read, and up to where. */
  generation: number;
  offset: number;
  /** The offsets at which the records of the events that are held end. */
  held: number[];
  published: number;
  lost: Counts;
  gaps: Counts;
  /** `lost` as it was when this generation's ring was first read. */
  lostBefore: Counts;
}

/** Pinned memory that lets the next agent go on from the very event at which this one was killed. */
export class Progress {
  /** The last agent's last commit. */
  readonly found: Commit | undefined;
  /** The encoded events up to that commit's head, marked by sequence numbers. */
  readonly history: Spool;
  /** The latest records of the ring, marked by its offsets. */
  readonly records: Spool;
  private readonly slots: Buffer[];
  private serial: number;
  private events: Chunk[];

  constructor(
    private readonly folder: PinFolder,
    replaySize: number,
  ) {
    const { memory } = this.open('progress', 2 * SLOT_SIZE) ?? this.create('progress', 2 * SLOT_SIZE);
    this.slots = [0, SLOT_SIZE].map((start) => Buffer.from(memory, start, SLOT_SIZE));
    const commits = this.slots.flatMap((slot) => readChecked<{ serial: number; commit: Commit }>(slot) ?? []);
    const [last] = commits.sort((a, b) => b.serial - a.serial);
    this.serial = last?.serial ?? 0;
    this.found = last?.commit;
    this.records = new Spool((this.open('records', RECORDS_SIZE) ?? this.create('records', RECORDS_SIZE)).memory);

    const size = MIB * Math.ceil(Math.min(HISTORY.most, Math.max(HISTORY.least, replaySize)) / MIB);
    const earlier = this.open('history');
    const spool = earlier && new Spool(earlier.memory);
    this.events = spool?.recover(this.found?.head ?? -1) ?? [];
    const fits = earlier?.memory.byteLength === size;
    this.history = spool && fits ? spool : new Spool(this.create('history', size).memory);
    if (fits) return;
    for (const { from, to, bytes } of this.events) this.history.append(from, to, [bytes]);
    earlier?.unmap();
  }

  /** What the stream goes on from. It is given only once, as it takes megabytes. */
  takeStream(): { run: string; base: number; events: Buffer } | undefined {
    const { found, events } = this;
    this.events = [];
    const base = events[0]?.from ?? found?.head ?? 0;
    return found && { run: found.run, base, events: Buffer.concat(events.map(({ bytes }) => bytes)) };
  }

  /** The slots take turns, so a kill in the middle leaves the commit before. */
  commit(commit: Commit): void {
    const serial = ++this.serial;
    const slot = this.slots[serial % 2];
    if (slot) writeChecked(slot, JSON.stringify({ serial, commit }));
  }

  private open(name: string, size?: number): Mapping | undefined {
    const object = this.folder.open(name);
    const mapping = object && this.folder.bpffs.map(object);
    if (size === undefined || mapping?.memory.byteLength === size) return mapping;
    mapping?.unmap();
    return undefined;
  }

  private create(name: string, size: number): Mapping {
    const object = this.folder.createMemory(size);
    this.folder.put(name, object.fd);
    return this.folder.bpffs.map(object);
  }
}
