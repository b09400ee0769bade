import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { toJson } from '@bufbuild/protobuf';
import { decodeEvents } from '../../dist/client/batch.js';
import { EventSchema } from '../../dist/client/index.js';
import { resolveFlags } from '../../dist/common/flags.js';
import { JOURNAL_FLAGS } from '../../dist/journal/flags.js';
import { Journal } from '../../dist/journal/journal.js';
import { readJournal } from '../../dist/journal/reader.js';
import { readSettings } from '../../dist/journal/settings.js';
import { Clock } from '../../dist/kernel/clock.js';
import { makeStream, nextResponse, occurrence, SILENT, subscribe } from './models.js';
import { temporaryFolder } from './processes.js';
import { eventually, sleep } from './wait.js';

/** Keys as the manual makes them. */
export function makeKeys() {
  const folder = temporaryFolder();
  const [signing, verifying, identity] = ['signing.pem', 'public.pem', 'identity'].map((name) => `${folder}/${name}`);
  execFileSync('openssl', ['genpkey', '-algorithm', 'ed25519', '-out', signing]);
  execFileSync('openssl', ['pkey', '-in', signing, '-pubout', '-out', verifying]);
  execFileSync('age-keygen', ['-o', identity], { stdio: 'ignore' });
  return { signing, verifying, identity, recipient: String(execFileSync('age-keygen', ['-y', identity])).trim() };
}

export const segmentsOf = (dir) =>
  fs
    .readdirSync(dir)
    .filter((name) => name.endsWith('.cgj'))
    .sort()
    .map((name) => `${dir}/${name}`);

export function copyOf(dir) {
  const copy = `${temporaryFolder()}/journal`;
  fs.cpSync(dir, copy, { recursive: true });
  return copy;
}

/** The whole frames of a segment, found by docs/journal-format.md alone. */
export function framesOf(file) {
  const bytes = fs.readFileSync(file);
  const frames = [];
  for (let start = bytes.indexOf('\n') + 1; start + 108 <= bytes.length; start = frames.at(-1).end) {
    const end = start + 108 + bytes.readUInt32LE(start + 12);
    if (end > bytes.length) break;
    const kind = ['', 'open', 'key', 'events', 'checkpoint', 'drop', 'close'][bytes[start + 4]];
    const [index, base, last] = [24, 32, 40].map((at) => Number(bytes.readBigUInt64LE(start + at)));
    const whole = bytes.subarray(start, end);
    frames.push({ file, kind, start, end, index, base, last, bytes: whole, body: whole.subarray(108) });
  }
  return frames;
}

/** Events in JSON, as text: each run of consecutive numbers as "FIRST-LAST", and each gap as "REASON:COUNT". */
export function story(events) {
  const parts = [];
  for (const { gap, commChange } of events) {
    const number = Number.parseInt(commChange?.newComm, 10);
    if (gap) parts.push(`${gap.reason.slice(11).toLowerCase()}:${gap.countUnknown ? '?' : gap.count}`);
    else if (parts.at(-1)?.[1] === number - 1) parts.at(-1)[1] = number;
    else if (!Number.isNaN(number)) parts.push([number, number]);
  }
  return parts.map((part) => (Array.isArray(part) ? part.join('-') : part)).join(' ');
}

const asJson = (events) => events.map((event) => toJson(EventSchema, event));

export async function readEvents(dir, request) {
  const batches = [];
  for await (const bytes of readJournal(dir, request)) batches.push(asJson(decodeEvents(bytes)));
  return batches.flat();
}

/** Takes what a subscription has, up to the stream's head or for some responses. The last one's cursor is `cursor`. */
export async function drain(subscription, mostResponses = Number.POSITIVE_INFINITY) {
  const batches = [];
  let cursor;
  while (batches.length < mostResponses && (subscription.hasMore || subscription.past)) {
    if (!subscription.hasMore) await new Promise((resolve) => (subscription.onReady = resolve));
    const response = nextResponse(subscription);
    cursor = response.cursor || (response.events.at(-1)?.cursor ?? cursor);
    if (response.cursor || response.events.length > 0) batches.push(asJson(response.events));
  }
  return Object.assign(batches.flat(), { cursor });
}

export async function settingsOf(dir, flags = {}) {
  const typed = Object.entries({ journalSync: '10ms', journalCheckpoint: '1h', ...flags });
  const given = Object.fromEntries(typed.map(([key, value]) => [key, [value].flat()]));
  return readSettings(dir, resolveFlags(JOURNAL_FLAGS, given, {}));
}

/** What pins would hand to the next agent. */
export function pinnedOf({ run, log }) {
  const whole = (segment) => Buffer.from(segment.count > 0 ? log.whole.of(segment, 0, segment.count).written : []);
  return { run, base: log.base, events: Buffer.concat(log.segments.map(whole)) };
}

export const START_MS = Date.UTC(2026, 0, 1);

/** One node's agents in turn, each a real stream and journal in this process, with numbered events and a clock to set. */
export class ModelNode {
  dir = `${temporaryFolder()}/journal`;
  nowMs = START_MS;
  count = 0;
  log = [];

  /** `flags` hold for every start. */
  constructor(t, flags = {}) {
    this.flags = flags;
    t?.after(() => this.stop());
  }

  async start({ replaySize = 8192, resume, queueSize, node = 'n', ...flags } = {}) {
    const settings = await settingsOf(this.dir, { ...this.flags, ...flags });
    const wall = (name) => BigInt(this.nowMs - (name === 'wall' ? 0 : START_MS)) * 1_000_000n;
    this.stream = makeStream({ replaySize, resume, clock: new Clock(wall) });
    const note = (message, details) => this.log.push({ message, ...details });
    this.journal = new Journal({ ...settings, queueSize }, this.stream, node, { ...SILENT, warn: note, error: note });
    await this.journal.start();
    return this;
  }

  /** Each is `stepMs` after the last. `pad` gives text to put after its number. */
  emit(count, { stepMs = 0, pad = () => '', lateMs = 0 } = {}) {
    for (let index = 0; index < count; index++) {
      this.nowMs += stepMs;
      const payload = { case: 'commChange', value: { newComm: `${++this.count} ${pad()}` } };
      this.stream.publish(occurrence({ timeNs: 1e6 * (this.nowMs - lateMs - START_MS) }), payload);
      this.stream.announce();
    }
    return this.stream.cursor;
  }

  /** Emits events, and resolves to their last cursor once they are on disk. */
  async write(...parameters) {
    const cursor = this.emit(...parameters);
    await eventually('a sync', () => this.journal.queue.isEmpty, 2);
    return cursor;
  }

  async stop() {
    const { journal } = this;
    this.journal = undefined;
    await journal?.close();
    return this;
  }

  /** Goes on with the folder as it is now, as if the agent had been killed. */
  async crash() {
    while (this.journal.busySince !== undefined) await sleep(1);
    const copy = copyOf(this.dir);
    await this.stop();
    this.dir = copy;
    return this;
  }

  get pinned() {
    return pinnedOf(this.stream);
  }

  async read(request) {
    return story(await drain(subscribe(this.stream, request)));
  }
}

/** Checks that events and gaps account for every sequence number once and in order. Returns how many gaps stand for. */
export function accountFor(events) {
  let [run, sequence, missing] = [undefined, 0, 0];
  for (const { cursor, gap } of events) {
    const [itsRun, number] = cursor.split('-');
    const weight = gap ? Number(gap.count) : 1;
    if (itsRun === run) assert.equal(Number(number), sequence + weight, cursor);
    else if (run) assert.equal(gap?.reason, 'GAP_REASON_RESTART', cursor);
    [run, sequence] = [itsRun, Number(number)];
    missing += gap ? weight : 0;
  }
  return missing;
}

/** Waits until a running agent's journal has all that it has by now. */
export async function journalSynced(agent) {
  const sequenceOf = (cursor) => Number(cursor.split('-')[1]);
  const { cursor } = await agent.client.getStatus();
  await eventually(
    'a sync',
    async () => sequenceOf((await agent.client.getStatus()).journal.syncedCursor) >= sequenceOf(cursor),
  );
}
