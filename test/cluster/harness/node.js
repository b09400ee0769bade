// The node: a guest with systemd, containerd and the kubelet.
import fs from 'node:fs';
import { parse } from 'yaml';
import { runInGuest } from '../../harness/guest.js';
import { projectFile } from '../../harness/paths.js';
import { PAUSE_IMAGE } from '../../support/containerd.js';
import { writeTree } from '../../support/fixtures.js';
import { run } from '../../support/processes.js';
import * as layout from './layout.js';
import { kubernetes, runtimeRoot } from './programs.js';

const DISK = '/run/node';
const SHARED = layout.FOLDER_ON_NODE;

const CONTAINERD = `version = 3
[timeouts]
${['shim.cleanup', 'shim.load', 'shim.shutdown', 'task.state', 'metrics.shimstats'].map((name) => `"io.containerd.timeout.${name}" = "120s"`).join('\n')}
[plugins."io.containerd.cri.v1.images".pinned_images]
sandbox = "${PAUSE_IMAGE}"
[plugins."io.containerd.cri.v1.runtime"]
disable_apparmor = true
[plugins."io.containerd.cri.v1.runtime".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options = { SystemdCgroup = true }
[plugins."io.containerd.cri.v1.runtime".cni]
bin_dirs = ["/usr/lib/cni"]
conf_dir = "${DISK}/cni"
[plugins."io.containerd.nri.v1.nri"]
disable = true
`;

const KUBELET = {
  apiVersion: 'kubelet.config.k8s.io/v1beta1',
  kind: 'KubeletConfiguration',
  authentication: { anonymous: { enabled: true }, webhook: { enabled: false } },
  authorization: { mode: 'AlwaysAllow' },
  tlsCertFile: `${SHARED}/tls.crt`,
  tlsPrivateKeyFile: `${SHARED}/tls.key`,
  cgroupDriver: 'systemd',
  staticPodPath: layout.STATIC_PODS,
  makeIPTablesUtilChains: false,
  resolvConf: '',
  runtimeRequestTimeout: '10m',
  // There is no registry to pull an image from again.
  imageGCHighThresholdPercent: 100,
  evictionHard: { 'memory.available': '10Mi' },
  crashLoopBackOff: { maxContainerRestartPeriod: '20s' },
  // Under emulation its routine rounds would take most of the CPU.
  volumeStatsAggPeriod: '-1s',
  cpuManagerReconcilePeriod: '10m',
  containerLogMonitorInterval: '10m',
  nodeStatusUpdateFrequency: '1m',
  nodeLeaseDurationSeconds: 240,
};

const unit = (text) => `[Unit]\nDefaultDependencies=no\n${text.replace(/^ +/gm, '')}\n`;
const service = (name, command, settings = '') =>
  unit(`[Service]
    Environment=GOGC=400 GODEBUG=asyncpreemptoff=1 PATH=${DISK}/bin:/usr/sbin:/usr/bin:/sbin:/bin
    ExecStart=${command}
    StandardOutput=append:/var/log/${name}.log
    TimeoutSec=infinity
    ${settings}`);

const UNITS = {
  'node.target': unit('Wants=dbus.socket dbus.service shell.socket containerd.service kubelet.service'),
  // runc and the kubelet make cgroups by asking systemd over D-Bus.
  'dbus.socket': unit('[Socket]\nListenStream=/run/dbus/system_bus_socket'),
  'dbus.service': service('dbus', '/usr/bin/dbus-daemon --system --address=systemd: --nofork --nopidfile'),
  'shell.socket': unit(`[Socket]\nListenStream=${layout.NODE_ADDRESS}:${layout.SHELL_PORT}\nAccept=yes`),
  'shell@.service': service(
    'shell',
    `/bin/bash --norc -c 'bash --norc -euo pipefail -c "$$(cat)" 2>&1; echo "status $$?"'`,
    'StandardInput=socket\nStandardOutput=socket',
  ),
  'containerd.service': service(
    'containerd',
    `${DISK}/bin/containerd --config ${DISK}/containerd.toml`,
    'Type=notify\nDelegate=yes\nKillMode=process\nOOMScoreAdjust=-999',
  ),
  'kubelet.service': service(
    'kubelet',
    `${DISK}/bin/kubelet --config ${DISK}/kubelet.json --kubeconfig ${SHARED}/kubeconfig --hostname-override ${layout.NODE_NAME} --node-ip ${layout.NODE_ADDRESS} --housekeeping-interval 30s`,
    'Restart=always\nRestartSec=5',
  ),
};

const appVersion = () => parse(fs.readFileSync(projectFile('helm/cgwatch/Chart.yaml'), 'utf8')).appVersion;

async function writeDisk(folder, images) {
  const ipam = { type: 'host-local', subnet: layout.POD_RANGE, dataDir: '/run/ipam', routes: [{ dst: '0.0.0.0/0' }] };
  const root = writeTree(`${folder}/disk.d`, {
    'containerd.toml': CONTAINERD,
    'kubelet.json': JSON.stringify(KUBELET),
    'cni/pods.conflist': JSON.stringify({ cniVersion: '1.0.0', name: 'pods', plugins: [{ type: 'ptp', ipam }] }),
    ...Object.fromEntries(Object.entries(UNITS).map(([name, text]) => [`units/${name}`, text])),
  });
  const runtime = `${runtimeRoot()}/usr`;
  const importer = projectFile('test/cluster/harness/import-images.sh');
  const alone = ['unshare', '--mount', '--net', '--pid', '--fork', '--kill-child'];
  await run([...alone, importer, `${runtime}/bin`, `${root}/containerd`, appVersion(), ...images]);
  await run(['cp', '-rL', `${runtime}/bin`, `${root}/bin`]);
  await run(['cp', '-a', `${runtime}/lib/x86_64-linux-gnu`, `${root}/lib`]);
  fs.rmSync(`${root}/lib/gconv`, { recursive: true, force: true });
  fs.copyFileSync(`${kubernetes()}/kubelet`, `${root}/bin/kubelet`);
  await run(['/sbin/mkfs.ext4', '-q', '-O', '^has_journal,^metadata_csum', '-d', root, `${folder}/disk`, '8G']);
  fs.rmSync(root, { recursive: true });
}

/** Joins the node to this network namespace. */
export async function makeNetwork() {
  const commands = [
    'link set lo up',
    `address add ${layout.API_ADDRESS}/32 dev lo`,
    'tuntap add node mode tap',
    `address add ${layout.CONTROL_ADDRESS}/24 dev node`,
    'link set node up',
    `route add ${layout.POD_RANGE} via ${layout.NODE_ADDRESS}`,
  ];
  for (const command of commands) await run(['ip', ...command.split(' ')]);
}

/** Runs the node until `signal` cuts its power. Its containerd has the images of these archives. */
export async function runNode(folder, images, signal) {
  await writeDisk(folder, images);
  const init = projectFile('test/cluster/harness/node-init.sh');
  const devices = [
    // Emulated CPUs share one thread, so a second one only spins while it waits for the first.
    ['-smp', '1'],
    ['-drive', `file=${folder}/disk,format=raw,if=virtio,cache=unsafe`],
    ['-netdev', 'tap,id=net,ifname=node,script=no,downscript=no', '-device', 'virtio-net-pci,netdev=net,romfile='],
    ['-virtfs', `local,path=${folder},mount_tag=cluster,security_model=none`],
  ].flat();
  await runInGuest(
    layout.NODE_GUEST,
    [init, layout.NODE_ADDRESS, layout.CONTROL_ADDRESS, layout.API_ADDRESS],
    (line) => fs.appendFileSync(`${folder}/console.log`, `${line}\n`),
    // containerd has time limits that cannot be set, and never finishes stopping a container if it keeps missing them.
    { isInit: true, hasOwnClock: true, devices, signal },
  );
}
