import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { PATIENT, sharedAgent } from '../support/agent.js';
import { LAYOUT } from '../support/cgroups.js';
import { MockRuntime } from '../support/cri.js';
import { MIB, Rack } from '../support/disks.js';
import { answer, query } from '../support/dns-messages.js';
import { containerId, podSlice } from '../support/fixtures.js';
import { Namespace } from '../support/network.js';
import { usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { exitOf } from '../support/steps.js';
import { eventually } from '../support/wait.js';
import { answerWhere, why } from '../support/why.js';

const hex = (message) => message.toString('hex');
const assertFacts = ({ facts }, expected) =>
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, facts[key]])), expected);

describe('cgwatch why', usuallyOn('6.12'), () => {
  let runtime;
  const shared = sharedAgent(async (own) => {
    // The tests and the agent must not be the neighbours of a healthy workload.
    own.scope.write(...(LAYOUT === 'v2' ? ['cpu.weight', 10_000] : ['cpu.shares', 262_144]));
    own.elder = own.scope.make('system.slice/elder.service');
    own.elderProcess = own.elder.start('wait');
    await own.elderProcess.line();
    runtime = await new MockRuntime(`${temporaryFolder()}/containerd.sock`).start();
    return ['--runtime-socket', runtime.socket, '--probes', 'process,cgroup,oom,sched,block,tcp,dns,drops', ...PATIENT];
  });
  after(() => runtime?.stop());

  let made = 0;
  /** A pod in the namespace "shop". Each call of `run` makes the next run of a container. */
  function podNamed(name) {
    const [sandbox, slice] = [containerId(++made), podSlice(made)];
    runtime.addPod(sandbox, 'shop', name);
    const cgroup = shared.scope.make(slice);
    const run = (container) => {
      runtime.addContainer(containerId(++made), sandbox, container);
      return cgroup.make(`cri-containerd-${containerId(made)}.scope`);
    };
    return { cgroup, run };
  }
  const staged = (t, name) => {
    const cgroup = shared.scope.make(name);
    t.after(() => cgroup.remove());
    return cgroup;
  };
  async function ended(child) {
    await child.ended;
    await exitOf(shared.events, child.pid);
    return child;
  }
  /** The first finding of the first answer, as the events are all there. */
  async function ending(target, rule) {
    const report = await why(shared.agent, target, { interval: 100 });
    assert.equal(report.findings?.[0]?.rule, rule, report.text ?? JSON.stringify(report));
    assert.equal(report.findings[0].severity, 'critical');
    return { ...report.findings[0], report };
  }
  /** The first finding, once events or the interval show the trouble. */
  async function slowness(target, rule) {
    const isShown = ({ findings }) =>
      findings?.some((one) => one.rule === rule && (one.time || one.severity === 'warning'));
    const { findings, text } = await answerWhere(isShown, shared.agent, target);
    assert.equal(findings[0].rule, rule, text);
    return findings[0];
  }

  describe('finds nothing in a workload that is', () => {
    async function assertHealthy(target, state, options) {
      const report = await why(shared.agent, target, options);
      assert.deepEqual([report.findings, report.workload.state], [[], state], report.text);
      assert.match(report.text, /Nothing stands out/);
      return report;
    }

    test('idle, and older than the agent', async () => {
      const { unseen } = await assertHealthy('elder', 'running');
      assert.ok(unseen.some(({ reason }) => reason === 'before-agent'));
    });

    test('busy, with subprocesses that fail', async (t) => {
      const cgroup = staged(t, 'busy');
      cgroup.limitMemory(64 * MIB);
      await cgroup.run('execs', 5);
      const child = cgroup.start('compete', 1, 'spin');
      await child.line();
      child.go();
      const { usage } = await assertHealthy(cgroup.path, 'running', { interval: 2000 });
      assert.ok(usage.cpus > 0);
      assert.equal(usage.memoryLimitBytes, 64 * MIB);
    });

    test('short-lived, with a refused connect that it got over', async () => {
      const cgroup = shared.scope.make('short');
      await ended(cgroup.start('tcp', '127.0.0.1'));
      await cgroup.remove();
      const { timeline } = await assertHealthy(cgroup.path, 'gone');
      assert.ok(timeline.some(({ text }) => text.includes('exited with code 0')));
    });
  });

  describe('says that it is slow because of', () => {
    async function spinning(cgroup) {
      const child = cgroup.start('compete', 1, 'spin');
      await child.line();
      child.go();
    }

    test('its own quota', async (t) => {
      const cgroup = staged(t, 'capped');
      cgroup.limitCpu(10_000);
      await spinning(cgroup);
      assertFacts(await slowness('capped', 'cpu-quota'), { limitCpus: 0.1 });
    });

    test("a parent's quota", async (t) => {
      const parent = staged(t, 'team.slice');
      parent.limitCpu(10_000);
      await spinning(parent.make('report.service'));
      assertFacts(await slowness('report', 'parent-cpu-quota'), { parent: parent.path, limitCpus: 0.1 });
    });

    test('a neighbour', async (t) => {
      for (const name of ['quiet.service', 'noisy.service']) await spinning(staged(t, name));
      assertFacts(await slowness('quiet.service', 'cpu-neighbour'), { neighbour: 'noisy.service' });
    });

    test('reclaim at its memory limit', async (t) => {
      const cgroup = staged(t, 'cramped');
      cgroup.limitMemory(4 * MIB);
      cgroup.start('reread', '/dev/vda', 6);
      assertFacts(await slowness('cramped', 'memory-reclaim'), { limitBytes: 4 * MIB });
    });

    test('a slow disk', async (t) => {
      const [cgroup, rack] = [staged(t, 'reader'), new Rack()];
      t.after(() => rack.close());
      const disk = await rack.scsi();
      await eventually(
        'the delay',
        () => fs.writeFileSync('/sys/bus/pseudo/drivers/scsi_debug/ndelay', '80000000') ?? true,
      );
      cgroup.start('direct', disk.path, 2000, 0);
      assert.ok((await slowness('reader', 'slow-disk')).facts.latencySeconds >= 0.07);
    });

    test('DNS time-outs', async (t) => {
      const cgroup = staged(t, 'asker');
      const { pid } = await Namespace.in(cgroup);
      await cgroup.run('ask', pid, 'unanswered', 3, '127.0.0.1', hex(query('db.shop.test')));
      await eventually('the time-outs', () => shared.events.of('dnsQuery').length === 3);
      assertFacts(await slowness('asker', 'dns'), { result: 'TIMEOUT', name: 'db.shop.test', server: '127.0.0.1:53' });
    });

    describe('a full accept queue, which is', () => {
      async function flood(t, name) {
        const [server, client] = ['server', 'client'].map((role) => staged(t, `${name}-${role}`));
        const { pid } = await Namespace.in(server);
        await server.start('deaf', pid).line();
        return () => client.start('dialling', pid, 12);
      }

      test('dropped packets to the server', async (t) => {
        const dial = await flood(t, 'dropping');
        const timer = setInterval(dial, 700);
        const finding = await slowness('dropping-server', 'packet-drops').finally(() => clearInterval(timer));
        assertFacts(finding, { reason: 'TCP_LISTEN_OVERFLOW' });
      });

      test('retransmits to the client', async (t) => {
        (await flood(t, 'resending'))();
        await eventually('a retransmit', () =>
          shared.events.of('tcpRetransmit').some(({ workload }) => workload.cgroupPath.endsWith('resending-client')),
        );
        const hasPeer = ({ findings }) => findings.some(({ facts }) => facts.peer);
        const { findings, text } = await answerWhere(hasPeer, shared.agent, 'resending-client');
        assert.deepEqual([findings[0].rule, findings[0].facts.peer], ['retransmits', '127.0.0.1:7000'], text);
      });
    });
  });

  describe('says that it ended because', () => {
    test('it hit its own memory limit, in each of its runs', async () => {
      const pod = podNamed('cart');
      let victim;
      for (let count = 0; count < 2; count++) {
        const cgroup = pod.run('app');
        cgroup.limitMemory(16 * MIB);
        victim = await ended(cgroup.start('hog'));
        await cgroup.remove();
      }
      const finding = await ending('shop/cart/app', 'oom-own-limit');
      assertFacts(finding, { limitBytes: 16 * MIB, pid: victim.pid, count: 2 });
      assert.ok(
        finding.facts.victimBytes > 8 * MIB && finding.report.findings[1]?.severity !== 'critical',
        finding.report.text,
      );
    });

    test("it hit its pod's", async () => {
      const pod = podNamed('search');
      pod.cgroup.limitMemory(20 * MIB);
      const cgroup = pod.run('index');
      cgroup.limitMemory(64 * MIB);
      await ended(cgroup.start('hog'));
      const finding = await ending('pod/search', 'oom-parent-limit');
      assertFacts(finding, { limitBytes: 20 * MIB });
      assert.deepEqual([finding.workload, /its pod's/.test(finding.summary)], ['shop/search/index', true]);
    });

    test('another workload killed it, though it is older than the agent', async (t) => {
      const killer = await staged(t, 'reaper.service').run('steps', 'kill', shared.elderProcess.pid, 9);
      await ended(shared.elderProcess);
      const expected = { signal: 'SIGKILL', senderPid: killer.pid, senderWorkload: 'reaper.service' };
      assertFacts(await ending('elder.service', 'killed'), expected);
    });

    test('it crashed', async (t) => {
      const { pid } = await ended(staged(t, 'fragile').start('steps', 'raise', 11));
      assertFacts(await ending('fragile', 'crashed'), { signal: 'SIGSEGV', pid });
    });

    test('it exited after a refused connect', async (t) => {
      await ended(staged(t, 'needy').start('needy'));
      assertFacts(await ending('needy', 'exited'), { code: 3, failure: 'connect to 127.0.0.1:7000: ECONNREFUSED' });
    });

    test('it exited after a failed lookup', async (t) => {
      const messages = [query('db.typo.test'), answer('db.typo.test', 'A', [], 3)].map(hex).join(' ');
      await ended(
        staged(t, 'lost').start('exec', 'sh', '-c', `${WORKLOAD} exchange 127.0.0.1 linear 0 ${messages}; exit 2`),
      );
      assertFacts(await ending('lost', 'exited'), {
        code: 2,
        failure: 'lookup of db.typo.test at 127.0.0.1: NXDOMAIN',
      });
    });

    test('the node ran out of memory', async (t) => {
      const memory = (key) => 1024 * new RegExp(`${key}: +(\\d+)`).exec(fs.readFileSync('/proc/meminfo', 'latin1'))[1];
      // Huge pages take memory away without being written, which would take long.
      const reserve = (bytes) => fs.writeFileSync('/proc/sys/vm/nr_hugepages', String(Math.floor(bytes / (2 * MIB))));
      const cgroup = staged(t, 'glutton');
      const victim = cgroup.start('expendable');
      await victim.line();
      // A program that runs needs its evicted pages again, and then reclaim seems to get somewhere.
      await shared.agent.whileFrozen(async () => {
        fs.writeFileSync('/proc/sys/vm/drop_caches', '1');
        reserve(memory('MemFree') - 160 * MIB);
        victim.go();
        await victim.ended.finally(() => reserve(0));
      });
      await exitOf(shared.events, victim.pid);
      const finding = await ending('glutton', 'oom-node');
      assertFacts(finding, { limitBytes: memory('MemTotal'), pid: victim.pid });
    });
  });
});
