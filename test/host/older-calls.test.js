import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { sandbox, sharedAgent } from '../support/agent.js';
import { kernelHas } from '../support/kernel.js';
import { GUEST, usuallyOn } from '../support/places.js';
import { needing, variantFlags } from '../support/variants.js';
import { eventually } from '../support/wait.js';

const PROTOCOLS = { TCP: 6, ...(kernelHas('mptcp_sock') && { MPTCP: 262 }) };
const PLACES = { 'fentry and fexit': ['5.10', '6.12'], kprobes: ['6.1-v1'], tracepoints: ['6.1'] };
const PROBES = ['tcp', 'unix', 'namespace'];

for (const [name, guests] of Object.entries(PLACES)) {
  describe(`calls asleep since before the agent, through ${name}`, usuallyOn(...guests), () => {
    const sleepers = {};
    const asleep = async (scope, key, ...args) => {
      const cgroup = scope.make(key);
      sleepers[key] = { cgroup, child: cgroup.start(...args) };
      await sleepers[key].child.line(args[0] === 'sleep_in_accept' ? 1 : 0);
    };
    const shared = sharedAgent(async ({ scope }) => {
      for (const [key, protocol] of Object.entries(PROTOCOLS))
        await asleep(scope, key, 'sleep_in_accept', 4, 6, protocol);
      await asleep(scope, 'unix', 'sleep_in_connect', 3, `@${scope.path.slice(-40)}`);
      return variantFlags(name, PROBES);
    });
    const wake = async (key) => {
      sleepers[key].child.go();
      await sleepers[key].child.succeeded();
      return sleepers[key].cgroup;
    };
    const count = async (probe, what, { path: id }) =>
      (await shared.agent.scrape(probe)).get(`cgwatch_${probe}_${what}_total`, { id });

    for (const protocol of Object.keys(PROTOCOLS)) {
      test(`four workers and their parent accept six ${protocol} connections`, async (t) => {
        if (!(await needing(t, shared.agent, 'tcp'))) return;
        const cgroup = await wake(protocol);
        const accepts = await shared.events.wait('tcpAccept', cgroup, 6);
        assert.equal(await count('tcp', 'accepts', cgroup), 6);
        assert.equal(new Set(accepts.map(({ tcpAccept }) => tcpAccept.remotePort)).size, 6);
        if (name !== 'tracepoints') assert.equal(new Set(accepts.map(({ process }) => process.pid)).size, 5);
      });
    }

    test("three connects find room in a Unix socket's backlog", async (t) => {
      if (!(await needing(t, shared.agent, 'unix'))) return;
      const cgroup = await wake('unix');
      const path = `@${shared.scope.path.slice(-40)}`;
      assert.deepEqual(
        (await shared.events.wait('unixConnect', cgroup, 3)).map(({ unixConnect }) => unixConnect),
        Array(3).fill({ path, boundPath: path, type: 'stream', peerPid: sleepers.unix.child.pid }),
      );
      assert.equal(await count('unix', 'connects', cgroup), 3);
    });

    test('calls through io_uring are seen, or the variant says that they are not', async (t) => {
      if (!(await needing(t, shared.agent, 'unix'))) return;
      const cgroup = shared.scope.make('uring');
      await cgroup.run('uring', '@ring');
      const [{ caveat }] = (await shared.agent.client.getStatus()).probes.find(({ name }) => name === 'unix').parts;
      assert.deepEqual(
        [
          await count('tcp', 'accepts', cgroup),
          (await count('unix', 'connects', cgroup)) ?? 0,
          /io_uring/.test(caveat),
        ],
        name === 'tracepoints' ? [1, 0, true] : [1, 1, false],
      );
    });

    test('an unshare, whose old namespaces nobody saw, is a gap of one', {
      skip: !GUEST && 'it stalls the whole machine',
    }, async (t) => {
      const { scope, start } = sandbox(t);
      const child = scope.make('unshare').start('sleep_in_unshare');
      await child.line();
      const agent = await start(variantFlags(name, ['namespace']));
      const events = await agent.events();
      child.go();
      await child.succeeded();
      const gap = await eventually('the gap', () => events.of('gap').find(({ gap }) => /OLDER_CALL/.test(gap.reason)));
      assert.deepEqual([gap.gap.count, events.of('namespaceChange')], ['1', []]);
    });
  });
}
