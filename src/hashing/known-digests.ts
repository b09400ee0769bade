import { statSync, unwatchFile, watchFile } from 'node:fs';
import { messageOf, UsageError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import { readNamed, textOf } from '../common/named-file.js';

const FLAG = '--known-digests';
const MOST_MEBIBYTES = 32;
const CHECK_MS = 2000;
const OTHER_HASHES: Record<number, string> = { 32: 'MD5', 40: 'SHA-1', 56: 'SHA-224', 96: 'SHA-384', 128: 'SHA-512' };

/** A file's name can look like a digest too, so each form says where the digest is. */
const FORMS = [
  // sha256sum --tag, BSD's sha256 and OpenSSL.
  /^\\?(?:SHA|MD)[\w-]* ?\(.*\) ?= ?([0-9a-f]+)$/is,
  // sha256sum, a digest alone, a registry's sha256:DIGEST, and the rows of PowerShell's Get-FileHash, also as CSV.
  /^\\?(?:"?(?:SHA|MD)-?\d+"?[\s,;:]+)?["']?([0-9a-f]{16,})["']?(?:$|[\s,;])/i,
];
const COMMENT = /^(?:#|$)/;
const POWERSHELL_HEADING = /^(?:"?Algorithm"?[\s,;]+"?Hash"?[\s,;]+"?Path"?|-+\s+-+\s+-+)$/;

const compact = (digest: string): string => Buffer.from(digest, 'hex').toString('latin1');

function problemWith(digest: string | undefined): string {
  if (digest === undefined) return 'expected 64 hexadecimal digits and a name, as sha256sum prints them';
  const other = OTHER_HASHES[digest.length];
  return `expected a SHA-256 digest of 64 digits, and found ${digest.length}${other ? `, as ${other} has` : ''}`;
}

/** Throws UsageError at the first line that is neither a digest nor a comment, since skipping it would raise alerts. */
export function parseDigests(text: string, name: string): Set<string> {
  const digests = new Set<string>();
  // With --zero, sha256sum ends lines with NULs, and leaves line ends in names as they are.
  for (const [index, typed] of text.split(/\0\n*$/.test(text) ? '\0' : '\n').entries()) {
    const line = typed.replaceAll('\u200b', '').trim();
    if (COMMENT.test(line) || POWERSHELL_HEADING.test(line)) continue;
    const digest = FORMS.map((form) => form.exec(line)?.[1]).find(Boolean);
    if (digest?.length !== 64) throw new UsageError(`${name}, line ${index + 1}: ${problemWith(digest)}`);
    digests.add(compact(digest));
  }
  if (digests.size === 0) throw new UsageError(`${name} has no digests`);
  return digests;
}

/** The digests in a file, which is read again when it changes. */
export class KnownDigests {
  /** False while the file is bad, and the last good list is in use. */
  isUsable = true;
  private digests: Set<string>;

  /** Throws UsageError. */
  constructor(
    private readonly path: string,
    private readonly log: Log,
  ) {
    // A pipe can be read only once.
    const isFile = statSync(path, { throwIfNoEntry: false })?.isFile();
    this.digests = this.read();
    if (isFile) watchFile(path, { interval: CHECK_MS, persistent: false }, () => this.reload());
  }

  get size(): number {
    return this.digests.size;
  }

  has(digest: string): boolean {
    return this.digests.has(compact(digest));
  }

  close(): void {
    unwatchFile(this.path);
  }

  private reload(): void {
    try {
      this.digests = this.read();
      this.isUsable = true;
      this.log.info(`read ${FLAG} again`, { digests: this.size });
    } catch (error) {
      this.isUsable = false;
      this.log.error(`keeping the last good ${FLAG}`, { reason: messageOf(error) });
    }
  }

  private read(): Set<string> {
    const file = readNamed(FLAG, this.path, MOST_MEBIBYTES);
    return parseDigests(textOf(file), file.name);
  }
}
