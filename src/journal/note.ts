// Checkpoints, in the form of C2SP signed notes.
import { createHash, createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import type { Head } from './catalogue.js';

const ED25519 = Buffer.from([1]);
const ID_SIZE = 4;
const BASE64 = '[A-Za-z0-9+/]';
/** The text, with the origin's journal, the size, the hash and the time, and then the signature lines. */
const NOTE = new RegExp(
  `((cgwatch/\\S{0,4096}/([0-9a-f]{16}))\\n(\\d{1,15})\\n(${BASE64}{43}=)\\n(\\S{1,40})\\n)\\n((?:— \\S{1,4200} ${BASE64}{1,8192}={0,2}\\n){1,100})`,
  'g',
);

export interface Checkpoint extends Head {
  note: string;
  /** What is signed. */
  text: string;
  origin: string;
  journal: string;
  time: string;
  signatures: { name: string; id: string; signature: Buffer }[];
}

/** It is also the key's name, which may have neither spaces nor a plus. */
export function originOf(node: string, journal: string): string {
  return `cgwatch/${node.replace(/[^\w.-]/g, '_')}/${journal}`;
}

function typedKey(key: KeyObject): Buffer {
  const { x = '' } = (key.type === 'public' ? key : createPublicKey(key)).export({ format: 'jwk' });
  return Buffer.concat([ED25519, Buffer.from(x, 'base64url')]);
}

function keyId(name: string, key: KeyObject): Buffer {
  return createHash('sha256').update(`${name}\n`).update(typedKey(key)).digest().subarray(0, ID_SIZE);
}

/** As Go's sumdb/note takes it. */
export function verifierKey(origin: string, key: KeyObject): string {
  return `${origin}+${keyId(origin, key).toString('hex')}+${typedKey(key).toString('base64')}`;
}

export function signNote(origin: string, { size, hash }: Head, timeMs: number, key: KeyObject): string {
  const text = `${origin}\n${size}\n${hash.toString('base64')}\n${new Date(timeMs).toISOString()}\n`;
  const signature = Buffer.concat([keyId(origin, key), sign(null, Buffer.from(text), key)]);
  return `${text}\n— ${origin} ${signature.toString('base64')}\n`;
}

/** Every checkpoint in a text, checked for its form alone. */
export function* checkpointsIn(source: string): Generator<Checkpoint> {
  for (const match of source.matchAll(NOTE)) {
    const [note, text = '', origin = '', journal = '', size, hash = '', time = '', lines = ''] = match;
    const signatures = lines
      .trimEnd()
      .split('\n')
      .map((line) => {
        const [, name = '', encoded = ''] = line.split(' ');
        const bytes = Buffer.from(encoded, 'base64');
        // Base64 has spare bits, and a change to those is a change too.
        const signature = bytes.toString('base64') === encoded ? bytes.subarray(ID_SIZE) : Buffer.alloc(0);
        return { name, id: bytes.toString('hex', 0, ID_SIZE), signature };
      });
    yield { note, text, origin, journal, size: Number(size), hash: Buffer.from(hash, 'base64'), time, signatures };
  }
}

/** Checks signatures against some public keys. Those of other signers, such as witnesses, are ignored. */
export class Verifier {
  private ids = { origin: '', keys: new Map<string, KeyObject>() };

  constructor(private readonly keys: readonly KeyObject[]) {}

  check({ origin, text, signatures }: Checkpoint): 'good' | 'forged' | 'unknown key' {
    if (this.ids.origin !== origin)
      this.ids = { origin, keys: new Map(this.keys.map((key) => [keyId(origin, key).toString('hex'), key])) };
    for (const { name, id, signature } of signatures) {
      const key = name === origin ? this.ids.keys.get(id) : undefined;
      if (key) return verify(null, Buffer.from(text), key, signature) ? 'good' : 'forged';
    }
    return 'unknown key';
  }
}
