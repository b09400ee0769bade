// etcd, the API server, the controller manager and the scheduler. They run here, since emulation would be too slow.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { DAY, issue } from '../../support/certificates.js';
import { writeTree } from '../../support/fixtures.js';
import { Child } from '../../support/processes.js';
import { AGENTS_NAME, API_ADDRESS, CONTROL_ADDRESS, NODE_ADDRESS, SERVICE_RANGE } from './layout.js';
import { etcd, kubernetes } from './programs.js';

/** Writes one certificate that all servers use, an administrator's token, and a kubeconfig with both. */
export function writeCredentials(folder) {
  const extensions = [`subjectAltName=IP:${API_ADDRESS},IP:${NODE_ADDRESS},DNS:${AGENTS_NAME}`];
  const { cert, key } = issue('cluster', { from: -DAY, to: 30 * DAY, extensions });
  const token = randomUUID();
  const server = { server: `https://${API_ADDRESS}`, 'certificate-authority-data': fs.readFileSync(cert, 'base64') };
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  writeTree(folder, {
    'tls.crt': fs.readFileSync(cert),
    'tls.key': fs.readFileSync(key),
    'accounts.key': privateKey.export({ type: 'pkcs1', format: 'pem' }),
    token,
    'tokens.csv': `${token},admin,admin,system:masters\n`,
    kubeconfig: JSON.stringify({
      apiVersion: 'v1',
      kind: 'Config',
      clusters: [{ name: 'test', cluster: server }],
      users: [{ name: 'admin', user: { token } }],
      contexts: [{ name: 'test', context: { cluster: 'test', user: 'admin' } }],
      'current-context': 'test',
    }),
  });
  fs.chmodSync(`${folder}/kubeconfig`, 0o600);
}

/** Starts a server that logs to a file of the folder. */
export function startServer(folder, program, flags) {
  const log = `${path.basename(program)}.log`;
  const output = fs.openSync(`${folder}/${log}`, 'w');
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
  const options = { stdio: ['ignore', output, output], env: { NO_PROXY: '*' } };
  return Object.assign(new Child([program, ...args], options), { log });
}

export function startApiServer(folder) {
  return [
    startServer(folder, etcd(), {
      'data-dir': `${folder}/etcd`,
      'unsafe-no-fsync': true,
      'heartbeat-interval': 1000,
      'election-timeout': 5000,
    }),
    startServer(folder, `${kubernetes()}/kube-apiserver`, {
      'etcd-servers': 'http://127.0.0.1:2379',
      'advertise-address': CONTROL_ADDRESS,
      'secure-port': 443,
      'tls-cert-file': `${folder}/tls.crt`,
      'tls-private-key-file': `${folder}/tls.key`,
      'token-auth-file': `${folder}/tokens.csv`,
      'authorization-mode': 'RBAC',
      'service-account-issuer': 'https://kubernetes.default.svc',
      'service-account-key-file': `${folder}/accounts.key`,
      'service-account-signing-key-file': `${folder}/accounts.key`,
      'service-cluster-ip-range': SERVICE_RANGE,
      'kubelet-preferred-address-types': 'InternalIP',
      'kubelet-certificate-authority': `${folder}/tls.crt`,
    }),
  ];
}

export function startControllers(folder) {
  const common = { kubeconfig: `${folder}/kubeconfig`, 'leader-elect': false, 'secure-port': 0 };
  return [
    startServer(folder, `${kubernetes()}/kube-controller-manager`, {
      ...common,
      'root-ca-file': `${folder}/tls.crt`,
      'service-account-private-key-file': `${folder}/accounts.key`,
      'flex-volume-plugin-dir': `${folder}/volume-plugins`,
      // A guest's CPU can stop for long.
      'node-monitor-grace-period': '20m',
      'node-startup-grace-period': '20m',
    }),
    startServer(folder, `${kubernetes()}/kube-scheduler`, common),
  ];
}
