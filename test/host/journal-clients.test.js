import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { AgentClient, ClusterClient } from '../../dist/client/index.js';
import { projectFile, ROOT } from '../harness/paths.js';
import { sandbox } from '../support/agent.js';
import { makeCluster, OTHER_BUILD } from '../support/cluster.js';
import { pinnedOf, settingsOf, story } from '../support/journal.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { execAs, startStaying } from '../support/steps.js';
import { eventually, sleep } from '../support/wait.js';

/** What each one's command gets from "oldest", and from the first run's cursor. The later one reads only the present run. */
const EARLIER_CLIENTS = {
  4012776: ['2-3', '1-1 restart:? 2-3'],
  dfa24bd: ['2-3', 'restart:? 2-3'],
};
const MODELS = { skip: HOST_ONLY.skip || (OTHER_BUILD && 'these agents are models'), concurrency: 3 };

/** Agents whose log holds some fifty events, with a journal for each machine. */
async function journalCluster(t) {
  const cluster = await makeCluster(t);
  const folder = temporaryFolder();
  const agent = async (machine, hosts, options) =>
    cluster.agent(machine, hosts, { replaySize: 4096, settings: await settingsOf(`${folder}/${machine}`), ...options });
  /** One event, and enough after it that it leaves the log. */
  const bury = (machine, name) => {
    cluster.emit(machine, name);
    cluster.storm(machine, 200);
  };
  return { ...cluster, agent, bury };
}
const told = (client, node) => client.told(node).filter((name) => name !== 'storm');

/** An earlier commit, built with today's packages. */
async function buildCommit(commit) {
  const folder = temporaryFolder();
  await run(['sh', '-c', `git archive ${commit} | tar -x -C ${folder}`], { cwd: ROOT });
  fs.symlinkSync(projectFile('node_modules'), `${folder}/node_modules`);
  const env = { PATH: `${projectFile('node_modules/.bin')}:${process.env.PATH}` };
  await run(['sh', '-c', 'buf generate && tsc --noCheck'], { cwd: folder, env });
  return folder;
}

const builds = new Map();
const builtCommit = (commit) => builds.get(commit) ?? builds.set(commit, buildCommit(commit)).get(commit);

describe('clients of agents with a journal', MODELS, () => {
  test('a position outlasts several agents, a new address and a new node name', async (t) => {
    const { agent, list, emit, bury, follow } = await journalCluster(t);
    const [first] = await Promise.all([agent('a', [2]), agent('b', [3])]);
    list(2, 3);
    const before = follow();
    await before.meets(2);
    emit('a', 'a0');
    await before.hears('a0');
    await before.stop();
    bury('a', 'a1');
    bury('b', 'b1');
    await first.stop('SIGTERM');
    const second = await agent('a', [4]);
    bury('a', 'a2');
    await second.stop('SIGTERM');
    await agent('a', [5], { node: 'renamed' });
    bury('a', 'a3');
    list(3, 5);
    const after = follow({ from: before.position });
    await Promise.all([after.hears('a3'), after.hears('b1')]);
    emit('a', 'live');
    await after.hears('live');
    assert.deepEqual(
      [told(after, 'renamed'), told(after, 'b')],
      [['a1', 'restart', 'a2', 'restart', 'a3', 'live'], ['b1']],
    );
    assert.equal(after.told().length, 7 + 4 * 200);
  });

  test("a client that is still in an earlier run's events when the agent is replaced goes on from there", async (t) => {
    const { agent, list, storm, emit, follow } = await journalCluster(t);
    let current = await agent('a', [2]);
    storm('a', 60_000);
    await current.stop('SIGTERM');
    current = await agent('a', [2]);
    emit('a', 'second');
    list(2);
    const slow = follow({ from: 'oldest', pauseMs: 1e6 });
    await slow.meets(1);
    await Promise.all([slow.stop(), current.stop('SIGTERM')]);
    await agent('a', [2]);
    emit('a', 'third');
    const rest = follow({ from: slow.position });
    await rest.hears('third');
    assert.ok(slow.told().length < 60_000);
    assert.deepEqual(
      [...slow.told(), ...rest.told()],
      [...Array(60_000).fill('storm'), 'restart', 'second', 'restart', 'third'],
    );
  });

  test('a node that is reached later gives what it has seen since the stream began, and none of its history', async (t) => {
    const { agent, list, emit, bury, follow } = await journalCluster(t);
    const skewMs = -3_600_000;
    const [, first] = await Promise.all([agent('a', [2]), agent('b', [3], { skewMs })]);
    bury('b', 'history');
    // The skew is known only to within the time that an answer takes.
    await sleep(3000);
    list(2);
    const client = follow();
    await client.meets(1);
    bury('b', 'b1');
    await first.stop('SIGTERM');
    await agent('b', [3], { skewMs });
    emit('b', 'b2');
    list(2, 3);
    await client.hears('b2');
    assert.deepEqual(told(client, 'b'), ['b1', 'restart', 'b2']);
  });

  test("a run that goes on under a new agent is read on at once, though the old one's connection hangs", async (t) => {
    const { agent, relay, list, emit, bury, follow } = await journalCluster(t);
    const first = await agent('a', []);
    const link = await relay(2, first);
    list(2);
    const client = follow();
    await client.meets(1);
    emit('a', 'a1');
    await client.hears('a1');
    link.frozen = true;
    bury('a', 'a2');
    await first.stop('SIGKILL');
    await agent('a', [3], { resume: pinnedOf(first.stream) });
    emit('a', 'a3');
    list(3);
    await client.hears('a3');
    assert.deepEqual([told(client), client.told().length], [['a1', 'a2', 'a3'], 203]);
  });

  test('a range of times ends when every node has sent it, and fails if one cannot be read', async (t) => {
    const { agent, list, bury, follow, address } = await journalCluster(t);
    await Promise.all([agent('a', [2, 4]), agent('b', [3])]);
    const mark = async (name) => {
      for (const machine of 'ab') bury(machine, name);
      await sleep(5);
      const ms = Date.now();
      await sleep(5);
      return ms;
    };
    const [since, until] = [await mark('before'), await mark('within'), await mark('after')];
    list(2, 3, 4);
    const clients = [follow({ since, until }), follow({ since, until, servers: [2, 3, 9].map(address) })];
    await Promise.all(clients.map(({ ended }) => ended));
    for (const client of clients) assert.deepEqual([told(client, 'a'), told(client, 'b')], [['within'], ['within']]);
    assert.deepEqual(
      clients.map(({ status }) => status),
      [0, 1],
      clients[0].stderr,
    );
    assert.match(clients[1].stderr, /the events are incomplete: 127\.0\.0\.9:\d+ could not be read/);
  });

  test('an agent that would ignore the times is refused', async (t) => {
    const { socket, listeners } = await (await makeCluster(t)).agent('a', []);
    const server = `unix:${socket}`;
    await new AgentClient({ server }).getStatus();
    const getStatus = listeners.service.server.handlers.get('/cgwatch.v1.AgentService/GetStatus');
    const { serialize } = getStatus;
    getStatus.serialize = (status) => serialize({ ...status, $typeName: undefined, hasTimeRanges: false });
    for (const client of [new AgentClient({ server }), new ClusterClient({ servers: [server] })]) {
      await assert.rejects(client.events({ since: new Date() }).next(), /older agent knows neither since nor until/);
      await assert.rejects(client.events({ since: '1h' }).next(), /since: expected a valid Date/);
    }
  });

  for (const [commit, commands] of Object.entries(EARLIER_CLIENTS))
    test(`the clients of ${commit} go on working, and its AgentClient gets the history too`, async (t) => {
      const [released, { agent, emit, bury, address }] = await Promise.all([builtCommit(commit), journalCluster(t)]);
      const start = (...args) => {
        const child = new Child([process.execPath, ...args]);
        t.after(() => child.stop());
        return child;
      };
      const command = (...args) =>
        start(`${released}/dist/cli/main.js`, 'events', '--server', address(2), '--output', 'json', ...args);
      const hears = (child, expected) =>
        eventually(
          expected,
          () => story(child.json) === expected || Promise.reject(new Error(story(child.json) + child.stderr)),
        );
      const first = await agent('a', [2]);
      const { cursor } = first.stream;
      bury('a', '1');
      const through = command('--from', 'oldest');
      await hears(through, '1-1');
      await first.stop('SIGTERM');
      await agent('a', [2]);
      bury('a', '2');
      await hears(through, '1-1 restart:? 2-2');
      const script = `import { AgentClient } from '${released}/dist/client/index.js';
      for await (const { payload: { value } } of new AgentClient({ server: '${address(2)}' }).events({ from: '${cursor}' }))
        console.log(JSON.stringify(value.newComm ? { commChange: value } : { gap: { ...value, count: 0, reason: 'GAP_REASON_RESTART' } }));`;
      const later = [
        command('--from', 'oldest'),
        command('--from', cursor),
        start('--input-type=module', '-e', script),
      ];
      emit('a', '3');
      for (const [index, expected] of [...commands, '1-1 restart:? 2-3'].entries()) await hears(later[index], expected);
    });

  test('the released command reads on past a kind and fields that it does not know', async (t) => {
    const { scope, start, keep } = sandbox(t);
    const [released, agent] = await Promise.all([builtCommit('4012776'), start(['--probes', 'process'])]);
    const cgroup = scope.make('killed');
    const victim = await startStaying(cgroup, 'terminal');
    await cgroup.run('steps', 'kill', victim.pid, 9);
    await victim.ended;
    await cgroup.run('steps', ...execAs('afterwards'));
    const command = [
      process.execPath,
      `${released}/dist/cli/main.js`,
      'events',
      '--server',
      agent.server,
      '--from=oldest',
    ];
    const [text, json] = ['text', 'json'].map((output) => keep(new Child([...command, '--output', output])));
    await eventually('the last exec', () => [text, json].every(({ stdout }) => stdout.includes('afterwards')));
    assert.match(text.stdout, /killed by SIGKILL/);
    assert.equal(json.json.find(({ exit, process }) => exit && process.pid === victim.pid).exit.signal, 9);
  });
});
