// The journal's flags. Every agent loads these, so this file must not import the rest.
import { existsSync } from 'node:fs';
import { UsageError } from '../common/errors.js';
import { type Flag, type FlagValues, flag, flagName, optionalFlag, size, text } from '../common/flags.js';
import { longDuration } from '../common/times.js';
import { itemsOf, singleValue } from '../common/typed.js';

function between(least: string, most: string): (value: string) => number {
  return (value) => {
    const ms = longDuration(value);
    if (ms < longDuration(least) || ms > longDuration(most)) throw new UsageError(`expected ${least} to ${most}`);
    return ms;
  };
}

/** A secret key can be given in their place by mistake, so unlike other flags these never show their text in an error. */
export function keyFiles(help: string): Flag<string[]> {
  const resolve: Flag<string[]>['resolve'] = (texts, source = 'flag') =>
    texts.flatMap((typed) => (existsSync(typed) ? [typed] : itemsOf(singleValue(typed, 'FILE', source))));
  return { argument: 'FILE', fallback: undefined, help, resolve };
}

/** Also takes the content of a recipients file, which can have comments. */
function keyList(help: string): Flag<string[]> {
  const resolve = (texts: readonly string[]): string[] => texts.flatMap((list) => itemsOf(list.replace(/#.*/g, '')));
  return { argument: 'KEY', fallback: undefined, help, resolve };
}

export const JOURNAL_FLAGS = {
  journalDir: optionalFlag('DIR', text, 'Keep events on disk here, so that cursors outlast the agent'),
  journalSize: flag('SIZE', '1GiB', size('64KiB', '256GiB'), 'Drop the oldest events beyond this size'),
  journalAge: flag('DURATION', '168h', between('1s', '3650d'), 'Drop events beyond this age'),
  journalSync: flag(
    'DURATION',
    '1s',
    between('10ms', '1m'),
    'How often to write and sync; a power cut loses this much',
  ),
  journalSigningKey: keyFiles('Sign checkpoints with this Ed25519 key, in PEM'),
  journalCheckpoint: flag('DURATION', '10s', between('100ms', '1h'), 'How often a checkpoint goes out in the stream'),
  journalRecipient: keyList('Encrypt to these age public keys'),
  journalIdentity: keyFiles('An age-keygen file, with which to replay what earlier runs encrypted'),
};

export type JournalConfig = FlagValues<typeof JOURNAL_FLAGS>;

/** Throws UsageError for flags that do not go together. */
export function checkJournalConfig(config: JournalConfig): void {
  const given = (['journalSigningKey', 'journalRecipient', 'journalIdentity'] as const).find(
    (key) => config[key].length > 0,
  );
  if (given && config.journalDir === undefined) throw new UsageError(`${flagName(given)} needs --journal-dir`);
  if (new Set(config.journalSigningKey).size > 1) throw new UsageError('--journal-signing-key takes one key');
}
