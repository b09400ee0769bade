import { constants, type X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { messageOf, UserError } from './errors.js';
import type { Log } from './log.js';
import { lapseOf, nameOf, type PemFile, readAuthorities, readIdentity } from './pem.js';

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
  secureOptions: number;
}

export interface Expiry {
  role: 'own' | 'chain' | 'client_ca';
  subject: string;
  serial: string;
  seconds: number;
}

type Contents = { cert: PemFile; key: PemFile; ca: PemFile | undefined };

interface Loaded {
  contents: Contents;
  credentials: Credentials;
  chain: [X509Certificate, ...X509Certificate[]];
  authorities: X509Certificate[];
}

const CHECK_INTERVAL_MS = 2000;
const MOST_EXPIRIES = 32;
const CURVES = ['prime256v1', 'secp384r1', 'secp521r1'];
const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
/** The extensions that list uses as bits, which Node does not read, by their OIDs in DER. */
const USES = { key: '0603551d0f', netscape: '06096086480186f8420101' };
const [DIGITAL_SIGNATURE, KEY_ENCIPHERMENT, NETSCAPE_SERVER] = [0x80, 0x20, 0x40];

function isSame(one: Contents, other: Contents): boolean {
  return (['cert', 'key', 'ca'] as const).every((part) => one[part]?.content === other[part]?.content);
}

function load(contents: Contents): Loaded {
  const { chain, cert, key } = readIdentity(contents.cert, contents.key);
  const { certificates: authorities = [], ca } = contents.ca ? readAuthorities(contents.ca, 'clients') : {};
  // A resumed session would skip the check of a client's certificate.
  const credentials = { cert, key, ca, secureOptions: ca ? constants.SSL_OP_NO_TICKET : 0 };
  try {
    createSecureContext(credentials);
  } catch (error) {
    throw new UserError(`${contents.cert.name} and its key are refused by OpenSSL: ${messageOf(error)}`);
  }
  return { contents, credentials, chain, authorities };
}

function lapseOfAll(certificates: X509Certificate[]): string | undefined {
  const lapses = certificates.map(lapseOf);
  return lapses.every(Boolean) ? lapses[0] : undefined;
}

/** The first eight bits of such an extension. A certificate that lacks it may be used for anything. */
function usesOf({ raw }: X509Certificate, oid: string): number {
  // After the OID come "critical", if it is, and an OCTET STRING that holds a BIT STRING.
  const found = new RegExp(`^(?:..)*?${oid}(?:0101..)?04..03(?:0100|0[23]0.(..))`).exec(raw.toString('hex'));
  return found ? Number.parseInt(found[1] ?? '0', 16) : 0xff;
}

function lacksServerAuth({ keyUsage }: X509Certificate): boolean {
  return keyUsage !== undefined && !keyUsage.includes(SERVER_AUTH);
}

/** OpenSSL loads these certificates, but TLS 1.3 cannot sign with them or clients reject them. */
function unfitnessOf(certificate: X509Certificate): string | undefined {
  const { publicKey } = certificate;
  const { asymmetricKeyType: type, asymmetricKeyDetails: { namedCurve = '' } = {} } = publicKey;
  if (type === 'dsa') return 'has a DSA key, which TLS 1.3 lacks';
  if (type === 'ec' && !CURVES.includes(namedCurve)) return `has a key on ${namedCurve}; use P-256, P-384 or P-521`;
  if (!(usesOf(certificate, USES.key) & (DIGITAL_SIGNATURE | (type === 'rsa' ? KEY_ENCIPHERMENT : 0))))
    return 'is not meant for a server: its key usage lacks digitalSignature';
  if (!(usesOf(certificate, USES.netscape) & NETSCAPE_SERVER))
    return 'is not meant for a server: its nsCertType lacks server';
  return lacksServerAuth(certificate) ? 'is not meant for a server: it lacks serverAuth' : undefined;
}

/** Why none of the certificates that signed a server's can vouch for it. */
function flawInSigners(signers: X509Certificate[]): string | undefined {
  const flaws = signers.map((signer) => {
    // A root of version 1 has no extensions to say that it is an authority.
    if (!signer.ca && signer.subject !== signer.issuer)
      return 'may not sign certificates: it needs CA:TRUE and keyCertSign';
    return lacksServerAuth(signer) ? 'may not sign for a server: it lacks serverAuth' : lapseOf(signer);
  });
  return flaws.every(Boolean) ? flaws[0] : undefined;
}

/** Why handshakes would fail at this moment. Above its signer, a client may find another way to a root. */
function flawIn({ contents, chain: [own, ...rest], authorities }: Loaded): string | undefined {
  const flaws = {
    [`the certificate in ${contents.cert.name}`]: lapseOf(own) ?? unfitnessOf(own),
    [`the intermediate in ${contents.cert.name}`]: flawInSigners(
      rest.filter((other) => other.subject === own.issuer && own.verify(other.publicKey)),
    ),
    [`the authority in ${contents.ca?.name}`]: lapseOfAll(authorities),
  };
  return Object.entries(flaws)
    .find(([, flaw]) => flaw)
    ?.join(' ');
}

/** A server's TLS files. They are compared by content, which also notices a swapped link, as in a Kubernetes Secret. */
export class Certificates {
  private loaded: Loaded;
  /** Why the files as they are now cannot be used. */
  private problem: string | undefined;

  constructor(private readonly files: CertificateFiles) {
    try {
      this.loaded = load(this.read());
    } catch (error) {
      throw new UserError(`cannot use the TLS files: ${messageOf(error)}`);
    }
  }

  get current(): Credentials {
    return this.loaded.credentials;
  }

  /** The certificate that is being served. */
  get own(): X509Certificate {
    return this.loaded.chain[0];
  }

  get failing(): boolean {
    return this.problem !== undefined;
  }

  /** Of the set in use. Of a long list, only the soonest. */
  get expiries(): Expiry[] {
    const describe = (role: Expiry['role'], all: X509Certificate[]): Expiry[] => {
      const entries = all.map(({ subject, serialNumber: serial, validTo }): [string, Expiry] => [
        `${serial} ${nameOf(subject)}`,
        { role, subject: nameOf(subject), serial, seconds: Date.parse(validTo) / 1000 },
      ]);
      return [...new Map(entries).values()].sort((a, b) => a.seconds - b.seconds).slice(0, MOST_EXPIRIES);
    };
    const { chain, authorities } = this.loaded;
    return [
      ...describe('own', [this.own]),
      ...describe('chain', chain.slice(1)),
      ...describe('client_ca', authorities),
    ];
  }

  /** Calls `apply` whenever the files hold a new, usable set. Until then the last good set stays. */
  watch(log: Log, apply: (credentials: Credentials) => void): void {
    const check = (): void => {
      const before = this.problem;
      try {
        if (this.reload()) {
          apply(this.current);
          log.info('reloaded TLS certificates', { file: this.files.cert });
        }
        this.problem = flawIn(this.loaded);
        if (this.problem && this.problem !== before) log.error('TLS handshakes will fail', { reason: this.problem });
      } catch (error) {
        this.problem = messageOf(error);
        if (this.problem !== before) log.warn('keeping the previous TLS certificates', { reason: this.problem });
      }
    };
    check();
    setInterval(check, CHECK_INTERVAL_MS).unref();
  }

  private reload(): boolean {
    const contents = this.read();
    if (isSame(contents, this.loaded.contents)) return false;
    const next = load(contents);
    const flaw = flawIn(next);
    if (flaw && !flawIn(this.loaded)) throw new UserError(flaw);
    this.loaded = next;
    return true;
  }

  private read(): Contents {
    const { cert, key, ca } = this.files;
    const file = (name: string): PemFile => ({ name, content: readFileSync(name, 'latin1') });
    return { cert: file(cert), key: file(key), ca: ca === undefined ? undefined : file(ca) };
  }
}
