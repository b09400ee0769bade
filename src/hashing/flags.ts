// The flags for hashing. Every agent loads these, so this file must not import the rest.
import { UsageError } from '../common/errors.js';
import { duration, type FlagValues, flag, optionalFlag, switchFlag, text } from '../common/flags.js';

const LONGEST_WAIT_MS = 10_000;

function parseWait(value: string): number {
  if (duration(value) > LONGEST_WAIT_MS) throw new UsageError(`expected at most ${LONGEST_WAIT_MS / 1000}s`);
  return duration(value);
}

export const HASH_FLAGS = {
  hashExecutables: switchFlag('Give each exec the SHA-256 of its executable'),
  knownDigests: optionalFlag('FILE', text, 'Digests as sha256sum prints them; hash executables, and mark the others'),
  hashWait: flag('DURATION', '2s', parseWait, 'How long an exec may wait for its digest'),
};

export type HashConfig = FlagValues<typeof HASH_FLAGS>;

export const wantsHashes = (config: HashConfig): boolean => config.hashExecutables || config.knownDigests !== undefined;
