import { UsageError, UserError } from '../common/errors.js';
import { flag, text } from '../common/flags.js';
import { readNamed } from '../common/named-file.js';
import { parseCursor } from '../events/cursor.js';
import { FILTER_FLAGS, filtersFrom } from '../events/filter-flags.js';
import type { Start } from '../events/history.js';
import { keyFiles } from '../journal/flags.js';
import { readJournal } from '../journal/reader.js';
import { defineCommand, OUTPUT_FLAG, print, warn } from './command.js';
import { checkTimes, eventFormat, TIME_FLAGS } from './event-output.js';

function parseStart(value: string): Start {
  const start = text(value) === 'oldest' ? 'oldest' : parseCursor(value);
  if (!start) throw new UsageError('expected oldest or a cursor');
  return start;
}

export const command = defineCommand({
  flags: {
    identity: keyFiles('An age-keygen file that opens an encrypted journal'),
    output: OUTPUT_FLAG,
    from: flag('CURSOR', 'oldest', parseStart, 'Continue after this event'),
    ...TIME_FLAGS,
    ...FILTER_FLAGS,
  },
  operand: ['<dir>', "The journal's folder, or a copy of it"],
  async action(values, dir = '') {
    checkTimes(values, warn);
    const identities = values.identity.map((path) => readNamed('--identity', path));
    const unwrap = identities.length > 0 ? (await import('../journal/age.js')).unwrapperFor(identities) : undefined;
    let locked = 0;
    const onGap = (reason: string, count: number): void => {
      if (reason === 'encrypted') locked += count;
    };
    const { from, since, until } = values;
    const fail = (message: string): void => {
      warn(message);
      process.exitCode = 1;
    };
    const request = { from, since, until, ...filtersFrom(values), unwrap, onGap, onNotice: warn, onFailure: fail };
    const format = eventFormat(values.output, { withNode: false, withDate: true }, fail);
    for await (const entries of readJournal(dir, request)) await print(format(entries));
    if (locked === 0) return;
    const remedy = unwrap ? 'no key in --identity opens them' : 'give an age-keygen file with --identity';
    throw new UserError(`${locked} events are encrypted; ${remedy}`);
  },
});
