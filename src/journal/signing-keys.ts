import { createPublicKey, type KeyObject } from 'node:crypto';
import { messageOf, UsageError } from '../common/errors.js';
import { type NamedFile, textOf } from '../common/named-file.js';
import { blocksOf, keyOf } from '../common/pem.js';

const VERIFIER_KEY = /\+[0-9a-f]{8}\+(A[Q-Za-f][A-Za-z0-9+/]{42})(?![A-Za-z0-9+/])/g;
const MAKE = 'make one with "openssl genpkey -algorithm ed25519"';

/** Throws UsageError. */
function ed25519(file: NamedFile, read: () => KeyObject[]): KeyObject[] {
  let keys: KeyObject[];
  try {
    keys = read();
  } catch (error) {
    const message = messageOf(error);
    throw new UsageError(message.startsWith(file.name) ? message : `${file.name} has a damaged key: ${message}`);
  }
  const other = keys.find(({ asymmetricKeyType }) => asymmetricKeyType !== 'ed25519');
  if (other) throw new UsageError(`${file.name} holds a key of type ${other.asymmetricKeyType}, not Ed25519; ${MAKE}`);
  return keys;
}

export function readSigningKey(file: NamedFile): KeyObject {
  if (textOf(file).includes('BEGIN OPENSSH')) throw new UsageError(`${file.name} is in OpenSSH's format; ${MAKE}`);
  return ed25519(file, () => [keyOf(file)])[0] as KeyObject;
}

/** From PEM, where a private key will do too, or from the verifier keys of signed notes. */
export function readPublicKeys(file: NamedFile): KeyObject[] {
  return ed25519(file, () => {
    const text = textOf(file);
    const raw = Array.from(text.matchAll(VERIFIER_KEY), ([, key = '']) => Buffer.from(key, 'base64').subarray(1));
    const noted = raw.map((x) =>
      createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: x.toString('base64url') } }),
    );
    if (noted.length > 0 && !text.includes('-----BEGIN')) return noted;
    return [...noted, ...blocksOf(file, /(PUBLIC|PRIVATE) KEY-----/, 'public key').map((pem) => createPublicKey(pem))];
  });
}
