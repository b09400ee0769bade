import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { messageOf, UserError } from './errors.js';

/** A file's content, and what to call it in an error. */
export interface PemFile {
  name: string;
  content: Buffer | string;
}

/** Certificates, and the PEM of them to give to Node. */
export interface Authorities {
  certificates: X509Certificate[];
  ca: string;
}

export interface Identity {
  /** The key's own certificate first. */
  chain: [X509Certificate, ...X509Certificate[]];
  cert: string;
  key: string;
}

/** OpenSSL's trust settings for one purpose, in DER: SEQUENCE { SEQUENCE { the purpose's OID } }. */
const TRUSTED_FOR = { servers: '300c300a06082b06010505070301', clients: '300c300a06082b06010505070302' };

function unusable(file: PemFile, problem: string): UserError {
  return new UserError(`${file.name} ${problem}`);
}

/** PEM is ASCII, so dropping all else reads it with a byte-order mark and in UTF-16 too. */
function linesOf({ content }: PemFile): string[] {
  return content
    .toString('latin1')
    .replace(/[^\t\n\r -~]/g, '')
    .split(/[\r\n]+|(?=-----BEGIN )|(?<=-----END [A-Z0-9 ]{1,40}-----)/)
    .map((line) => line.trim())
    .filter(Boolean);
}

export function blocksOf(file: PemFile, label: RegExp, what: string): string[] {
  const lines = linesOf(file);
  const starts = lines.flatMap((line, index) => (line.startsWith('-----BEGIN ') ? [index] : []));
  const blocks = starts.flatMap((start, number) => {
    const rest = lines.slice(start, starts[number + 1]);
    if (!label.test(rest[0] ?? '')) return [];
    const end = rest.findIndex((line) => line.startsWith('-----END '));
    if (end < 0) throw unusable(file, `is cut short: a ${what} in it has no END line`);
    // A blank line must follow the headers of an encrypted key, but such a key is refused anyway.
    return [`${rest.slice(0, end + 1).join('\n')}\n`];
  });
  if (blocks.length > 0) return blocks;
  if (lines.length === 0) throw unusable(file, 'is empty');
  const other = /^-----BEGIN ([A-Z0-9 ]{1,40})-----/.exec(lines[starts[0] ?? -1] ?? '')?.[1];
  throw unusable(file, `holds no ${what} in PEM${other ? `, but a block "${other}"` : ': no line starts -----BEGIN'}`);
}

function certificatesOf(file: PemFile): { pem: string; certificate: X509Certificate }[] {
  return blocksOf(file, /CERTIFICATE-----/, 'certificate').map((pem, index) => {
    try {
      return { pem, certificate: new X509Certificate(pem) };
    } catch (error) {
      throw unusable(file, `has a damaged certificate, number ${index + 1}: ${messageOf(error)}`);
    }
  });
}

export function keyOf(file: PemFile): KeyObject {
  const [pem = ''] = blocksOf(file, /PRIVATE KEY-----/, 'private key');
  if (/^(-----BEGIN |Proc-Type: 4,)ENCRYPTED/m.test(pem))
    throw unusable(file, 'is encrypted with a passphrase; decrypt it with "openssl pkey -in KEY -out NEW"');
  try {
    return createPrivateKey(pem);
  } catch (error) {
    throw unusable(file, `has a damaged private key: ${messageOf(error)}`);
  }
}

/** A subject or an issuer on one line. */
export function nameOf(distinguished: string | undefined): string {
  return (distinguished ?? '').replaceAll('\n', ', ').slice(0, 256);
}

/** Why a certificate is not valid at this moment, as the rest of a sentence about it. */
export function lapseOf({ validFrom, validTo }: X509Certificate): string | undefined {
  const [from, to] = [new Date(validFrom), new Date(validTo)];
  if (to.getTime() < Date.now()) return `expired on ${to.toISOString()}`;
  return from.getTime() > Date.now() ? `is not yet valid: it starts on ${from.toISOString()}` : undefined;
}

/** Reads a chain in any order, and its key. Node alone takes a key of another type, and fails each handshake later. */
export function readIdentity(certFile: PemFile, keyFile: PemFile): Identity {
  const all = certificatesOf(certFile).map(({ certificate }) => certificate);
  const key = keyOf(keyFile);
  const own = all.find((certificate) => certificate.checkPrivateKey(key));
  if (!own) {
    const [mine, theirs] = [key, all[0]?.publicKey].map((either) => either?.asymmetricKeyType?.toUpperCase());
    const types = mine === theirs ? '' : `: the key is ${mine} and the certificate is for ${theirs}`;
    throw unusable(keyFile, `does not match the certificate in ${certFile.name}${types}`);
  }
  const chain = new Set([own]);
  for (const last of chain) {
    const issuer = all.find((candidate) => !chain.has(candidate) && last.checkIssued(candidate));
    if (issuer) chain.add(issuer);
  }
  const rest = [...new Set([...chain, ...all])].slice(1);
  return {
    chain: [own, ...rest],
    cert: [own, ...rest].join(''),
    key: String(key.export({ type: 'pkcs8', format: 'pem' })),
  };
}

/**
 * Reads the authorities that vouch for servers or clients. Node alone takes an empty or garbled file. OpenSSL ends a
 * chain only at a root, so an intermediate that comes without its issuer is marked as trusted in its own right.
 */
export function readAuthorities(file: PemFile, peers: keyof typeof TRUSTED_FOR): Authorities {
  const blocks = certificatesOf(file);
  const certificates = blocks.map(({ certificate }) => certificate);
  if (!blocks.some(({ pem, certificate: { ca, subject, issuer } }) => ca || subject === issuer || isMarked(pem)))
    throw unusable(file, `holds no authority, but a certificate signed by "${nameOf(certificates[0]?.issuer)}"`);
  const pems = blocks.map(({ pem, certificate }) => {
    if (isMarked(pem) || !certificate.ca || certificates.some((other) => certificate.checkIssued(other))) return pem;
    const der = Buffer.concat([certificate.raw, Buffer.from(TRUSTED_FOR[peers], 'hex')]);
    const body = der.toString('base64').replace(/.{1,64}/g, '$&\n');
    return `-----BEGIN TRUSTED CERTIFICATE-----\n${body}-----END TRUSTED CERTIFICATE-----\n`;
  });
  return { certificates, ca: pems.join('') };
}

function isMarked(pem: string): boolean {
  return pem.startsWith('-----BEGIN TRUSTED');
}
