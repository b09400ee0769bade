import { UsageError } from '../common/errors.js';
import { readNamed } from '../common/named-file.js';
import { printable } from '../common/text.js';
import { keyFiles } from '../journal/flags.js';
import { readKeptCheckpoints } from '../journal/kept-checkpoints.js';
import { readPublicKeys } from '../journal/signing-keys.js';
import { type Finding, type Verdict, verifyJournal } from '../journal/verify.js';
import { defineCommand, OUTPUT_FLAG, print, warn } from './command.js';

/** Years of checkpoints, as lines of `cgwatch events`, can be larger; the newest says as much as all. */
const MOST_CHECKPOINT_MEBIBYTES = 256;

const line = ({ file, offset, message }: Finding): string =>
  `${file ?? 'journal'}${offset === undefined ? '' : ` at byte ${offset}`}: ${message}`;

function report(verdict: Verdict): string[] {
  const { intact, faults, notes, origin, segments, events, checkpoints, signedUntil, matched } = verdict;
  const counts = `${events} events in ${segments} segments, under ${checkpoints} checkpoints up to ${signedUntil}`;
  const kept =
    matched > 0
      ? `it matches ${matched} checkpoints that were kept elsewhere`
      : 'only a --checkpoint that was kept elsewhere can show that its end was not cut off';
  return [
    ...notes.map((note) => `note: ${line(note)}`),
    ...faults.map((fault) => `FAULT: ${line(fault)}`),
    ...(intact ? [`intact: ${origin} has ${counts}`, kept] : []),
  ];
}

export const command = defineCommand({
  flags: {
    publicKey: keyFiles('The Ed25519 keys that have signed it, in PEM'),
    checkpoint: keyFiles('Checkpoints that were kept elsewhere, as signed notes or as events in JSON'),
    output: OUTPUT_FLAG,
  },
  operand: ['<dir>', "The journal's folder, or a copy of it"],
  async action(values, dir = '') {
    if (values.publicKey.length === 0)
      throw new UsageError('--public-key is needed; "openssl pkey -in SIGNING-KEY -pubout" prints it');
    const keys = values.publicKey.flatMap((path) => readPublicKeys(readNamed('--public-key', path)));
    const kept = values.checkpoint.flatMap((path) =>
      readKeptCheckpoints(readNamed('--checkpoint', path, MOST_CHECKPOINT_MEBIBYTES)),
    );
    const verdict = await verifyJournal(dir, keys, kept);
    const lines = values.output === 'json' ? [JSON.stringify(verdict)] : report(verdict);
    await print(`${lines.map(printable).join('\n')}\n`);
    const [first] = verdict.faults;
    if (first) warn(`the journal is NOT intact; the first fault is in ${line(first)}`);
    process.exitCode = verdict.intact ? 0 : 1;
  },
});
