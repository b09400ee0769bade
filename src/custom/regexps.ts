import { messageOf } from '../common/errors.js';
import { translate } from '../common/pattern-dialects.js';
import type { Value } from './document.js';

const ESCAPE_CLASS_OR_OTHER = /\\.|\[(?:\\.|[^\]\\])*\]|\(\?<?[=!]|\./gs;

function compile(item: Value): RegExp {
  const source = item.text();
  try {
    // RE2 has neither, which is what keeps a match's time linear.
    if (source.match(ESCAPE_CLASS_OR_OTHER)?.some((token) => /^\\[1-9k]|^\(/.test(token)))
      throw new Error('lookarounds and backreferences are not supported');
    // JavaScript's dot also stops at a carriage return.
    return new RegExp(translate(source).replace(ESCAPE_CLASS_OR_OTHER, (token) => (token === '.' ? '[^\\n]' : token)));
  } catch (error) {
    throw item.fault(`${JSON.stringify(source)}: ${messageOf(error).replace(/: \/.*\/:/s, ':')}`);
  }
}

export function groupCount({ source }: RegExp): number {
  return (new RegExp(`|${source}`).exec('')?.length ?? 1) - 1;
}

/** A list of regular expressions in Go's syntax. */
export function parseRegexps(list: Value): RegExp[] {
  if (list.list().length === 0) throw list.fault('regexps is missing');
  return list.list().map(compile);
}
