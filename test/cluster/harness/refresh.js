// Usage: node in-cluster.js node refresh.js [DIST]
// Puts a build of the agent into the image on a kept cluster's node, for the pods that start from now on.
import fs from 'node:fs';
import { projectFile } from '../../harness/paths.js';
import { clusterFile, kubectl, onNode } from './access.js';
import { FOLDER_ON_NODE } from './layout.js';

const dist = process.argv[2] ?? projectFile('dist');
fs.rmSync(clusterFile('dist'), { recursive: true, force: true });
for (const part of ['bin', 'bpf']) fs.cpSync(`${dist}/${part}`, clusterFile(`dist/${part}`), { recursive: true });
await onNode(`cd /var/lib/containerd/io.containerd.snapshotter.v1.overlayfs/snapshots/*/fs/opt/cgwatch/dist
  rm -r bin bpf
  cp -r ${FOLDER_ON_NODE}/dist/* .
  sed -i '1s|.*|#!/usr/local/bin/node|' bin/cgwatch.js`);
await kubectl('delete', 'pods', '--all-namespaces', '--selector=app.kubernetes.io/name=cgwatch', '--wait=false');
