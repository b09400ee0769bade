import { createCipheriv, createDecipheriv } from 'node:crypto';
import { bodyOf, type Frame, factsOf } from './format.js';

const CIPHER = 'chacha20-poly1305';
export const KEY_SIZE = 32;
export const TAG_SIZE = 16;

/**
 * A key is random and serves one segment, whose frames each have an index of their own. No segment is written again after
 * a crash or a failed write, so no nonce meets its key twice.
 */
function nonceOf(index: number): Buffer {
  const nonce = Buffer.alloc(12);
  nonce.writeBigUInt64LE(BigInt(index));
  return nonce;
}

export function encrypt(key: Buffer, index: number, facts: Buffer, plain: Buffer): Buffer {
  const cipher = createCipheriv(CIPHER, key, nonceOf(index), { authTagLength: TAG_SIZE });
  cipher.setAAD(facts, { plaintextLength: plain.length });
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Throws if the frame or its header was changed. */
export function decrypt(key: Buffer, frame: Frame): Buffer {
  const body = bodyOf(frame);
  const sealed = body.subarray(0, -TAG_SIZE);
  const decipher = createDecipheriv(CIPHER, key, nonceOf(frame.index), { authTagLength: TAG_SIZE });
  decipher.setAAD(factsOf(frame.bytes), { plaintextLength: sealed.length });
  decipher.setAuthTag(body.subarray(-TAG_SIZE));
  const plain = decipher.update(sealed);
  decipher.final();
  return plain;
}
