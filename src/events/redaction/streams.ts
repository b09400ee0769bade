// What tells that a command's input, or a file that it writes, is a secret.
import { secretName } from './names.js';
import { sliceOf, type Text } from './text.js';

/** What a command takes its input for: a script, text of which this part is secret, or lines of a program's arguments. */
export type Input = 'script' | RegExp | { program: string } | undefined;

export const EVERY_LINE = /(.+)/dg;
export const STDIN = /^(?:-|stdin|\/dev\/stdin|\/dev\/fd\/0|\/proc\/self\/fd\/0)$/;

/** A line that has no syntax to tell which part of it is secret. */
const BARE = String.raw`(?!\w+:\/\/[^@\s]*@|[\w.-]+ ?= ?[^=\s]|\[\w+\](?:$|\\n)|-----[BE])(.+)`;
const BARE_LINES = new RegExp(`^${BARE}`, 'dgm');
/** Files that list logins, and the secret part of their lines. */
const LOGIN_FILES: [name: RegExp, part: RegExp][] = [
  [/pgpass(?:\.conf)?$/, /^(?:(?:[^:\n]*:){4})?(.+)/dgm],
  [/(?:secrets|passwords|passwd-\w+|htpasswd)$/, new RegExp(String.raw`^(?:[\w.@\0-]+:(?!\/\/) ?(.+)|${BARE})`, 'dgm')],
];
const SECRETS_FOLDER = /(?:^|\/)\.?(?:secrets?|credentials|passwords|tokens)\//;
const NO_SECRETS_FILE = /\/passwd$|^\/(?:proc|sys|dev(?!\/shm))\/|\/pam\.d\//;
const LOG_OR_SCRIPT = /.\.(?:log|out|err|pid|lock|md|html?|sh|py|[jt]s|rb|pl|php|go|[ch]|sql|pub|crt)$/;
/** These have their own syntax to tell of a secret, so only a word that is alone on its line is in doubt. */
const FORMAT = /(?<=.)\.(?:json|ya?ml|toml|ini|xml|conf|cnf|cfg|env|properties)$/;
const LONE_WORDS = /^(?![A-Z_]+=$)(\w[^\s:=]*=*)$/dgm;
/** As a file's name, these are too often something else. */
const WEAK_WORD = /^(?:keys|auth|sig|signature|salt|cookies|pin|pat|sas)$/;
const WRITES = /(?:^|\/)(?:tee|sponge|dd|cp|install)$/;
/** What an option's name has besides the secret's, if it says where the secret is. */
const SOURCE = /stdin|(?:file|path|fd)$|\b(?:on|from|via|in|read|with)\b/gi;

/** Such as /run/db_password, token.txt or /run/secrets/db. */
function secretPartOf(path: string): RegExp | undefined {
  const file = path
    .slice(path.lastIndexOf('/') + 1)
    .slice(-256)
    .replace(/\.txt$/, '');
  const logins = LOGIN_FILES.find(([name]) => name.test(file))?.[1];
  if (logins || NO_SECRETS_FILE.test(path) || LOG_OR_SCRIPT.test(file)) return logins;
  const name = secretName(file.replace(FORMAT, ''));
  const part = FORMAT.test(file) ? LONE_WORDS : BARE_LINES;
  return (name && !name.isSwitch && !WEAK_WORD.test(name.word)) || SECRETS_FOLDER.test(path) ? part : undefined;
}

/** The secret part of what is written to these files. */
export function inputOfFiles(files: readonly Text[] = []): RegExp | undefined {
  for (const { value } of files) {
    const part = secretPartOf(value.replace(/^of=/, ''));
    if (part) return part;
  }
  return undefined;
}

/** The same, for the files that tee and its like copy their input to, behind any wrapper. */
export function inputOfWriter(words: readonly Text[]): RegExp | undefined {
  const index = words.findIndex(({ value }) => WRITES.test(value));
  return index < 0 ? undefined : inputOfFiles(words.slice(index + 1).filter(({ value }) => !/^-|^if=/.test(value)));
}

/** Such as --password-file and --passwd-on-stdin. */
export function namesSecretSource(option: string): boolean {
  return secretName(option.slice(0, 128).replace(SOURCE, '')) !== undefined;
}

/** Whether an option, with the word after it, says that a secret comes on standard input. */
export function readsSecret(option: string, next = ''): boolean {
  const equals = option.indexOf('=');
  const [name, value] =
    equals < 0 ? [option, next] : [option.slice(0, equals), option.slice(option.lastIndexOf('=') + 1)];
  if (STDIN.test(value)) return true;
  return (
    /stdin|-fd$|^--with-token$/i.test(name) && (equals < 0 || /^(?:0|true)$/.test(value)) && namesSecretSource(name)
  );
}

/** The words of each line, as redis-cli and its like split them. */
export function linesOfWords(text: Text): Text[][] {
  const lines: Text[][] = [[]];
  for (const { 0: token, index } of text.value.matchAll(/\n|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|\S+/g)) {
    const quote = /^["']/.test(token) ? 1 : 0;
    const closing = quote && token.length > 1 && token.endsWith(token.charAt(0)) ? 1 : 0;
    if (token === '\n') lines.push([]);
    else lines.at(-1)?.push(sliceOf(text, index + quote, index + token.length - closing));
  }
  return lines;
}
