import type { Text } from './text.js';
import { maskGroups, maskValue } from './values.js';

/** With these schemes, a user with no password is usually a token. */
const TOKEN_AS_USER = /(?:https?|wss?|rediss?|nats)$/i;
const PLAIN_USER = /^(?:git|user|oauth2|anonymous)$/;
/** With these, an @ after the port is part of the path. */
const AT_IN_PATH = /(?:https?|wss?|ssh|git|docker|oci)$/i;
/** Passwords that say that the user is the secret. */
const NO_PASSWORD = /^(?:|x-oauth-basic|api_token)$/;

/** user:password@ with no scheme: before Go's tcp(host) and the like, or before a host. */
const BARE_LOGINS = [
  // JSON may escape the slashes after a scheme.
  /:\\\/\\\/[\w.-]{0,64}:(?:([^\s"]{1,256})@|([^\s"@/]{1,256})$)/dg,
  /(?:^|[\s="'])[\w.-]{1,64}:(?!\/\/)(\S{1,256})@(?:(?:tcp[46]?|unix|cloudsql)?\(|\/\w)/dg,
  /(?:^|[\s="'])(?!(?:mailto|sips?|xmpp|acct|user|group|serviceAccount|npm|workspace|patch|pkg|github|jdbc|HEAD):)[\w.-]{1,64}:(?!\/)([^\s:]{1,256})@(?!sha\d|\dx\.|\d+\.\d+(?:\.\d+)?(?![\d.]))[\w.-]{1,256}(?::\d+)?(?=$|[\s/"'])/dg,
];

/** Where the credentials end in what follows "://". A password may hold any character, since few people escape them. */
function endOfLogin(scheme: string, rest: string, cut: boolean): number {
  const authority = /^[^/?#\s]*/.exec(rest)?.[0] ?? '';
  const at = authority.lastIndexOf('@');
  const host = authority.slice(at + 1);
  const query = rest.search(/\?[\w.-]{1,64}=/);
  const later = rest.lastIndexOf('@', query < 0 ? rest.length : query);
  const hasLater = later > at;
  const colon = host.startsWith('[') ? -1 : host.indexOf(':');
  if (colon >= 0 && !/^(?:[\d\0]+|\$\{?\w+\}?)(?:$|[,;:"')\]])/.test(host.slice(colon + 1))) {
    // What follows the colon is no port.
    return hasLater ? later : cut ? rest.length : at;
  }
  if (cut && colon >= 0 && authority === rest && at < 0) return rest.length;
  // In user:12/34@host/path, what looks like a port starts the password.
  if (hasLater && /^(?!localhost)[\w-]+:\d+\/[^/@]+@[a-z][\w.-]*(?::\d|\/)/i.test(rest.slice(at + 1))) return later;
  const isHost = /^localhost|\w\.\w/.test(host) || rest[later - 1] === '/' || AT_IN_PATH.test(scheme);
  return hasLater && !isHost && authority.includes(':') ? later : at;
}

function maskLogin(text: Text, start: number, limit: number): void {
  const { value } = text;
  const before = value.slice(Math.max(0, start - 48), start - 3);
  const scheme = /[\w+.:-]*$/.exec(before)?.[0] ?? '';
  const quote = before.at(-scheme.length - 1);
  let rest = value.slice(start, limit);
  const end = quote === '"' || quote === "'" ? rest.indexOf(quote) : rest.search(/\s/);
  // A URL that is the whole text can have spaces in its password.
  const isWhole = start === scheme.length + 3 && /^[\w.-]+:[^\s\d/@][^/@;|&\n]*@\S+$/.test(rest);
  if (end >= 0 && !isWhole) rest = rest.slice(0, end);
  rest = rest.replace(/@sha256:[\da-f]*$/, '');
  const cut = text.cut && start + rest.length === value.length;
  const login = rest.slice(0, Math.max(0, endOfLogin(scheme, rest, cut)));
  const colon = login.indexOf(':');
  const user = colon < 0 ? login : login.slice(0, colon);
  const password = colon < 0 ? '' : login.slice(colon + 1);
  if (!NO_PASSWORD.test(password)) maskValue(text, start + colon + 1, start + login.length);
  const mayHaveNone = NO_PASSWORD.test(password) || (cut && login === rest && 'x-oauth-basic'.startsWith(password));
  if (mayHaveNone && TOKEN_AS_USER.test(scheme) && !PLAIN_USER.test(user)) maskValue(text, start, start + user.length);
  // What was cut off before any dot may be a token as well as a host.
  if (cut && /^[^./:@]+$/.test(rest) && TOKEN_AS_USER.test(scheme)) text.mask(start, value.length);
}

export function maskLogins(text: Text): void {
  const { value } = text;
  for (let at = value.indexOf('://'); at >= 0; ) {
    const next = value.indexOf('://', at + 3);
    maskLogin(text, at + 3, next < 0 ? value.length : next);
    at = next;
  }
  if (text.cut || value.includes('@')) for (const pattern of BARE_LOGINS) maskGroups(text, pattern);
  if (text.cut) maskGroups(text, /(?:^|=)[\w.-]{1,64}:(?!\/)(\S{1,256})@\w{0,8}$/dg);
}
