// Wraps and unwraps segments' keys. The age library takes megabytes, so only a journal with such keys loads this.
import { buffer } from 'node:stream/consumers';
import { armor, Decrypter, Encrypter } from 'age-encryption';
import { UsageError } from '../common/errors.js';
import { type NamedFile, textOf } from '../common/named-file.js';
import { cleaned } from '../common/typed.js';

const MOST_KEYS = 64;

export type Wrap = (key: Buffer) => Promise<string>;
/** Undefined if no identity opens it. */
export type Unwrap = (wrapped: string) => Promise<Buffer | undefined>;

/** Given bytes in place of a stream, the library would load Node's whole HTTP client to gather its result. */
async function through(
  convert: (input: ReadableStream) => Promise<ReadableStream>,
  input: Uint8Array,
): Promise<Buffer> {
  const source = new ReadableStream({
    start(controller) {
      controller.enqueue(input);
      controller.close();
    },
  });
  return buffer(await convert(source));
}

function problemOf(recipient: string): string {
  if (/AGE-SECRET-KEY-/i.test(recipient))
    return 'that is a secret key; give the public one, as "age-keygen -y" prints it';
  const shown = JSON.stringify(recipient.slice(0, 80));
  if (/^age1/i.test(recipient)) return `${shown} is mistyped or cut short, or needs a plugin`;
  return `${shown}: expected an age public key, which starts with age1`;
}

/** Throws UsageError, which never shows a secret key. */
export async function wrapperFor(recipients: readonly string[]): Promise<Wrap> {
  // age-keygen prints this before the key.
  const keys = new Set(recipients.flatMap((typed) => typed.replace(/^public key:\s*/i, '').split(/[\s;]+/)));
  if (keys.size > MOST_KEYS) throw new UsageError(`--journal-recipient: at most ${MOST_KEYS} are allowed`);
  const encrypter = new Encrypter();
  const wrap: Wrap = async (key) => armor.encode(await through((plain) => encrypter.encrypt(plain), key));
  for (const key of keys) {
    try {
      encrypter.addRecipient(key.toLowerCase());
      await wrap(Buffer.alloc(1));
    } catch {
      throw new UsageError(`--journal-recipient: ${problemOf(key)}`);
    }
  }
  return wrap;
}

/** Takes files as age-keygen writes them, each with one key or several. Throws UsageError. */
export function unwrapperFor(files: readonly NamedFile[]): Unwrap {
  const decrypter = new Decrypter();
  for (const file of files) {
    const text = textOf(file);
    if (/^(age-encryption\.org|-----BEGIN AGE)/.test(text))
      throw new UsageError(`${file.name} is itself encrypted; decrypt it with "age -d"`);
    const lines = text.split('\n').map((line) => cleaned(line.replace(/#.*/, '')));
    const count = lines.filter(Boolean).length;
    if (count === 0) throw new UsageError(`${file.name} holds no key; make one with age-keygen`);
    if (count > MOST_KEYS) throw new UsageError(`${file.name} has more than ${MOST_KEYS} lines that are not comments`);
    for (const [index, line] of lines.entries()) {
      try {
        if (line !== '') decrypter.addIdentity(line.toUpperCase());
      } catch {
        const problem = /^age1/.test(line) ? 'is a public key' : 'is damaged, or no age key';
        throw new UsageError(`${file.name}: line ${index + 1} ${problem}; expected AGE-SECRET-KEY-1...`);
      }
    }
  }
  return async (wrapped) => {
    try {
      return await through((sealed) => decrypter.decrypt(sealed), armor.decode(wrapped));
    } catch {
      return undefined;
    }
  };
}
