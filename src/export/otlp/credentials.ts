import { existsSync } from 'node:fs';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { messageOf, UsageError } from '../../common/errors.js';
import type { Log } from '../../common/log.js';
import { readNamed } from '../../common/named-file.js';
import { type PemFile, readAuthorities, readIdentity } from '../../common/pem.js';
import { type Headers, parseHeaders } from './headers.js';

const CHECK_MS = 2000;

export type CredentialFiles = Record<'ca' | 'cert' | 'key' | 'headers', string | undefined>;

export interface Loaded {
  tls: SecureContextOptions;
  headers: Headers;
}

type Contents = Record<keyof CredentialFiles, PemFile | undefined>;

/** Headers are ASCII, so UTF-16 is read by dropping its zeros and its byte-order mark. */
function headersIn({ name, content }: PemFile): Headers {
  try {
    const text = String(content).replace(/^(\xff\xfe|\xfe\xff)|\0/g, '');
    const headers = parseHeaders(text);
    if (Object.keys(headers).length === 0) throw new Error('it has no header');
    return headers;
  } catch (error) {
    throw new Error(`${name}: ${messageOf(error)}`);
  }
}

/** A secret that was given in place of its file must not reach the log. */
function fileAt(flag: string, path: string | undefined): PemFile | undefined {
  if (path === undefined) return undefined;
  if (/[\s:=]/.test(path) && !existsSync(path)) throw new Error(`${flag} takes the name of a file, and there is none`);
  return { name: path, content: readNamed(flag, path).content.toString('latin1') };
}

function load({ ca, cert, key, headers }: Contents): Loaded {
  const identity = cert && key && readIdentity(cert, key);
  const tls = { ca: ca && readAuthorities(ca, 'servers').ca, cert: identity?.cert, key: identity?.key };
  if (ca || identity) createSecureContext(tls);
  return { tls, headers: headers ? headersIn(headers) : {} };
}

/** The TLS files and the file of headers. They are compared by content, which also notices a Secret's swapped link. */
export class Credentials {
  private loaded: Loaded;
  private seen: string;
  private checkedMs = performance.now();

  /** Throws UsageError. */
  constructor(
    private readonly files: CredentialFiles,
    private readonly log: Log,
  ) {
    try {
      const contents = this.read();
      this.seen = JSON.stringify(contents);
      this.loaded = load(contents);
    } catch (error) {
      throw new UsageError(`cannot use the files for OTLP: ${messageOf(error)}`);
    }
  }

  /** The same object until the files hold a new, usable set. */
  get current(): Loaded {
    if (performance.now() - this.checkedMs < CHECK_MS) return this.loaded;
    this.checkedMs = performance.now();
    try {
      const contents = this.read();
      const { seen } = this;
      this.seen = JSON.stringify(contents);
      if (this.seen !== seen) {
        this.loaded = load(contents);
        this.log.info('reloaded the files for OTLP');
      }
    } catch (error) {
      this.log.warn('keeping the previous files for OTLP', { reason: messageOf(error) });
    }
    return this.loaded;
  }

  private read(): Contents {
    const { ca, cert, key, headers } = this.files;
    return {
      ca: fileAt('--otlp-ca', ca),
      cert: fileAt('--otlp-cert', cert),
      key: fileAt('--otlp-key', key),
      headers: fileAt('--otlp-headers-file', headers),
    };
  }
}
