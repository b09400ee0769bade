import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { identifyPath } from '../../dist/workloads/cgroups/path-rules.js';
import { containerId, POD_SLICE, UID as U } from '../support/fixtures.js';
import { fc, holds, madeOf } from '../support/property.js';

const [C, S, N] = [1, 2, 3].map(containerId);
const H = '7be04c19d2a85f36e1907c4ab3d68f52';
const u = U.replaceAll('-', '_');
const POD = `/${POD_SLICE}`;
const KIND = `/kubelet.slice/kubelet-kubepods.slice/kubelet-kubepods-besteffort.slice/kubelet-kubepods-besteffort-pod${u}.slice/cri-containerd-${C}.scope`;
const USER = '/user.slice/user-1000.slice/user@1000.service';

// Path, pod UID, container ID.
const LAYOUTS = {
  'cgroupfs driver': [`/kubepods/burstable/pod${U}/${C}`, U, C],
  'cgroupfs driver, guaranteed': [`/kubepods/pod${U}/${C}`, U, C],
  Talos: [`/kubepods/besteffort/pod${U}/${C}`, U, C],
  'containerd with systemd': [`${POD}/cri-containerd-${C}.scope`, U, C],
  'containerd with systemd, guaranteed': [`/kubepods.slice/kubepods-pod${u}.slice/cri-containerd-${C}.scope`, U, C],
  'containerd sandbox': [`${POD}/cri-containerd-${S}.scope`, U, S],
  'static pod': [`${POD.replace(u, H)}/cri-containerd-${C}.scope`, H, C],
  'static pod without .scope': [`${POD.replace(u, H)}/cri-containerd-${C}`, H, C],
  'kind from inside': [KIND, U, C],
  'kind from the host': [`/system.slice/docker-${N}.scope${KIND}`, U, C],
  'Docker under Kubernetes': [`${POD}/docker-${C}.scope`, U, C],
  'CRI-O': [`${POD}/crio-${C}.scope`, U, C],
  'CRI-O with crun': [`${POD}/crio-${C}.scope/container`, U, C],
  'CRI-O sandbox': [`${POD}/crio-${S}`, U, S],
  'CRI-O monitor': [`${POD}/crio-conmon-${C}.scope`, U, ''],
  'CRI-O with cgroupfs': [`/kubepods/besteffort/pod${U}/crio-${C}`, U, C],
  'systemd in a pod': [`${POD}/cri-containerd-${C}.scope/system.slice/app.service`, U, C],
  'a cluster in a pod': [`${POD}/cri-containerd-${C}.scope/kubepods/pod${H}/${N}`, U, C],
  'mismatched drivers': [`/system.slice/containerd.service/kubepods-burstable-pod${u}.slice:cri-containerd:${C}`, U, C],
  'pod level': [POD, U, ''],
  'pod level with cgroupfs': [`/kubepods/burstable/pod${U}`, U, ''],
  'seen from a cgroup namespace': [
    `/../../../kubepods-burstable.slice/kubepods-burstable-pod${u}.slice/cri-containerd-${C}.scope`,
    U,
    C,
  ],
  'Docker, also when started from a pod': [`/docker/${C}`, '', C],
  'Docker with systemd': [`/system.slice/docker-${C}.scope`, '', C],
  'systemd in Docker': [`/system.slice/docker-${C}.scope/system.slice/containerd.service`, '', C],
  "systemd's init in Docker": [`/system.slice/docker-${C}.scope/init.scope`, '', C],
  'Docker in Docker': [`/docker/${N}/docker/${C}`, '', C],
  'rootless Docker': [`${USER}/user.slice/docker-${C}.scope`, '', C],
  Podman: [`/machine.slice/libpod-${C}.scope`, '', C],
  'Podman with crun': [`/machine.slice/libpod-${C}.scope/container`, '', C],
  'rootless Quadlet': [`${USER}/app.slice/web.service/libpod-payload-${C}`, '', C],
  Quadlet: [`/system.slice/web.service/libpod-payload-${C}`, '', C],
  'Podman with cgroupfs': [`/libpod_parent/libpod-${C}`, '', C],
  LXC: ['/lxc.payload.web/system.slice/smbd.service', '', 'web'],
};

const NEITHER = [
  `/system.slice/var-lib-docker-containers-${C}-shm.mount`,
  ...['/init', '/podruntime/kubelet', '/podruntime/runtime', '/system/dashboard'],
  ...['/kube.slice/kubelet.service', '/azure.slice/walinuxagent.service', '/podruntime.slice/containerd.service'],
  ...[`/machine.slice/libpod-conmon-${C}.scope`, '/libpod_parent/conmon', '/lxc.monitor.web'],
  '/system.slice/system-serial\\x2dgetty.slice',
  ...['/kubepods.slice/kubepods-burstable.slice', '/kubepods/besteffort', `/docker/${C}0`, '/'],
];

describe('cgroup paths', () => {
  for (const [name, [path, ...expected]] of Object.entries(LAYOUTS)) {
    test(name, () => assert.deepEqual([identifyPath(path).podUid, identifyPath(path).containerId], expected));
  }

  test('mount units, host services, monitors and QoS levels have no pod and no container', () => {
    for (const path of NEITHER)
      assert.deepEqual([path, identifyPath(path).podUid, identifyPath(path).containerId], [path, '', '']);
  });

  test("the unit is the host's, never one inside a container", () => {
    const unitOf = (path) => identifyPath(path).unit;
    assert.equal(unitOf('/system.slice/sshd.service/child'), 'sshd.service');
    assert.equal(unitOf(LAYOUTS['systemd in Docker'][0]), `docker-${C}.scope`);
    assert.equal(unitOf(LAYOUTS.LXC[0]), '');
    assert.equal(unitOf('/system.slice/system-serial\\x2dgetty.slice'), '');
  });

  test("any path gives only IDs that are in it, and nothing below a pod's container changes its identity", () => {
    holds(
      fc.oneof(fc.string(), madeOf('/', '-', ':', 'pod', U, C, 'conmon', '.scope', '.slice', 'lxc.payload.')),
      (path) => {
        const { podUid, containerId: id } = identifyPath(path);
        assert.ok(path.includes(id) && path.replaceAll('_', '-').includes(podUid));
        const below = identifyPath(`${POD}/crio-${S}.scope/${path}`);
        assert.deepEqual([below.podUid, below.containerId], [U, S]);
      },
    );
  });
});
