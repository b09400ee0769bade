import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { messageOf, UserError } from './errors.js';
import type { Log } from './log.js';

export interface CertificateFiles {
  cert: string;
  key: string;
  /** The authority that must have signed a client's certificate. */
  ca?: string | undefined;
}

export interface Credentials {
  cert: string;
  key: string;
  ca: string | undefined;
}

const CHECK_INTERVAL_MS = 2000;

/** A server's TLS files. They are compared by content, which also notices a swapped link, as in a Kubernetes Secret. */
export class Certificates {
  current: Credentials;
  /** Whether the files as they are now could not be used. */
  failing = false;

  constructor(private readonly files: CertificateFiles) {
    this.current = this.check(this.read());
  }

  /** Calls `apply` whenever the files hold a new, usable set. Until then the last good set stays. */
  watch(log: Log, apply: (credentials: Credentials) => void): void {
    const reload = (): void => {
      try {
        const next = this.read();
        if (JSON.stringify(next) !== JSON.stringify(this.current)) {
          this.current = this.check(next);
          apply(next);
          log.info('reloaded TLS certificates', { file: this.files.cert });
        }
        this.failing = false;
      } catch (error) {
        if (!this.failing) log.warn('keeping the previous TLS certificates', { reason: messageOf(error) });
        this.failing = true;
      }
    };
    setInterval(reload, CHECK_INTERVAL_MS).unref();
  }

  private read(): Credentials {
    const { cert, key, ca } = this.files;
    try {
      return { cert: readFileSync(cert, 'utf8'), key: readFileSync(key, 'utf8'), ca: ca && readFileSync(ca, 'utf8') };
    } catch (error) {
      throw new UserError(`cannot read a TLS file: ${messageOf(error)}`);
    }
  }

  private check(credentials: Credentials): Credentials {
    try {
      // Node accepts empty or garbled files here, and an empty authority would mean the public ones.
      for (const pem of [credentials.cert, credentials.ca ?? credentials.cert]) new X509Certificate(pem);
      if (credentials.key === '') throw new Error('the key is empty');
      createSecureContext(credentials);
      return credentials;
    } catch (error) {
      const names = Object.values(this.files).filter(Boolean).join(', ');
      throw new UserError(`cannot use the TLS files ${names}: ${messageOf(error)}`);
    }
  }
}
