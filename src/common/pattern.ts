import { messageOf, UsageError } from './errors.js';
import { translate } from './pattern-dialects.js';
import { type Source, unquoted } from './typed.js';

/** /BODY/FLAGS, with no slash in the body but an escaped one or one in a class. */
const DELIMITED = /^\/((?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\[])+)\/([gimsuxU]{0,5})$/;
/** Quoted texts between brackets, as JSON and YAML write a list. A class such as ["'] has none. */
const ITEM = String.raw`(?:"(?:\\.|[^"\\])+"|'[^']+')`;
const LIST = new RegExp(String.raw`^\s*\[\s*(?=.*\w)${ITEM}(?:\s*,\s*${ITEM})*\s*,?\s*\]\s*$`);

function compile(source: string): RegExp {
  try {
    return new RegExp(source, 'g');
  } catch (error) {
    throw new UsageError(messageOf(error).replace(/: \/.*\/g:/s, ':'));
  }
}

/** What a text means if it is a pattern between slashes, and not a path such as /etc/secret/ or /run/msg. */
function undelimited(text: string): string | undefined {
  const [, body, flags = ''] = DELIMITED.exec(text) ?? [];
  if (body === undefined || /(.).*\1/.test(flags)) return undefined;
  if (!/[\\[(*+?{|^$]/.test(body) && !/^(?:i|g|gi|ig)$/.test(flags)) return undefined;
  const modes = flags.replace(/[gu]/g, '');
  return modes ? `(?${modes})${body}` : body;
}

/**
 * The ways to read a line, most literal first. The slashes or quotes around a pattern, and in a variable the spaces, may
 * be meant to match or may be a habit from elsewhere. Masking what either reading matches loses no secret.
 */
function readingsOf(line: string, source: Source): string[] {
  const trimmed = source === 'variable' ? line.trim().replace(/(?<!\\)\\$/, '\\ ') : line;
  const bare = unquoted(trimmed.replace(/^r(?=["'])/, '')) ?? trimmed;
  return [...new Set([line, trimmed, bare, undelimited(bare) ?? bare])];
}

/** A user's regular expression, as one for each reading, global and with no other flag. Throws UsageError. */
export function parsePattern(line: string, source: Source = 'flag'): RegExp[] {
  if (line.includes('\ufffd')) throw new UsageError('it is not UTF-8');
  if (/^\s*- \S/.test(line) && source === 'variable')
    throw new UsageError('expected patterns with no "- " before them; write "\\- " to match that');
  const texts = readingsOf(line, source);
  if (texts.some((text) => LIST.test(text)))
    throw new UsageError('that is a list; repeat the flag, or give the variable one pattern on each line');
  const readings = texts.map((reading) => compile(translate(reading)));
  // Without its quotes, ".*" would match the empty text, so the quotes are meant.
  const patterns = readings.filter((pattern) => ''.search(pattern) < 0);
  if (patterns[0] !== readings[0]) throw new UsageError('a pattern must not match the empty text');
  return patterns;
}
