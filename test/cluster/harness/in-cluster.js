// Usage: node in-cluster.js [COMMAND...]
// Runs a command in the network namespace of the cluster whose folder is $CLUSTER. Without that variable it starts a
// cluster for the command, or with no command keeps one until it is interrupted.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import readline from 'node:readline';
import { harnessFile, projectFile } from '../../harness/paths.js';
import * as tools from '../../harness/tools.js';
import { buildWorkload } from '../../harness/workload.js';
import * as programs from './programs.js';

let keeper;

/** Fetches and builds first, because the cluster's namespace has no way out. */
async function startCluster() {
  execFileSync(projectFile('scripts/setup.sh'), ['cluster'], { stdio: 'inherit' });
  const { kubernetes, prometheus, runtimeRoot, etcd, nodeKernel } = programs;
  for (const prepare of [
    tools.helm,
    tools.kubectl,
    nodeKernel,
    runtimeRoot,
    etcd,
    kubernetes,
    prometheus,
    buildWorkload,
  ])
    prepare();
  execFileSync(process.execPath, [harnessFile('daemonset-inputs.js')], { stdio: 'inherit' });

  const up = ['--net', process.execPath, projectFile('test/cluster/harness/up.js')];
  keeper = spawn('unshare', up, { stdio: ['ignore', 'pipe', 'inherit'] });
  process.on('exit', () => keeper.kill());
  for await (const folder of readline.createInterface(keeper.stdout)) return folder;
  throw new Error('the cluster did not come up');
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
const command = process.argv.slice(2);
const folder = process.env.CLUSTER || (await startCluster());
if (command.length === 0) {
  console.log(`export CLUSTER=${folder}`);
} else {
  const namespace = `--net=/proc/${fs.readFileSync(`${folder}/pid`, 'utf8')}/ns/net`;
  const env = { ...process.env, CLUSTER: folder, KUBECONFIG: `${folder}/kubeconfig`, NO_PROXY: '*' };
  const child = spawn('nsenter', [namespace, ...command], { stdio: 'inherit', env });
  process.on('exit', () => child.kill());
  keeper?.on('close', () => child.kill());
  process.exitCode = (await once(child, 'close'))[0] ?? 1;
  keeper?.kill();
}
