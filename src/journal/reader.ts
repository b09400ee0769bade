// Reads a journal with no agent.
import { create } from '@bufbuild/protobuf';
import type { FilterInit } from '../api/filter-init.js';
import { FilterSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { BadRequest, messageOf, UsageError } from '../common/errors.js';
import { formatLastingCursor } from '../events/cursor.js';
import { compileFilters, type EventTest } from '../events/filter.js';
import type { Start } from '../events/history.js';
import { TimeWindow } from '../events/time-window.js';
import type { Unwrap } from './age.js';
import { Catalogue } from './catalogue.js';
import { withFolder } from './folder.js';
import { Keyring } from './keyring.js';
import { type Archive, Playback } from './playback.js';

const MOST_NOTICES = 100;

export interface ReadRequest extends Pick<Archive, 'onGap'> {
  from?: Start;
  since?: Date | undefined;
  until?: Date | undefined;
  include?: FilterInit[];
  exclude?: FilterInit[];
  unwrap?: Unwrap | undefined;
  /** What was lost to a crash or to damage, for a person to read. */
  onNotice?(message: string): void;
  /** A file could not be read at all. */
  onFailure?(message: string): void;
}

function testOf({ include = [], exclude = [] }: ReadRequest): EventTest | undefined {
  const [included = [], excluded = []] = [include, exclude].map((side) =>
    side.map((init) => create(FilterSchema, init)),
  );
  const labels = [...included, ...excluded].flatMap(({ podLabels }) => Object.keys(podLabels));
  try {
    // The node's layout is not stored. In this one, a cgroup's folder has every meaning that it has in any.
    return compileFilters({ include: included, exclude: excluded }, labels, 'hybrid');
  } catch (error) {
    throw error instanceof BadRequest ? new UsageError(error.message) : error;
  }
}

/** Yields encoded entries, each batch valid until the next, up to the journal's end. Throws UserError. */
export async function* readJournal(dir: string, request: ReadRequest = {}): AsyncGenerator<Buffer> {
  const { from = 'oldest', since, until } = request;
  const window = since || until ? new TimeWindow(since?.getTime(), until?.getTime()) : undefined;
  const selection = { test: testOf(request), window };
  const [folder, catalogue] = await withFolder(dir, async (opened) => [opened, await Catalogue.load(opened)] as const);
  const { segments, tail, opening } = catalogue;
  const isKnown = (run: string): boolean =>
    segments.some((each) => each.run === run || each.opening?.runs.includes(run));
  if (typeof from !== 'string' && !isKnown(from.run))
    throw new UsageError('--from: this journal has never held that run');

  let notices = 0;
  const tell = (number: number, message: string): void => {
    if (++notices <= MOST_NOTICES) request.onNotice?.(`${folder.pathOf(number)}: ${message}`);
  };
  const archive: Archive = {
    folder,
    keyring: new Keyring(folder, request.unwrap),
    node: opening?.node ?? '',
    ready: Promise.resolve(),
    catalogue: () => catalogue,
    onGap: request.onGap,
    onDamage({ number }, { offset, length, isTorn }) {
      const what = isTorn ? 'are lost: a write did not finish' : 'are damaged';
      tell(number, `${length} bytes at byte ${offset} ${what}`);
    },
    onError: ({ number }, error) => request.onFailure?.(`${folder.pathOf(number)}: ${messageOf(error)}`),
  };
  for (const playback = new Playback(archive, from, selection); !playback.hasEnded; ) yield await playback.next();
  if (!tail || tail.hasStopped || (until && until.getTime() < tail.segment.span.newestMs)) return;
  const { number, run, span } = tail.segment;
  const time = span.count > 0 ? ` (${new Date(span.newestMs).toISOString()})` : '';
  const end = `${formatLastingCursor({ run, sequence: span.last })}${time}`;
  tell(number, `not closed; unless its agent is still running, what came after ${end} was lost in a crash`);
}
