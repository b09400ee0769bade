// For any program, -p beside a user's name gives the password, unless it gives a port or a path, or starts a longer option.
import type { Role } from './options.js';
import { sliceOf, type Text } from './text.js';
import { maskValue } from './values.js';

const USER_OPTION = /^(?:-u|--user|--username)$/;
/** With a shorter name attached, it is more likely a cluster of switches. */
const ATTACHED_USER =
  /^(?:--user(?:name)?=.|-u(?!(?:se|pdat|pgr|pl|n[a-z]|rl|ri$|id$|uid|tf|tc|dp|mask))(?:sa$|.*\0|[\w.@-]{3,}$))/;
/** Options that may stand between the two. */
const ADDRESS_OPTION = /^(?:-[hHP]|--host|--port)(.*)/;
const LONGER_OPTION =
  /^-p(?:rint\w{0,2}|rune|erm|ort|ath|id|ie|ipe|thread|edantic|retty|lain|ass|assword|assin|assout|wd?|rofile|roject|roxy|refix|rivileged|rogress|arallel|arallelism|ackage|lugin|latform|rotocol|ublish|ull|ush|reserve)(?:$|[=_-])/;
const VARIABLE = /\$\{\w+(?::?-[\d.]*)?\}|\$[A-Z_][A-Z\d_]*\b|\$[a-z_]+(?=:\d)|(?<=\d:)\$[a-z_]+|^\[[\da-f:]+\]/g;
const PORTS = /^[\d\0.:,-]+(?:\/(?:[a-z]{3}|sctp))?$/;

/** Whether the words on one side of `index` name a user. `step` is -1 or 1. */
function hasUser(words: readonly Text[], roles: (Role | undefined)[], index: number, step: number): boolean {
  const wordAt = (at: number): string => words[at]?.value ?? '';
  for (let at = index, passed = 0; passed < 3; passed++) {
    const option = step < 0 ? at - 1 : at;
    if (ATTACHED_USER.test(wordAt(at))) return roles[at] !== 'taken';
    if (USER_OPTION.test(wordAt(option))) return /^[^-]/.test(wordAt(option + 1));
    if (ADDRESS_OPTION.exec(wordAt(at))?.[1]) at += step;
    else if (ADDRESS_OPTION.exec(wordAt(option))?.[1] === '') at += 2 * step;
    else break;
  }
  return false;
}

/** Reads the words from `start` up to `end`. */
export function maskBesideUsers(words: readonly Text[], start: number, end: number, roles: (Role | undefined)[]): void {
  for (let index = start + 1, word = words[index]; word && index < end; word = words[++index]) {
    if (!word.value.startsWith('-p') || roles[index] || LONGER_OPTION.test(word.value)) continue;
    const isApart = word.value === '-p';
    const value = isApart ? words[index + 1] : sliceOf(word, 2);
    if (!value || /^[-/]/.test(value.value) || PORTS.test(value.value.replace(VARIABLE, '0'))) continue;
    // In `time -p COMMAND -u USER`, the word before the user is no password.
    if (hasUser(words, roles, index - 1, -1) || (!isApart && hasUser(words, roles, index + 1, 1)))
      maskValue(value, 0, value.value.length);
  }
}
