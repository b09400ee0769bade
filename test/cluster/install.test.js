import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { apply, helm, kubectl, onNode, until } from './harness/access.js';
import { codeBlock, read } from './support/docs.js';
import { container, pod, readyPod, STEADY, scratchNamespace, steadyPods } from './support/pods.js';
import * as release from './support/release.js';

const isNamed = (metrics) => metrics.all('container_last_seen', { pod: 'guaranteed', container: 'app' }).length === 1;

describe('installing', () => {
  let scratch;
  let older;
  let agent;
  const startPod = async (name) => {
    await apply(pod(scratch.name, name, { containers: [container('app', 'pause')] }));
    return (await readyPod(scratch.name, name)).status.containerStatuses[0].containerID;
  };

  before(async () => {
    await release.uninstall();
    await kubectl('delete', 'crd', '--all');
    scratch = await scratchNamespace('install');
    [older] = await Promise.all([startPod('older'), steadyPods()]);
  });
  after(() => scratch.remove());

  test("the docs' first commands work in a cluster without the Prometheus Operator", async () => {
    const lines = codeBlock(read('docs/kubernetes.md'), 'sh')
      .replaceAll('\\\n', '')
      .replaceAll('REGISTRY', 'localhost')
      .split('\n');
    const argsOf = (program) =>
      lines
        .find((line) => line.startsWith(`${program} `))
        .split(/ +/)
        .slice(1);
    const notes = await helm(...argsOf('helm'), '--timeout=15m', ...release.asFlags(release.SLOW_NODE));
    assert.doesNotMatch(notes, /WARNING/);
    assert.match(await kubectl(...argsOf('kubectl')), new RegExp(`^${STEADY}/guaranteed/app +\\d`, 'm'));

    agent = await release.readyAgent();
    const parts = (await agent.scrape()).all('cgwatch_probe_part_attached');
    assert.ok(parts.length > 0);
    assert.deepEqual(
      parts.filter(({ value }) => value !== 1),
      [],
    );
  });

  test("asked for the Operator's objects there, Helm leaves them out and says so", async () => {
    const settings = release.asFlags(['podMonitor.enabled=true', 'prometheusRule.enabled=true']);
    const notes = await helm(
      'upgrade',
      'cgwatch',
      'helm/cgwatch',
      '-n',
      release.NAMESPACE,
      '--reuse-values',
      ...settings,
    );
    assert.match(notes, /WARNING: the alerts were left out.*WARNING: the PodMonitor was left out/s);
  });

  test('nothing of the host or of other containers, older or newer, is writable through its mounts', async () => {
    const pid = await agent.pid();
    const roots = [older, await startPod('newer')].map((id) => `${release.taskFolder(id)}/rootfs`);
    const writable = (root, folders) =>
      onNode(
        `for folder in ${folders}; do if mkdir ${root}$folder/probe 2>/dev/null; then rmdir ${root}$folder/probe; echo $folder; fi; done`,
      );
    assert.equal(await writable('', roots.join(' ')), `${roots.join('\n')}\n`);
    assert.equal(await writable(`/proc/${pid}/root/host`, roots.join(' ')), '');
    assert.equal(await writable(`/proc/${pid}/root`, `$(cut -d' ' -f5 /proc/${pid}/mountinfo | grep ^/host/)`), '');
  });

  test("it does not keep a removed container's root mounted", async () => {
    const mounts = async () => onNode(`cat /proc/${await agent.pid()}/mountinfo`);
    assert.ok((await mounts()).includes(release.idOf(older)));
    await kubectl('delete', 'pod', '-n', scratch.name, 'older');
    await until('the mount to go', async () => !(await mounts()).includes(release.idOf(older)));
  });

  describe('as on a node with an older CRI-O', () => {
    test('a seccomp profile that refuses bpf() is named as the cause, and a folder with no socket is logged', async () => {
      // What CRI-O 1.30 answers to a call that its profile does not list.
      const profile = {
        defaultAction: 'SCMP_ACT_ALLOW',
        syscalls: [{ names: ['bpf'], action: 'SCMP_ACT_ERRNO', errnoRet: 38 }],
      };
      await onNode(
        `mkdir -p /var/lib/kubelet/seccomp /run/empty; echo '${JSON.stringify(profile)}' >/var/lib/kubelet/seccomp/no-bpf.json`,
      );
      const refused = await release.install(
        'seccompProfile.type=Localhost',
        'seccompProfile.localhostProfile=no-bpf.json',
        'runtime.socketDir=/var/run/empty',
      );
      assert.equal((await refused.scrape()).sum('cgwatch_probe_attached'), 0);
      const log = await refused.log();
      assert.match(log, /a seccomp filter blocks bpf/);
      assert.match(log, /no socket of their runtime was found/);
    });

    test('Unconfined lifts the profile, and runtime.socketDir=/var/run/crio gives names', async () => {
      await onNode('mkdir -p /run/crio; ln -f /run/containerd/containerd.sock /run/crio/crio.sock');
      const free = await release.install(
        'seccompProfile.type=Unconfined',
        'runtime.socketDir=/var/run/crio',
        'probes=cgroup',
      );
      assert.match(await onNode(`cat /proc/${await free.pid()}/status`), /^Seccomp:\t0$/m);
      const metrics = await free.scrape();
      assert.deepEqual(
        [
          metrics.sum('cgwatch_probe_attached'),
          metrics.get('cgwatch_runtime_up', { socket: '/host/run/crio/crio.sock' }),
          isNamed(metrics),
        ],
        [1, 1, true],
      );
    });
  });
});
