import { closeSync, openSync, readSync } from 'node:fs';
import { codeOf, UsageError } from './errors.js';

const CHUNK = 64 * 1024;

/** A file that a flag names, and what to call it in an error. */
export interface NamedFile {
  name: string;
  content: Buffer;
}

/** Also reads a pipe, such as a shell's <(...). Throws UsageError. */
export function readNamed(flag: string, path: string, mostMebibytes = 1): NamedFile {
  // A secret that was given in place of its file must not reach a log.
  if (/AGE-SECRET-KEY-|PRIVATE KEY-----/i.test(path))
    throw new UsageError(`${flag}: expected a file, not the key itself`);
  const name = `${flag} ${JSON.stringify(path)}`;
  const chunks: Buffer[] = [];
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    for (let [size, more] = [0, 1]; more > 0; size += more) {
      if (size > mostMebibytes * 2 ** 20) throw new UsageError(`${name} is larger than ${mostMebibytes} MiB`);
      const chunk = Buffer.allocUnsafe(CHUNK);
      more = readSync(file, chunk);
      chunks.push(Buffer.from(chunk.subarray(0, more)));
    }
  } catch (error) {
    throw error instanceof UsageError ? error : new UsageError(`${name} cannot be read (${codeOf(error)})`);
  } finally {
    if (file !== undefined) closeSync(file);
  }
  return { name, content: Buffer.concat(chunks) };
}

/** Also reads UTF-16, as PowerShell writes it, and any line ends. */
export function textOf({ content }: NamedFile): string {
  const [first, second] = content;
  const isLittle = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const pairs = (): Buffer => Buffer.from(content.subarray(0, content.length & ~1));
  const text = isLittle || isBig ? (isBig ? pairs().swap16() : pairs()).toString('utf16le') : content.toString();
  return text.replaceAll('\ufeff', '').replace(/\r+\n?/g, '\n');
}
