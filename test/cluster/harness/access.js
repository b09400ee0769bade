// The ways into a running cluster, for a process in its network namespace. $CLUSTER is its folder.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import https from 'node:https';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { ROOT } from '../../harness/paths.js';
import * as tools from '../../harness/tools.js';
import { Child } from '../../support/processes.js';
import { eventually } from '../../support/wait.js';
import { API_ADDRESS, NODE_ADDRESS, SHELL_PORT } from './layout.js';

export const clusterFile = (name) => `${process.env.CLUSTER}/${name}`;

/** An emulated node takes seconds for most things, and minutes when the machine is busy. */
export const until = (what, check) => eventually(what, check, 1000, 15 * 60_000);

/** Has kubectl and Helm use this cluster, and keep nothing outside its folder. */
const clientOptions = () => ({
  cwd: ROOT,
  env: { KUBECONFIG: clusterFile('kubeconfig'), HOME: clusterFile('home'), NO_PROXY: '*' },
});

async function client(program, args, input) {
  const child = new Child([program, ...args], clientOptions());
  child.process.stdin.end(input);
  return (await child.succeeded()).stdout;
}

export const kubectl = (...args) => client(tools.kubectl(), args);
export const helm = (...args) => client(tools.helm(), args);
export const apply = (...items) =>
  client(
    tools.kubectl(),
    ['apply', '--validate=false', '-f-'],
    JSON.stringify({ apiVersion: 'v1', kind: 'List', items }),
  );

async function get(url) {
  const options = {
    ca: fs.readFileSync(clusterFile('tls.crt')),
    headers: { authorization: `Bearer ${fs.readFileSync(clusterFile('token'))}` },
  };
  const response = await new Promise((resolve, reject) => https.get(url, options, resolve).on('error', reject));
  const body = await text(response);
  assert.equal(response.statusCode, 200, `${url}: ${body}`);
  return body;
}

export const apiText = (path) => get(`https://${API_ADDRESS}${path}`);
export const api = async (path) => JSON.parse(await apiText(path));
export const kubeletText = (path) => get(`https://${NODE_ADDRESS}:10250${path}`);

export async function podsOf(namespace, selector = '') {
  return (await api(`/api/v1/namespaces/${namespace}/pods?labelSelector=${encodeURIComponent(selector)}`)).items;
}

export const isReady = ({ metadata, status }) =>
  !metadata.deletionTimestamp && status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');

/** Runs a script that must succeed as root on the node, and returns all that it printed. */
export async function onNode(script) {
  const socket = net.connect({ host: NODE_ADDRESS, port: SHELL_PORT, allowHalfOpen: true }).end(script);
  const [, output, status] = /^(.*)status (\d+)\n$/s.exec(await text(socket)) ?? assert.fail(`no answer to ${script}`);
  assert.equal(status, '0', `${script}\n${output}`);
  return output;
}
