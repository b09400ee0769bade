import assert from 'node:assert/strict';
import { createHash, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { WORKLOAD } from '../harness/paths.js';
import { runtimeService } from './cri.js';
import { writeTree } from './fixtures.js';
import { GUEST } from './places.js';
import { Child, run, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

export const TOOLS_IMAGE = 'localhost/tools:1';
export const PAUSE_IMAGE = 'localhost/pause:1';
export const NODE_NAMESPACE = 2;
export const OWN_NAMESPACE = 1;

/** An image archive with only the workload program in it, under both names. */
export async function makeImageArchive() {
  const folder = temporaryFolder();
  fs.copyFileSync(WORKLOAD, `${folder}/workload`);
  await run(['tar', '-cf', 'layer.tar', 'workload'], { cwd: folder });
  const digest = createHash('sha256')
    .update(fs.readFileSync(`${folder}/layer.tar`))
    .digest('hex');
  const images = { [TOOLS_IMAGE]: [], [PAUSE_IMAGE]: ['/workload', 'pause'] };
  const manifest = Object.entries(images).map(([name, Entrypoint], index) => {
    const config = {
      architecture: 'amd64',
      os: 'linux',
      config: { Entrypoint },
      rootfs: { type: 'layers', diff_ids: [`sha256:${digest}`] },
    };
    writeTree(folder, { [`${index}.json`]: JSON.stringify(config) });
    return { Config: `${index}.json`, RepoTags: [name], Layers: ['layer.tar'] };
  });
  writeTree(folder, { 'manifest.json': JSON.stringify(manifest) });
  await run(['tar', '-cf', 'images.tar', 'manifest.json', '0.json', '1.json', 'layer.tar'], { cwd: folder });
  return `${folder}/images.tar`;
}

/** A real containerd in the usual place, driven through CRI as the kubelet would. Only for guests. */
export class Containerd {
  socket = '/run/containerd/containerd.sock';
  pods = [];

  static async start(...archives) {
    assert.ok(GUEST, 'containers run only in a guest');
    const containerd = new Containerd();
    const ipam = {
      type: 'host-local',
      subnet: '10.88.0.0/24',
      dataDir: '/run/cni-ipam',
      routes: [{ dst: '0.0.0.0/0' }],
    };
    containerd.folder = writeTree(temporaryFolder(), {
      'cni/pods.conflist': JSON.stringify({ cniVersion: '0.4.0', name: 'pods', plugins: [{ type: 'ptp', ipam }] }),
    });
    const cri = 'plugins."io.containerd.grpc.v1.cri"';
    const unused = ['aufs', 'btrfs', 'devmapper', 'zfs'].map((name) => `io.containerd.snapshotter.v1.${name}`);
    writeTree(containerd.folder, {
      'config.toml': `version = 2
        root = "${containerd.folder}/root"
        disabled_plugins = ${JSON.stringify(unused)}
        # After a restart it kills the containers of a shim that is slow to answer.
        [timeouts]
        "io.containerd.timeout.shim.load" = "2m"
        "io.containerd.timeout.task.state" = "2m"
        [${cri}]
        sandbox_image = "${PAUSE_IMAGE}"
        disable_apparmor = true
        [${cri}.cni]
        bin_dir = "/usr/lib/cni"
        conf_dir = "${containerd.folder}/cni"`,
    });
    await run(['sh', '-c', 'modprobe veth && mount --make-rshared /']);
    await containerd.launch();
    for (const archive of [await makeImageArchive(), ...archives])
      await run(['ctr', '-n', 'k8s.io', 'images', 'import', archive]);
    return containerd;
  }

  async launch() {
    this.daemon = new Child(['containerd', '--config', `${this.folder}/config.toml`, '--log-level', 'error']);
    const Service = runtimeService();
    await eventually('containerd', () => {
      this.client?.close();
      this.client = new Service(`unix:${this.socket}`, grpc.credentials.createInsecure(), {
        'grpc.use_local_subchannel_pool': 1,
      });
      return this.call('Version');
    });
  }

  call(method, request = {}) {
    return promisify(this.client[method].bind(this.client))(request);
  }

  /** Returns the pod, with `run` to start containers in it. `namespaces` says which are the node's. */
  async runPod(namespace, name, { labels, namespaces = {} } = {}) {
    const uid = randomUUID();
    const namespaceOptions = { pid: OWN_NAMESPACE, ...namespaces };
    const linux = { cgroupParent: `/kubepods/burstable/pod${uid}`, securityContext: { namespaceOptions } };
    const config = { metadata: { namespace, name, uid }, labels, logDirectory: temporaryFolder(), linux };
    const { id } = await this.call('RunPodSandbox', { config });
    const { status, info } = await this.call('PodSandboxStatus', { id });
    const pod = {
      id,
      uid,
      info,
      path: linux.cgroupParent,
      sandbox: { path: `${linux.cgroupParent}/${id}` },
      address: status.network?.ip,
    };
    let attempt = 0;
    pod.run = async (container, command, { image = TOOLS_IMAGE, resources, security, ...rest } = {}) => {
      const logPath = `${container}-${attempt}.log`;
      const own = { resources, securityContext: { namespaceOptions, ...security } };
      const spec = {
        metadata: { name: container, attempt: attempt++ },
        image: { image },
        command: command.map(String),
        logPath,
        linux: own,
        ...rest,
      };
      const created = await this.call('CreateContainer', { podSandboxId: id, config: spec, sandboxConfig: config });
      await this.call('StartContainer', created);
      return {
        id: created.id,
        path: `${pod.path}/${created.id}`,
        output: () => fs.readFileSync(`${config.logDirectory}/${logPath}`, 'utf8'),
      };
    };
    this.pods.push(pod);
    return pod;
  }

  async removeContainer({ id }) {
    await this.call('StopContainer', { id });
    await this.call('RemoveContainer', { id });
  }

  async stop() {
    await Promise.all(this.pods.map(({ id }) => this.call('RemovePodSandbox', { id })));
    this.client.close();
    await this.daemon.stop();
  }
}
