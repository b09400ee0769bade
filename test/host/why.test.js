import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { after, before, describe, test } from 'node:test';
import { boxOf, CGWATCH, PATIENT, sandbox } from '../support/agent.js';
import { makeScope } from '../support/cgroups.js';
import { MockRuntime } from '../support/cri.js';
import { containerId, podSlice } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';
import { answerWhere, why } from '../support/why.js';

const QUICK = { interval: 100 };
const PROBES = ['--probes', 'process,cgroup'];
const reasonsOf = ({ unseen }) => unseen.map(({ reason }) => reason);
const hasRule = (rule) => (answer) => answer.findings?.some((finding) => finding.rule === rule);

describe('cgwatch why, with two nodes', HOST_ONLY, () => {
  const nodes = [];
  const command = (...args) =>
    new Child([...CGWATCH, 'why', '--interval=100ms', ...nodes.map(({ server }) => `--server=${server}`), ...args])
      .ended;

  before(async () => {
    for (const name of ['east', 'west']) {
      const box = boxOf(makeScope());
      const runtime = box.keep(await new MockRuntime(`${temporaryFolder()}/cri.sock`).start());
      const node = { box, runtime };
      nodes.push(node);
      node.agent = await box.start([...PROBES, ...PATIENT, '--node-name', name, '--runtime-socket', runtime.socket]);
      node.server = node.agent.server;
      await box.scope.make('system.slice/cron.service').start('wait').line();
    }
  });
  after(async () => {
    for (const { box } of nodes) await box.close();
  });

  let made = 0;
  function runIn({ box, runtime }, pod, number) {
    runtime.addPod(containerId(number), 'shop', pod);
    runtime.addContainer(containerId(1000 + ++made), containerId(number), 'app');
    return box.scope.make(`${podSlice(number)}/cri-containerd-${containerId(1000 + made)}.scope`);
  }

  test('finds the node of a pod whose container has restarted 120 times, and counts them in one screen', async () => {
    for (let count = 0; count < 120; count++) {
      const cgroup = runIn(nodes[1], 'web-7d4b9c6f5d-x2x9q', 1);
      await cgroup.start('exit', 7).ended;
      await cgroup.remove();
    }
    const hasAll = ({ findings }) => findings?.[0]?.facts.count === 120;
    const report = await answerWhere(hasAll, nodes, 'shop/web-7d4b9c6f5d-x2x9q/app', QUICK);
    assert.deepEqual([report.node, report.workload.state, report.findings.length], ['west', 'gone', 1]);
    const { stdout, status } = await command('Pod/WEB-7d4b9c6f5d-x2x9q');
    assert.match(stdout, /^CRITICAL +app: Exited with code 7, 120 times in /m);
    assert.ok(status === 0 && stdout.split('\n').length <= 24, stdout);
  });

  test('lists the near matches of an unknown target, and the matches of an ambiguous one', async () => {
    const unknown = await command('deploy/web');
    assert.match(unknown.stderr, /no workload is called "deploy\/web".*\n +west:shop\/web-7d4b9c6f5d-x2x9q +pod\n/);
    assert.deepEqual([unknown.status, unknown.stdout], [1, '']);
    const ambiguous = await command('cron', '--output', 'json');
    const [{ error, matches }] = ambiguous.json;
    const targets = matches.map(({ target }) => target);
    assert.deepEqual([ambiguous.status, error, targets], [1, 'ambiguous', ['east:cron.service', 'west:cron.service']]);
    assert.equal((await why(nodes, targets[1], QUICK)).node, 'west');
  });

  test('explains a pod that has moved where it is now, and names the other node', async () => {
    const old = runIn(nodes[0], 'db-0', 2);
    await old.start('exit', 1).ended;
    await nodes[0].box.scope.make(podSlice(2)).remove();
    await runIn(nodes[1], 'db-0', 3).start('wait').line();
    const report = await answerWhere(
      (one) => one.unseen && reasonsOf(one).includes('other-node'),
      nodes,
      'db-0',
      QUICK,
    );
    assert.deepEqual([report.node, report.findings], ['west', []]);
    await answerWhere(hasRule('exited'), nodes, /ask for (\S+)/.exec(report.text)[1], QUICK);
  });

  test('answers although one server refuses and another hangs, and says so', async (t) => {
    const [absent, silent] = ['absent', 'silent'].map((name) => `${temporaryFolder()}/${name}.sock`);
    const listener = net.createServer((socket) => socket.resume()).listen(silent);
    t.after(() => listener.close());
    await once(listener, 'listening');
    const { status, json } = await command('east:cron', '--output=json', `--server=unix:${absent},unix:${silent}`);
    assert.deepEqual([status, reasonsOf(json[0]).filter((reason) => reason === 'server-down').length], [0, 2]);
  });

  test('lets no name steer the terminal', async () => {
    const name = '\x1b[2J\x07evil\r';
    const cgroup = nodes[0].box.scope.make(`${name}.service`);
    const victim = cgroup.start('wait');
    await victim.line();
    await nodes[0].box.scope.make(`killer${name}`).run('steps', 'kill', victim.pid, 9);
    await answerWhere(hasRule('killed'), nodes, cgroup.path, QUICK);
    for (const args of [[cgroup.path], [cgroup.path, '--output=json'], ['\x1b[2J\x07evi']]) {
      const { stdout, stderr } = await command(...args);
      assert.ok((stdout + stderr).includes('\\u001b[2J\\u0007evil'), stdout + stderr);
      assert.doesNotMatch((stdout + stderr).replaceAll('\n', ''), /\p{Cc}/u);
    }
  });

  test('refuses what it cannot use', async () => {
    for (const [args, message] of [
      [[], /missing required argument 'target'/],
      [[' '], /expected a target/],
      [['x'.repeat(5000)], /at most 4096/],
      [['cron', '--since', '+1h'], /--since.*future/],
    ]) {
      const { status, stderr } = await command(...args);
      assert.ok(status === 2 && message.test(stderr), stderr);
    }
  });
});

describe('cgwatch why, with less to go on', HOST_ONLY, () => {
  test('reads a crash from the journal after a restart, and without one says what it lacks', async (t) => {
    const { scope, start } = sandbox(t);
    const journal = [...PROBES, '--journal-dir', temporaryFolder()];
    const first = await start(journal);
    const [gone, emptied] = [scope.make('gone'), scope.make('emptied')];
    for (const cgroup of [gone, emptied]) await cgroup.start('steps', 'raise', 6).ended;
    await gone.remove();
    await answerWhere(({ timeline }) => timeline.at(-1).text === 'removed', first, gone.path, QUICK);
    await first.stop('SIGTERM');

    const second = await start(journal);
    const report = await why(second, gone.path, QUICK);
    assert.deepEqual([report.findings[0].rule, report.findings[0].facts.signal], ['crashed', 'SIGABRT']);
    assert.deepEqual(reasonsOf(report), ['probe-off', 'restart', 'no-counters']);
    assert.match(report.unseen[0].text, /oom, sched, block, tcp, dns, drops/);
    assert.deepEqual((await why(second, emptied.path, { ...QUICK, since: 'now' })).findings, []);
    await second.stop();

    const third = await start(PROBES);
    assert.equal((await why(third, gone.path, QUICK)).error, 'unknown');
    const blind = await why(third, emptied.path, QUICK);
    assert.ok(
      ['before-agent', 'no-ending'].every((reason) => reasonsOf(blind).includes(reason)),
      blind.text,
    );
  });

  test('says when events were lost, or have expired', async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start([...PROBES, '--replay-size', '256KiB', '--event-rate-limit', '5000']);
    const cgroup = scope.make('chatty');
    await eventually('both losses', async () => {
      await cgroup.run('renames', 30_000);
      const reasons = reasonsOf(await why(agent, cgroup.path, QUICK));
      return reasons.includes('gap') && reasons.includes('expired');
    });
  });
});
