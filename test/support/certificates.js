import { execFileSync } from 'node:child_process';
import { temporaryFolder } from './processes.js';

/** A new authority, with a certificate for a server on the loopback and one for a client. Values are file paths. */
export function makeCertificates() {
  const folder = temporaryFolder();
  const issue = (name, ...extra) => {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes', '-keyout', `${name}.key`];
    execFileSync(
      'openssl',
      ['req', '-x509', ...key, '-out', `${name}.pem`, '-subj', `/CN=${name}`, '-days', '2', ...extra],
      { cwd: folder, stdio: 'pipe' },
    );
    return { cert: `${folder}/${name}.pem`, key: `${folder}/${name}.key` };
  };
  const leaf = ['-CA', 'ca.pem', '-CAkey', 'ca.key', '-addext', 'basicConstraints=CA:FALSE'];
  const ca = issue('ca').cert;
  return {
    ca,
    server: issue('server', ...leaf, '-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'),
    client: issue('client', ...leaf),
  };
}
