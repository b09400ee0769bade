import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { boxOf, sandbox } from '../support/agent.js';
import { LAYOUT, makeScope } from '../support/cgroups.js';
import { loadNetworkModules, Namespace } from '../support/network.js';
import { succession } from '../support/pins.js';
import { GUEST, HOST_ONLY, ONCE_PER_KERNEL, usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { needing } from '../support/variants.js';
import { eventually } from '../support/wait.js';

const WITH_REASONS = { skip: GUEST === '5.10' && 'this kernel gives no reasons' };
const RULES = `table inet pod {
  chain in { type filter hook input priority 0; udp dport 7001 drop; }
  chain out { type filter hook output priority 0; udp dport 7002 drop; }
}`;

/** Each count by "ROW REASON", with rows named from the scope. */
async function dropsIn(agent, scope) {
  const series = (await agent.scrape('drops')).all('cgwatch_packet_drops_total');
  return Object.fromEntries(
    series.map(({ labels, value }) => [`${labels.id.replace(`${scope.path}/`, '')} ${labels.reason}`, value]),
  );
}

/** Some packets wait for a neighbour's address or a timer, so the kernel's own counts may move at first. */
const agree = (agent, scope, expected) =>
  eventually('the counts', async () => !assert.deepEqual(await dropsIn(agent, scope), expected()));

describe('packet drops', () => {
  const PLACES = { fentry: ONCE_PER_KERNEL, kprobe: usuallyOn('6.1'), tracepoint: usuallyOn() };
  for (const [variant, place] of Object.entries(PLACES)) {
    describe(`with accept queues through ${variant}`, place, () => {
      const lab = {};
      const expected = {};
      const counts = (more) => agree(lab.agent, lab.scope, () => Object.assign(expected, more()));
      const pester = (namespace, ...args) => lab.client.run('pester', namespace.pid, ...args);
      const attached = (title, options, body) =>
        test(title, options, async (t) => (await needing(t, lab.agent, 'drops')) && body());
      // v1 keeps no cgroup in a socket. There the namespace's processes decide, which are in these two cgroups.
      const server = LAYOUT === 'v1' ? 'pod' : 'pod/server';
      before(async () => {
        Object.assign(lab, boxOf(makeScope()));
        await loadNetworkModules();
        lab.client = lab.scope.make('client');
        [lab.node, lab.pod] = await Promise.all(
          ['node', 'pod/holder'].map((name) => Namespace.in(lab.scope.make(name))),
        );
        // The sockets are older than the agent.
        await Promise.all([
          lab.pod.link(lab.node, 1),
          lab.pod.configure('nft', RULES),
          lab.scope.make('pod/server').start('deaf', lab.pod.pid).line(),
        ]);
        lab.agent = await lab.start(['--probes', 'drops', '--probe-variant', `drops.accept_queues=${variant}`]);
      });
      after(() => lab.close());

      attached('healthy traffic has none', {}, async () => {
        for (const command of [['tcp', '127.0.0.1'], ['tcp', '::1'], ['endings'], ['connections', 20]])
          await lab.client.run(...command);
        assert.deepEqual(await dropsIn(lab.agent, lab.scope), {});
      });

      attached("a full accept queue is the listener's, not the running task's", {}, async () => {
        await pester(lab.pod, 'tcp', 7000, 6, '127.0.0.1', '::1');
        assert.ok(lab.pod.counter('TcpExtListenOverflows') >= 10);
        await counts(() => ({ [`${server} TCP_LISTEN_OVERFLOW`]: lab.pod.counter('TcpExtListenOverflows') }));
      });

      attached("a full UDP buffer is the receiver's", {}, async () => {
        await pester(lab.node, 'udp', 7000, 20, '10.0.1.2');
        await eventually('the datagrams', () => lab.pod.counter('UdpRcvbufErrors') >= 15);
        await counts(() => ({ [`${server} SOCKET_RCVBUFF`]: lab.pod.counter('UdpRcvbufErrors') }));
      });

      attached('the same over IPv6', WITH_REASONS, async () => {
        await pester(lab.node, 'udp', 7000, 7, 'fd00:1::2');
        await eventually('the datagrams', () => lab.pod.counter('Udp6RcvbufErrors') === 7);
        // Its socket is not named there, so it goes by the namespace.
        const row = GUEST?.startsWith('6.1') && GUEST !== '6.12' ? 'pod' : server;
        const total = (expected[`${row} SOCKET_RCVBUFF`] ?? 0) + 7;
        await counts(() => ({ [`${row} SOCKET_RCVBUFF`]: total }));
      });

      attached(
        "a rule's drop is the sender's on the way out, and the namespace's on the way in",
        WITH_REASONS,
        async () => {
          await pester(lab.node, 'udp', 7001, 3, '10.0.1.2', 'fd00:1::2');
          await pester(lab.node, 'udp', 7003, 2, '10.0.1.2');
          await counts(() => ({ 'pod NETFILTER_DROP': 6, 'pod NO_SOCKET': 2 }));
          await pester(lab.pod, 'udp', 7002, 4, '10.0.1.1', 'fd00:1::1');
          await counts(() => (LAYOUT === 'v1' ? { 'pod NETFILTER_DROP': 14 } : { 'client NETFILTER_DROP': 8 }));
        },
      );
    });
  }

  test("a namespace's drops stay with its workload through its end, a restart and an upgrade", HOST_ONLY, async (t) => {
    const box = sandbox(t);
    const { scope } = box;
    const agents = await succession(box, '--probes', 'drops');
    let agent = await agents.start();
    const expected = {};
    for (const [name, count, ...flags] of [
      ['first', 3],
      ['second', 6, '--max-cgroups', '99'],
    ]) {
      const namespace = await Namespace.in(scope.make(name));
      await scope.make('client').run('pester', namespace.pid, 'udp', 7003, count, '127.0.0.1');
      await agree(agent, scope, () => Object.assign(expected, { [`${name} NO_SOCKET`]: count }));
      await agent.stop('SIGTERM');
      process.kill(namespace.pid, 'SIGKILL');
      agent = await agents.start(...flags);
      await agree(agent, scope, () => expected);
    }
  });

  test(
    "on the host's side of a veth a drop is the far side's, and none from outside the scope shows",
    usuallyOn('6.1-v1'),
    async (t) => {
      const [{ scope, start }, { scope: outside }] = [sandbox(t), sandbox(t)];
      await loadNetworkModules();
      const [host, pod, stranger] = await Promise.all(
        [outside.make('host'), scope.make('pod'), outside.make('stranger')].map(Namespace.in),
      );
      await Promise.all([
        pod.link(host, 1),
        stranger.link(host, 2),
        host.configure('nft', RULES),
        stranger.configure('nft', RULES),
      ]);
      const proc = temporaryFolder();
      for (const [name, target] of [
        [1, host.pid],
        [2, 2],
        ['self', 'self'],
        [pod.pid, pod.pid],
        [stranger.pid, stranger.pid],
      ])
        fs.symlinkSync(`/proc/${target}`, `${proc}/${name}`);
      const agent = await start(['--probes', 'drops', '--proc-root', proc]);
      await outside.make('client').run('pester', stranger.pid, 'udp', 7001, 3, '10.0.2.1', '127.0.0.1');
      await outside.make('client').run('pester', host.pid, 'udp', 7002, 3, '10.0.1.2');
      await outside.make('client').run('pester', pod.pid, 'udp', 7001, 5, '10.0.1.1');
      await agree(agent, scope, () => ({ 'pod NETFILTER_DROP': 5 }));
    },
  );
});
