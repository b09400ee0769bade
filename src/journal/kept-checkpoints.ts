import { UsageError } from '../common/errors.js';
import { type NamedFile, textOf } from '../common/named-file.js';
import { type Checkpoint, checkpointsIn } from './note.js';

const JSON_NOTE = /"cgwatch\\?\/[^"\n]{1,16384}"/g;

function decoded(literal: string): string {
  try {
    return `${JSON.parse(literal)}\n`;
  } catch {
    return '';
  }
}

/**
 * Finds checkpoints in a file: as notes, also after an editor or a shell has had them, or as strings in any JSON, such as
 * events, a status or the agent's log. Throws UsageError.
 */
export function readKeptCheckpoints(file: NamedFile): Checkpoint[] {
  const text = textOf(file);
  const quoted = Array.from(text.matchAll(JSON_NOTE), ([literal]) => decoded(literal));
  const tidy = [text, ...quoted]
    .join('\n')
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean)
    // The dash, as other encodings show it.
    .map((line) => line.replace(/^(—|â€”|\ufffd+|\?+|--?)\s+(?=cgwatch\/)/, '\n— '));
  const found = [...checkpointsIn(`${tidy.join('\n')}\n`)];
  if (found.length === 0)
    throw new UsageError(
      `${file.name} holds no checkpoint; "cgwatch events --kind checkpoint --output json" prints them`,
    );
  // One that is passed over could be the one that matters.
  const starts = tidy.filter((line) => /^cgwatch\/\S+$/.test(line)).length;
  if (starts > found.length) throw new UsageError(`${file.name} has a checkpoint that is damaged or cut short`);
  return found;
}
