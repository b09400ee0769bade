import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { CriClient } from '../../dist/workloads/runtimes/cri.js';
import { Agent, PATIENT } from '../support/agent.js';
import { Cgroup } from '../support/cgroups.js';
import { Containerd, makeImageArchive, NODE_NAMESPACE, PAUSE_IMAGE, TOOLS_IMAGE } from '../support/containerd.js';
import { assertNear } from '../support/metrics.js';
import { onlyOn, usuallyOn } from '../support/places.js';
import { Child, isAsleep, run, temporaryFolder } from '../support/processes.js';
import { execOf, exitOf } from '../support/steps.js';
import { eventually } from '../support/wait.js';

const nameIn = async (agent, path) => (await agent.client.listCgroups({ path })).cgroups[0].workload.container;

describe('real runtimes', () => {
  test(
    "containerd's pods have their names through a container restart and a containerd restart",
    usuallyOn('6.1-v1'),
    async (t) => {
      const containerd = await Containerd.start();
      const pod = await containerd.runPod('shop', 'web', { labels: { team: 'blue', other: 'x' } });
      // The agent finds the socket in its usual place.
      const agent = await Agent.start({ path: '/' }, [
        '--runtime-root',
        '/',
        '--pod-labels',
        'team',
        '--probes',
        'process,cgroup',
        ...PATIENT,
      ]);
      t.after(() => Promise.all([agent.stop(), containerd.stop()]));
      const events = await agent.events({ include: [{ kinds: ['exec', 'exit', 'cgroupRemove'] }] });
      const up = () => agent.metric('cgwatch_runtime_up', { socket: containerd.socket });
      await eventually('the runtime', async () => (await up()) === 1);
      const startApp = async () => {
        const app = await pod.run('app', ['/workload', 'datagrams', 20, '10.88.0.1']);
        // runc runs itself in the container first.
        const { workload, process, exec } = await eventually('the program', () =>
          events.of('exec', app).find((event) => event.exec.filename === '/workload'),
        );
        const { cgroupId, cgroupPath, ...names } = workload;
        assert.deepEqual(names, {
          containerId: app.id,
          container: 'app',
          image: TOOLS_IMAGE,
          pod: 'web',
          podUid: pod.uid,
          namespace: 'shop',
          podLabels: { team: 'blue' },
        });
        assert.deepEqual([exec.args[1], process.executable, process.namespacePid], ['datagrams', '/workload', 1]);
        await eventually('its datagrams', () => isAsleep(process.pid));
        return { ...app, pid: process.pid };
      };

      const first = await startApp();
      const hostPod = await containerd.runPod('system', 'proxy', { namespaces: { network: NODE_NAMESPACE } });
      assert.equal((await events.wait('exec', hostPod.sandbox))[0].workload.podUid, hostPod.uid);
      const visit = 'steps copy /dropped fork terminal exec /dropped exit 0 dropped'.split(' ');
      await containerd.call('ExecSync', { id: first.id, cmd: ['/workload', ...visit] });
      await execOf(events, 'dropped');
      // runc's own execs are among them, and have no mark.
      assert.deepEqual(
        events
          .of('exec', first)
          .flatMap(({ process }) => (process.marks ? [[process.executable, ...process.marks]] : [])),
        [
          ['/workload', 'entered'],
          ['/dropped', 'entered', 'terminal', 'writable_layer'],
        ],
      );
      await containerd.removeContainer(first);
      const { killedBy } = (await exitOf(events, first.pid)).exit;
      assert.deepEqual([killedBy.source, killedBy.process.comm], ['SIGNAL_SOURCE_PROCESS', 'runc']);
      const [{ cgroupRemove, workload }] = await events.wait('cgroupRemove', first);
      assert.equal(workload.container, 'app');
      // The kernel adds a removed cgroup's last moments to its parent a little later.
      await eventually("the pod's total to agree", () => {
        const used = new Cgroup(pod.path).cpuSeconds - new Cgroup(pod.sandbox.path).cpuSeconds;
        assertNear(cgroupRemove.cpuSeconds, used, 0.05, 'the final CPU time');
        return true;
      });

      await containerd.daemon.stop('SIGTERM');
      await eventually('the outage to show', async () => (await up()) === 0);
      await containerd.launch();
      await eventually('the runtime to be back', async () => (await up()) === 1);
      const second = await startApp();

      const packets = () =>
        Number(/eth0:(?: +\d+){9} +(\d+)/.exec(fs.readFileSync(`/proc/${second.pid}/net/dev`, 'latin1'))[1]);
      const [fewest, scrape, most] = [packets(), await agent.scrape(), packets()];
      const shape = (name) =>
        scrape
          .all(name, { pod: 'web', namespace: 'shop', label_team: 'blue' })
          .map(({ labels }) => [labels.id, labels.container, labels.image, labels.name])
          .sort();
      const [podRow, sandboxRow] = [
        [pod.path, '', '', ''],
        [pod.sandbox.path, '', PAUSE_IMAGE, pod.id],
      ];
      const appRow = ({ path, id }) => [path, 'app', TOOLS_IMAGE, id];
      assert.deepEqual(shape('container_memory_working_set_bytes'), [podRow, sandboxRow, appRow(second)].sort());
      assert.deepEqual(
        shape('container_cpu_usage_seconds_total'),
        [podRow, sandboxRow, appRow(first), appRow(second)].sort(),
      );
      const sent = scrape.all('container_network_transmit_packets_total', { interface: 'eth0' });
      assert.deepEqual(
        sent.map(({ labels }) => labels.id),
        [pod.sandbox.path],
      );
      assert.ok(fewest >= 40 && fewest <= sent[0].value && sent[0].value <= most, `${[fewest, sent[0].value, most]}`);
      assert.deepEqual(scrape.all('container_network_transmit_packets_total', { pod: 'proxy' }), []);
      assert.equal(
        scrape.get('container_last_seen', { id: hostPod.path, pod: 'proxy', namespace: 'system' }) > 0,
        true,
      );
    },
  );

  test("containerd gives a container's disk usage, and its exit code", onlyOn('6.1'), async (t) => {
    const containerd = await Containerd.start();
    const pod = await containerd.runPod('shop', 'web', { namespaces: { network: NODE_NAMESPACE } });
    const app = await pod.run('app', ['/workload', 'pause']);
    const flags = ['--runtime-socket', containerd.socket, '--probes', 'cgroup', '--disk-usage-interval', '2s'];
    const agent = await Agent.start({ path: '/' }, flags);
    t.after(() => Promise.all([agent.stop(), containerd.stop()]));
    const root = `/proc/${new Cgroup(app.path).read('cgroup.procs')}/root`;
    for (let file = 0; file < 40; file++) fs.writeFileSync(`${root}/${file}`, Buffer.alloc(2 ** 18));
    const scrape = await eventually('the usage', async () => {
      const scraped = await agent.scrape('resources');
      return scraped.get('container_fs_usage_bytes', { container: 'app' }) >= 10 * 2 ** 20 && scraped;
    });
    const [device, size] = (await run(['df', '--output=target,size', '-B1', containerd.folder])).lines[1].split(/ +/);
    const figure = (name) => scrape.get(`container_fs_${name}`, { pod: 'web', device });
    assertNear(figure('usage_bytes'), 10 * 2 ** 20, 0.02);
    // The runtime makes a few mount points of its own.
    assertNear(figure('inodes_total'), 50, 0, 'the inodes', 10);
    assert.equal(figure('limit_bytes'), Number(size));

    await containerd.call('StopContainer', { id: app.id });
    const code = async () => (await agent.scrape('resources')).get('container_exit_code', { container: 'app' });
    assert.equal(await eventually('the exit code', code), 137);
  });

  test("Podman's containers have their names and shares, through a rename", usuallyOn('6.1'), async (t) => {
    const folder = temporaryFolder();
    const podman = [
      'podman',
      '--root',
      `${folder}/root`,
      '--cgroup-manager',
      'cgroupfs',
      '--events-backend',
      'none',
      '--runtime',
      'runc',
    ];
    await run([...podman, 'load', '--input', await makeImageArchive()]);
    const service = new Child([...podman, 'system', 'service', '--time', 0, `unix://${folder}/podman.sock`]);
    await eventually('Podman', () => fs.existsSync(`${folder}/podman.sock`));
    const agent = await Agent.start({ path: '/' }, [
      '--runtime-socket',
      `${folder}/podman.sock`,
      '--probes',
      'process,cgroup',
      '--disk-usage-interval',
      '2s',
    ]);
    t.after(async () => {
      await Promise.all([agent.stop(), service.stop('SIGTERM')]);
      await run([...podman, 'rm', '--all', '--force', '--time', 0]);
    });
    const [id] = (
      await run([
        ...podman,
        'run',
        '--detach',
        '--network',
        'none',
        '--ulimit',
        'host',
        '--name',
        'cache',
        '--cpu-shares',
        1024,
        TOOLS_IMAGE,
        '/workload',
        'use',
        50,
        8,
        'pause',
      ])
    ).lines;

    const [{ labels }] = await eventually('the names', async () => {
      const series = (await agent.scrape('resources')).all('container_memory_usage_bytes', { name: 'cache' });
      return series.length > 0 && series;
    });
    assert.deepEqual(labels, {
      id: `/libpod_parent/libpod-${id}`,
      name: 'cache',
      container: 'cache',
      image: TOOLS_IMAGE,
      pod: '',
      namespace: '',
    });
    const events = await agent.events({ include: [{ containers: ['cache'] }] });
    await run([...podman, 'exec', 'cache', '/workload', 'exit', 0]);
    const [{ workload }] = await events.wait('exec');
    assert.deepEqual([workload.containerId, workload.image], [id, TOOLS_IMAGE]);
    assert.equal((await agent.client.getStatus()).runtimes[0].name, 'podman');

    const shares = async () => (await agent.scrape('resources')).get('container_spec_cpu_shares', { id: labels.id });
    // A listing brings the names, and the shares come with the next answer.
    await eventually('the shares', async () => (await shares()) === 1024);
    const figure = async (name) => (await agent.scrape('resources')).get(`container_${name}`, { id: labels.id });
    const [pid] = (await run([...podman, 'inspect', '--format', '{{.State.Pid}}', 'cache'])).lines;
    fs.writeFileSync(`/proc/${pid}/root/file`, Buffer.alloc(2 ** 22));
    await eventually('the usage', async () => Math.round((await figure('fs_usage_bytes')) / 2 ** 20) >= 4);
    assert.equal(await figure('health_state'), -1);
    await run([...podman, 'rename', 'cache', 'store']);
    await eventually('the new name', async () => (await nameIn(agent, labels.id)) === 'store', 1000);
    const renamed = await agent.events({ include: [{ containers: ['store'] }] });
    await run([...podman, 'exec', 'store', '/workload', 'exit', 0]);
    await renamed.wait('exec');

    await run([...podman, 'stop', '--time', 0, 'store']);
    await run([...podman, 'rename', 'store', 'third']);
    await run([...podman, 'start', 'third']);
    await eventually('the name after a restart', async () => (await nameIn(agent, labels.id)) === 'third');
  });

  test(
    "containerd's shares follow a resize, and its statuses say what its listings do",
    usuallyOn('6.1'),
    async (t) => {
      const containerd = await Containerd.start();
      const pod = await containerd.runPod('shop', 'web', {
        labels: { a: 'b' },
        namespaces: { network: NODE_NAMESPACE },
      });
      const app = await pod.run('app', ['/workload', 'pause'], { resources: { cpuShares: 1024 } });
      const agent = await Agent.start({ path: '/' }, ['--runtime-socket', containerd.socket, '--probes', 'none']);
      t.after(() => Promise.all([agent.stop(), containerd.stop()]));
      const shares = async ({ path }) =>
        (await agent.scrape('resources')).get('container_spec_cpu_shares', { id: path });
      await eventually('the names', () => nameIn(agent, app.path));
      assert.deepEqual([await shares(app), await shares(pod.sandbox)], [1024, 2]);
      await containerd.call('UpdateContainerResources', { id: app.id, linux: { cpuShares: 2000 } });
      assert.notEqual(await shares(app), 1024);
      await eventually('the new shares', async () => (await shares(app)) === 2000);

      const client = new CriClient(containerd.socket);
      t.after(() => client.close());
      await client.hello();
      const listing = await client.list([app.id, pod.id]);
      client.list = () => new Promise(() => {});
      for (const id of [app.id, pod.id]) assert.deepEqual(await client.lookUp(id), await listing.get(id).describe());
    },
  );
});
