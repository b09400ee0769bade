import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { resolvers } from '../harness/resolvers.js';
import { boxOf, CGWATCH, sandbox } from '../support/agent.js';
import { makeScope } from '../support/cgroups.js';
import { answer, query } from '../support/dns-messages.js';
import { loadNetworkModules, Namespace } from '../support/network.js';
import { succession } from '../support/pins.js';
import { GUEST, ONCE_PER_KERNEL, usuallyOn } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { needing } from '../support/variants.js';
import { eventually } from '../support/wait.js';

const WEB = 'web.shop.test';
const [V4, V6] = ['192.0.2.1', '2001:db8::1'];
const hex = (message) => message.toString('hex');
const told = ({ dnsQuery: { name, type, result, answers = [] } }) => [name, type, result, ...answers].join(' ');

// Docker's resolver is reached as 127.0.0.11 is here, and a Service from the host's network as 10.96.0.11.
const POD_RULES = `table ip pod {
  chain out {
    type nat hook output priority -100
    ip daddr 127.0.0.11 udp dport 53 dnat to 127.0.0.1:5353
    ip daddr 10.96.0.11 udp dport 53 dnat to 10.0.1.1:5353
  }
  chain leaving { type nat hook postrouting priority 100; ip daddr 10.0.1.1 udp dport 5353 masquerade fully-random; }
  chain in { type filter hook input priority 0; ip saddr 10.96.0.13 drop; }
}`;
const NODE_RULES = `table ip node {
  chain in {
    type nat hook prerouting priority -100
    ip daddr 10.96.0.12 drop
    udp dport { 53, 5353 } dnat to 10.0.1.1:53
  }
}`;

describe('DNS', () => {
  const lab = {};
  before(async () => {
    lab.box = boxOf(makeScope());
    const { scope } = lab.box;
    await loadNetworkModules();
    const [node, pod] = await Promise.all(['node', 'pod'].map((name) => Namespace.in(scope.make(name))));
    const records = [`--host-record=${WEB},${V4},${V6}`, `--cname=www.shop.test,${WEB}`, '--local=/test/'];
    const cache = scope.make('cache');
    const [server] = await Promise.all([
      node.dnsmasq(node.cgroup, ...records),
      pod.dnsmasq(cache, '--port=5353', '--server=10.0.1.1', '--cache-size=0'),
      pod.link(node, 1, { isBridged: true }),
      pod.configure('nft', POD_RULES),
      node.configure('nft', NODE_RULES),
    ]);
    // A query that has to wait for its next hop's address may leave on another task, and then has no process.
    await cache.run('ask', pod.pid, 'connected', 1, '10.0.1.1', hex(query(WEB)), 'fd00:1::1', hex(query(WEB)));
    Object.assign(lab, { pod, cache, server });
  });
  after(() => lab.box.close());

  const PLACES = { fentry: ONCE_PER_KERNEL, tracepoint: usuallyOn('5.10'), kprobe: usuallyOn('6.1') };
  for (const [variant, place] of Object.entries(PLACES)) {
    describe(`through ${variant}`, place, () => {
      // Only one guest has the kprobe variant, so it leaves nothing to others.
      const leftTo = (...guests) => (variant === 'kprobe' ? {} : usuallyOn(...guests));
      const watch = {};
      const ask = (cgroup, way, ...pairs) =>
        cgroup.run(
          'ask',
          lab.pod.pid,
          way,
          1,
          ...pairs.flatMap(([server, ...question]) => [server, hex(query(...question))]),
        );
      const attached = (title, options, body) =>
        test(title, options, async (t) => {
          if (await needing(t, watch.agent, 'dns'))
            await body(lab.box.scope.make(`${variant}-${title.replace(/\W+/g, '-')}`), watch);
        });
      before(async () => {
        watch.agent = await lab.box.start(['--probes', 'dns,cgroup', '--probe-variant', `dns=${variant}`]);
        watch.events = await watch.agent.events();
        // These take five seconds, which pass during the other tests.
        watch.silent = lab.box.scope.make(`${variant}-silent`);
        watch.asker = await ask(watch.silent, 'twice', ['10.96.0.12', 'lost.test'], ['10.96.0.13', 'filtered.test']);
        watch.slow = lab.box.scope.make(`${variant}-slow`);
        watch.slow.start(
          'exchange',
          '127.0.0.1',
          'linear',
          5_050_000,
          hex(query('late.test')),
          hex(answer('late.test', 'A')),
        );
      });
      after(() => watch.agent.stop());

      for (const way of ['connected', 'unconnected']) {
        attached(
          `${way} queries count once over a bridge, NAT and a cache`,
          way === 'connected' ? {} : leftTo('6.1-v1', 'newest'),
          async (cgroup, { events, agent }) => {
            const cases = [
              [['10.0.1.1', WEB], `${WEB} A NOERROR ${V4}`],
              [['fd00:1::1', WEB, 'AAAA'], `${WEB} AAAA NOERROR ${V6}`],
              [['::ffff:10.0.1.1', 'www.shop.test'], `www.shop.test A NOERROR ${V4}`],
              [['10.96.0.10', 'none.test', 'SRV'], 'none.test SRV NXDOMAIN'],
              [['10.96.0.11', 'other.invalid'], 'other.invalid A REFUSED'],
              [['127.0.0.11', WEB, 'TXT'], `${WEB} TXT NOERROR`],
            ];
            const forwarded = events.of('dnsQuery', lab.cache).length;
            const asker = await ask(cgroup, way, ...cases.map(([question]) => question));
            const seen = await events.wait('dnsQuery', cgroup, cases.length);
            assert.deepEqual(
              seen.map((event) => [
                told(event),
                event.dnsQuery.remoteAddress,
                event.dnsQuery.netnsInode,
                event.process.pid,
              ]),
              cases.map(([[server], text]) => [text, server.replace('::ffff:', ''), lab.pod.inode, asker.pid]),
            );
            assert.deepEqual(events.of('dnsQuery', lab.cache).slice(forwarded).map(told), [`${WEB} TXT NOERROR`]);
            const latencies = seen.map(({ dnsQuery }) => dnsQuery.latencySeconds);
            for (const [index, { seconds }] of asker.json.entries())
              assert.ok(latencies[index] > 0 && latencies[index] < seconds);

            const [scrape, id] = [await agent.scrape('dns'), cgroup.path];
            assert.deepEqual(
              Object.fromEntries(
                scrape.all('cgwatch_dns_queries_total', { id }).map(({ labels, value }) => [labels.result, value]),
              ),
              { NOERROR: 4, NXDOMAIN: 1, REFUSED: 1, SERVFAIL: 0, TIMEOUT: 0 },
            );
            for (const { labels, value } of scrape.all('cgwatch_dns_latency_seconds_bucket', { id }))
              assert.equal(value, latencies.filter((latency) => !(latency > labels.le)).length, labels.le);
            const total = latencies.reduce((sum, latency) => sum + latency);
            assert.ok(Math.abs(scrape.get('cgwatch_dns_latency_seconds_sum', { id }) - total) < 1e-6);
            assert.doesNotMatch(scrape.text, /shop/);
          },
        );
      }

      for (const [library, program] of Object.entries(resolvers())) {
        attached(`the resolver of ${library} walks its search path`, leftTo('6.12'), async (cgroup, { events }) => {
          const logged = lab.server.stderr.length;
          const settings = 'nameserver 10.96.0.10\nsearch ns.test shop.test\noptions ndots:5 timeout:30';
          const resolver = await cgroup.run('within', lab.pod.pid, settings, program, 'web');
          assert.deepEqual(resolver.lines.sort(), [V4, V6]);
          const seen = await events.wait('dnsQuery', cgroup, 4);
          const expected = [
            'web.ns.test A NXDOMAIN',
            'web.ns.test AAAA NXDOMAIN',
            `${WEB} A NOERROR ${V4}`,
            `${WEB} AAAA NOERROR ${V6}`,
          ];
          assert.deepEqual(seen.map(told).sort(), expected);
          for (const { process } of seen) assert.equal(process.pid, resolver.pid);
          const heard = () =>
            [...lab.server.stderr.slice(logged).matchAll(/query\[(\w+)\] (web\S+)/g)].map(
              ([, type, name]) => `${name} ${type}`,
            );
          await eventually("dnsmasq's log", () => new Set(heard()).size >= 4);
          assert.deepEqual(new Set(heard()), new Set(seen.map(({ dnsQuery }) => `${dnsQuery.name} ${dnsQuery.type}`)));
        });
      }

      for (const [address, memory] of [
        ['127.0.0.1', 'paged'],
        ['::1', 'paged'],
        ['127.0.0.1', 'linear'],
      ]) {
        attached(
          `odd and long messages on ${address}, ${memory}`,
          address === '::1' ? {} : leftTo('6.12'),
          async (cgroup, { events }) => {
            const odd = ['a.b', '\x1b[2J"\\ \xff\n'];
            const longest = [63, 63, 63, 61].map((length) => 'x'.repeat(length));
            const loop = Buffer.from([0xc0, 12]);
            const many = Array.from({ length: 120 }, (_, index) => ['A', [10, 1, 0, index]]);
            const exchanges = [
              [query(odd, 999), answer(odd, 999, [], 2)],
              [query(longest), answer(longest, 'A', [], 0x200 | 14)],
              [query(loop), answer(loop, 'A', many.slice(0, 2)).subarray(0, -1)],
              [Buffer.from('no query at all'), Buffer.from('nor an answer')],
              [query('many.test'), answer('many.test', 'A', many)],
            ];
            await cgroup.run('exchange', address, memory, 20_000, ...exchanges.flat().map(hex));
            const seen = await events.wait('dnsQuery', cgroup, 4);
            // The first 1,536 bytes hold this many.
            const read = many.slice(0, 94).map(([, bytes]) => bytes.join('.'));
            assert.deepEqual(
              seen.map((event) => [told(event), event.dnsQuery.truncated, event.dnsQuery.latencySeconds >= 0.02]),
              [
                ['a\\x2Eb.\\x1B[2J"\\x5C\\x20\\xFF\\x0A TYPE999 SERVFAIL', undefined, true],
                [`${longest.join('.')} A RCODE14`, true, true],
                [' A NOERROR 10.1.0.0', true, true],
                [`many.test A NOERROR ${read.join(' ')}`, true, true],
              ],
            );
          },
        );
      }

      attached(
        'no answer within five seconds is one timeout',
        {},
        async (_, { events, agent, silent, slow, asker }) => {
          const lost = await eventually('the timeout', () =>
            events.of('dnsQuery', silent).find(({ dnsQuery }) => dnsQuery.name === 'lost.test'),
          );
          const seen = await events.wait('dnsQuery', silent, 2);
          // A device is ahead of the namespace's filter.
          const filtered = variant === 'tracepoint' ? 'NXDOMAIN' : 'TIMEOUT';
          assert.deepEqual([...new Set(seen.map(told))].sort(), [`filtered.test A ${filtered}`, 'lost.test A TIMEOUT']);
          assert.deepEqual([lost.process.pid, lost.dnsQuery.latencySeconds], [asker.pid, undefined]);
          assert.deepEqual((await events.wait('dnsQuery', slow)).map(told), ['late.test A TIMEOUT']);
          const scrape = await agent.scrape('dns');
          const timeouts = ({ path }) => scrape.get('cgwatch_dns_queries_total', { id: path, result: 'TIMEOUT' });
          assert.deepEqual([timeouts(silent), timeouts(slow)], [filtered === 'TIMEOUT' ? 2 : 1, 1]);
          assert.equal(scrape.get('cgwatch_dns_latency_seconds_count', { id: slow.path }), undefined);
          assert.deepEqual(events.of('gap'), []);
        },
      );
    });
  }

  test(
    'scope, filters, masks, the limit, the journal and top apply, and pins bridge a restart',
    usuallyOn('6.1-v1'),
    async (t) => {
      const box = sandbox(t);
      const journal = temporaryFolder();
      const flags = ['--journal-dir', journal, '--redact-pattern', 'shop', '--event-rate-limit', 20];
      const agents = await succession(box, '--probes', 'dns,drops,tcp,cgroup', ...flags);
      const first = await agents.start();
      const events = await agents.follow(first);
      const [web, other, busy] = ['web', 'other', 'busy'].map((name) => box.scope.make(name));
      const ask = (cgroup, way, count, server, name) =>
        cgroup.run('ask', lab.pod.pid, way, count, server, hex(query(name)));
      await ask(lab.cache, 'connected', 1, '10.0.1.1', 'outside.test');
      await ask(web, 'connected', 1, '10.0.1.1', WEB);
      await events.wait('dnsQuery', web);
      await ask(web, 'unanswered', 1, '10.96.0.12', 'lost.test');
      await first.stop();
      await ask(other, 'connected', 1, '10.0.1.1', 'meanwhile.test');
      const own = await Namespace.in(other);
      await other.start('deaf', own.pid).line();
      await other.run('pester', own.pid, 'udp', 7000, 9, '127.0.0.1');

      const agent = await agents.start(...(GUEST ? [] : ['--ring-size', '16MiB']));
      await events.wait('dnsQuery', web, 2);
      for (const cgroup of [web, other]) await cgroup.run('pester', lab.pod.pid, 'tcp', 7000, 1, V4);
      const nameIn = async (cgroup) => (await events.wait('tcpConnect', cgroup))[0].tcpConnect.remoteName;
      assert.deepEqual([await nameIn(web), await nameIn(other)], ['web.***.test', undefined]);
      const expected = ['lost.test A TIMEOUT', 'meanwhile.test A NXDOMAIN', `web.***.test A NOERROR ${V4}`];
      assert.deepEqual([events.of('dnsQuery').map(told).sort(), events.of('gap')], [expected, []]);
      const filtered = await agent.events({
        from: 'oldest',
        include: [{ kinds: ['dnsQuery', 'tcpListen'], cgroups: [other.path], ports: [53, 7000] }],
      });
      await filtered.wait('tcpListen');
      assert.deepEqual(
        filtered.all.map(({ kind }) => kind),
        ['dnsQuery', 'tcpListen'],
      );

      await ask(busy, 'connected', 200, '10.0.1.1', 'often.test');
      await eventually('the gaps', () => events.of('dnsQuery', busy).length + events.lost === 200);
      assert.deepEqual(new Set(events.of('gap').map(({ gap }) => gap.reason)), new Set(['GAP_REASON_RATE_LIMIT']));
      const scrape = await agent.scrape('dns', 'drops');
      const count = ({ path }, result) => scrape.get('cgwatch_dns_queries_total', { id: path, result });
      assert.deepEqual(
        [
          count(web, 'NOERROR'),
          count(web, 'TIMEOUT'),
          count(busy, 'NXDOMAIN'),
          scrape.sum('cgwatch_dns_queries_total'),
        ],
        [1, 1, 200, 203],
      );
      assert.equal(
        scrape.get('cgwatch_packet_drops_total', { id: other.path, reason: 'SOCKET_RCVBUFF' }),
        own.counter('UdpRcvbufErrors'),
      );
      if (GUEST) return;

      box.keep(box.scope.make('troubled').start('troubled'));
      await eventually("top's figures", async () => {
        const { stdout } = await agent.command('top', '--interval', '1s', '--sort', 'dns').succeeded();
        return /\*DNS! +DROP +OOM\n\S*troubled .* [\d.]*[1-9] +[1-9]\d* +\S+\n/.test(stdout);
      });
      await agent.stop('SIGTERM');
      const { stdout } = await run([...CGWATCH, 'journal', 'read', journal, '--kind', 'dnsQuery,tcpConnect']);
      assert.match(
        stdout,
        /A \S*web\.\*\*\*\.test\S* NOERROR 192\.0\.2\.1 in .*A lost\.test TIMEOUT.*:7000 \(\S*web\.\*/s,
      );
      assert.doesNotMatch(stdout, /shop/);
    },
  );
});
