import type { SecretName } from './names.js';
import type { Text } from './text.js';

/** Values that say where a secret is, or that there is none. */
const NO_SECRET = [
  /^(?:true|false|yes|no|on|off|none|null|nil|undefined|enabled|disabled|stdin|https|ssh|-)$/i,
  // A field in jq or awk.
  /^(?:(?:\.[a-z_]+)+|\$\d)$/,
  /^(?:env:[A-Z_][A-Z\d_]*|fd:\d+|file:[./~]\S*|file:[\w-]+\.\w+)$/,
  /^(?:\$\{[\w.]+\}|\$\([^()]*\)|\$?\{\{[^{}]*\}\}|%s|\{\})$/,
  /^@?(?:~|\.\.?|\/(?:etc|run|var|home|root|tmp|opt|usr|mnt|srv|dev|proc|app|data|certs?|tls|ssl|keys?|secrets?))\/[\w./@-]*$/,
  /^(?:\/[\w@+.-]+){2,}\.[a-z]{2,5}$/,
  // A container's ports, after its name has been taken for a program's.
  /^(?:[\d.]{7,15}:)?\d{2,5}:\d{2,5}(?:\/tcp|\/udp)?$/,
];
const KEY_FILE =
  /^[\w./@~-]*\.(?:pem|key|crt|der|pub|p12|pfx|jks|gpg|asc|json|ya?ml|txt)$|^(?:id_\w+|val(?:ue)?\d?(?::No\w+)?)$/;
/** The same, after only some names. */
const NO_SECRET_AFTER: [name: RegExp, value: RegExp][] = [
  [/key|cred|secret|cookie|sig/, KEY_FILE],
  [
    /auth/,
    /^(?:basic|bearer|digest|ntlm|negotiate|token|password|md5|trust|peer|ident|scram-sha-256|ldap|oidc|required|optional|simple|[01])$/i,
  ],
  [/^key$/, /^(?:password|username|token|name|id|(?:awskms|gcpkms|azurekms|hashivault|k8s):\/\/[^@?]*)$/i],
  [/^pass$/, /^\d$/],
];

export function isSecret(value: string, name?: SecretName): boolean {
  if (value === '' || NO_SECRET.some((pattern) => pattern.test(value))) return false;
  if (!name) return true;
  if (name.isSwitch && /^[01]$/.test(value)) return false;
  return !NO_SECRET_AFTER.some(([word, pattern]) => word.test(name.word) && pattern.test(value));
}

export function maskValue(text: Text, from: number, to: number, name?: SecretName): void {
  const value = text.value.slice(from, to);
  // OpenSSL and its like put this before a password.
  if (isSecret(value, name)) text.mask(value.startsWith('pass:') ? from + 'pass:'.length : from, to);
}

/** Masks what the groups of a pattern with the flags d and g capture. */
export function maskGroups(text: Text, pattern: RegExp): void {
  pattern.lastIndex = 0;
  for (let match = pattern.exec(text.value); match; match = pattern.exec(text.value)) {
    for (const span of match.indices?.slice(1) ?? []) if (span) maskValue(text, span[0], span[1]);
    if (match[0] === '') pattern.lastIndex++;
  }
}
