import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { writeTree } from './fixtures.js';
import { temporaryFolder } from './processes.js';

export const DAY = 86_400;
export const LOOPBACK = 'subjectAltName=DNS:localhost,IP:127.0.0.1';
const KEYS = {
  ec: ['ec', '-pkeyopt', 'ec_paramgen_curve:P-256'],
  rsa: ['rsa:2048'],
  koblitz: ['ec', '-pkeyopt', 'ec_paramgen_curve:secp256k1'],
};
const CONFIG = `[ca]
default_ca=all
[all]
database=index
new_certs_dir=.
rand_serial=yes
default_md=sha256
policy=any
[any]
commonName=supplied
`;

/**
 * Has openssl make a key and a certificate, signed by `by` or by itself, and returns their paths. `from` and `to` are
 * seconds from now.
 */
export function issue(name, { by, isAuthority = !by, type = 'ec', from = -60, to = 2 * DAY, extensions = [] } = {}) {
  const all = [`basicConstraints=CA:${isAuthority ? 'TRUE' : 'FALSE'}`, 'subjectKeyIdentifier=hash', ...extensions];
  const cwd = writeTree(temporaryFolder(), { config: CONFIG, index: '', extensions: all.join('\n') });
  const openssl = (...args) => execFileSync('openssl', args.flat(), { cwd, stdio: 'pipe' });
  const [cert, key] = [`${cwd}/${name}.pem`, `${cwd}/${name}.key`];
  const date = (seconds) => new Date(Date.now() + 1000 * seconds).toISOString().replace(/[-:T]|\.\d+/g, '');
  openssl('req', '-newkey', KEYS[type], '-nodes', '-keyout', key, '-out', 'request', '-subj', `/CN=${name}`);
  openssl(
    ['ca', '-batch', '-notext', '-config', 'config', '-extfile', 'extensions', '-in', 'request', '-out', cert],
    by ? ['-cert', by.cert, '-keyfile', by.key] : ['-selfsign', '-keyfile', key],
    ['-startdate', date(from), '-enddate', date(to)],
  );
  return { cert, key };
}

/** A new file with the content of these, one after another. */
export function joined(...files) {
  return `${writeTree(temporaryFolder(), { 'joined.pem': files.map((file) => fs.readFileSync(file)).join('') })}/joined.pem`;
}

/** A new authority, with a certificate for a server on the loopback and one for a client. Values are file paths. */
export function makeCertificates() {
  const by = issue('ca');
  return { ca: by.cert, server: issue('server', { by, extensions: [LOOPBACK] }), client: issue('client', { by }) };
}
