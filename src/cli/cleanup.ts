import { OBSERVER_FLAGS, RUN_FLAGS } from '../agent/config.js';
import { UsageError, UserError } from '../common/errors.js';
import { duration, flag } from '../common/flags.js';
import { printable } from '../common/text.js';
import { removePins } from '../pins/cleanup.js';
import { defineCommand, print } from './command.js';

export const command = defineCommand({
  flags: {
    pinDir: RUN_FLAGS.pinDir,
    wait: flag('DURATION', '0', duration, 'How long to wait for an agent that uses the folder to end'),
    libbpf: OBSERVER_FLAGS.libbpf,
    tracefs: OBSERVER_FLAGS.tracefs,
  },
  async action({ pinDir, ...options }) {
    if (pinDir === undefined) throw new UsageError('cleanup needs --pin-dir');
    const { removed, others } = await removePins({ pinDir, ...options });
    if (others.length > 0)
      throw new UserError(`removed cgwatch's pins from ${pinDir}, and left what is not its own: ${others.join(', ')}`);
    await print(`${removed > 0 ? `removed ${removed} pins from` : 'found no pins in'} ${printable(pinDir)}\n`);
  },
});
