import type { KeyObject } from 'node:crypto';
import { readNamed } from '../common/named-file.js';
import type { Unwrap, Wrap } from './age.js';
import type { JournalConfig } from './flags.js';
import type { Limits } from './retention.js';
import { readSigningKey } from './signing-keys.js';

export interface Settings extends Limits {
  dir: string;
  syncMs: number;
  checkpointMs: number;
  signingKey: KeyObject | undefined;
  wrap: Wrap | undefined;
  unwrap: Unwrap | undefined;
  /** Whether there are identities, and none opens what is encrypted from now on. */
  isMismatched?: boolean;
  /** How much, compressed, may wait for a failing disk. */
  queueSize?: number;
}

/** Reads the keys that the flags name. Throws UsageError. */
export async function readSettings(dir: string, config: JournalConfig): Promise<Settings> {
  const {
    journalSigningKey: [signing],
    journalRecipient: recipients,
    journalIdentity: identities,
  } = config;
  const age = recipients.length + identities.length > 0 ? await import('./age.js') : undefined;
  const settings: Settings = {
    dir,
    size: config.journalSize,
    ageMs: config.journalAge,
    syncMs: config.journalSync,
    checkpointMs: config.journalCheckpoint,
    signingKey: signing === undefined ? undefined : readSigningKey(readNamed('--journal-signing-key', signing)),
    wrap: recipients.length > 0 ? await age?.wrapperFor(recipients) : undefined,
    unwrap:
      identities.length > 0
        ? age?.unwrapperFor(identities.map((path) => readNamed('--journal-identity', path)))
        : undefined,
  };
  const { wrap, unwrap } = settings;
  return { ...settings, isMismatched: wrap && unwrap && !(await unwrap(await wrap(Buffer.alloc(1)))) };
}
