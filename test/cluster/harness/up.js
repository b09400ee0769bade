// Usage: unshare --net node up.js
// Brings a cluster up, prints its folder once it is ready, and keeps it until it is told to stop.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import { AGENT_IMAGE } from '../../harness/paths.js';
import { makeImageArchive } from '../../support/containerd.js';
import { temporaryFolder } from '../../support/processes.js';
import { api, apiText, isReady, until } from './access.js';
import { startApiServer, startControllers, writeCredentials } from './control-plane.js';
import { NODE_NAME } from './layout.js';
import { makeNetwork, runNode } from './node.js';

assert.deepEqual(os.networkInterfaces(), {}, 'the cluster needs a new network namespace');
const power = new AbortController();
process.prependListener('exit', () => power.abort());
const folder = temporaryFolder();
// All that the guest needs goes with the folder.
Object.assign(process.env, { CLUSTER: folder, TMPDIR: folder });
fs.writeFileSync(`${folder}/pid`, String(process.pid));
console.error(`cgwatch: starting a cluster, with its logs in ${folder}`);

function mustLast(ended, log) {
  ended.then(() => {
    console.error(`cgwatch: ${log} ends:\n${fs.readFileSync(`${folder}/${log}`, 'utf8').slice(-3000)}`);
    process.exit(1);
  });
}
const keep = (servers) => servers.map((server) => mustLast(server.ended, server.log));

await makeNetwork();
writeCredentials(folder);
mustLast(runNode(folder, [await makeImageArchive(), AGENT_IMAGE], power.signal), 'console.log');
keep(startApiServer(folder));
await until('the API server', () => apiText('/readyz'));
keep(startControllers(folder));

await until('the node to be ready', async () => isReady(await api(`/api/v1/nodes/${NODE_NAME}`)));
console.log(folder);
