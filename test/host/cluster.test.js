import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import { describe, test } from 'node:test';
import { makeCluster, OTHER_BUILD } from '../support/cluster.js';
import { HOST_ONLY } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const HAS_IPV6 = os.networkInterfaces().lo.some(({ address }) => address === '::1');

describe('following a cluster', { ...HOST_ONLY, concurrency: !OTHER_BUILD }, () => {
  test("a rollout gives each node a restart gap and all that its new agent has, though one takes the other's address", async (t) => {
    const { agent, list, emit, follow } = await makeCluster(t, { real: true });
    const old = await Promise.all([agent('a', [2]), agent('b', [3])]);
    list(2, 3);
    const client = follow();
    await client.meets(2);
    await emit('a', 'a1');
    await emit('b', 'b1');
    await Promise.all([client.hears('a1'), client.hears('b1')]);
    await Promise.all(old.map((one) => one.stop('SIGTERM')));
    await Promise.all([agent('a', [4]), agent('b', [2])]);
    await emit('a', 'a2');
    await emit('b', 'b2');
    list(2, 4);
    await Promise.all([client.hears('a2'), client.hears('b2')]);
    assert.deepEqual(client.told('a'), ['a1', 'restart', 'a2']);
    assert.deepEqual(client.told('b'), ['b1', 'restart', 'b2']);
  });

  test('an agent whose address leaves DNS, is gone, and returns or moves is read on exactly', async (t) => {
    const { agent, relay, list, emit, follow } = await makeCluster(t);
    const only = await agent('a', []);
    await emit('a', 'before');
    const first = await relay(2, only);
    list(2);
    const client = follow();
    await client.meets(1);

    list();
    await client.notes('unresolved');
    await emit('a', 'no name');
    await client.hears('no name');
    list(9);
    await client.notes('unreachable');
    await emit('a', 'unlisted');
    await client.hears('unlisted');

    first.stop();
    assert.match((await client.notes('gone')).message, /^the agent of node a at 127.0.0.2:\d+ is gone; .* after 2/);
    await emit('a', 'away');
    const second = await relay(2, only);
    list(2);
    await client.hears('away');
    assert.match((await client.notes('gone', 2)).message, /127.0.0.9:\d+ is gone, and was never read/);

    second.stop();
    await emit('a', 'moved');
    await relay(3, only);
    list(3);
    await client.hears('moved');
    assert.deepEqual(client.told(), ['no name', 'unlisted', 'away', 'moved']);
    assert.equal(client.notices('unresolved').length, 1);
  });

  test('one agent at several addresses is read once, and through another when one fails', async (t) => {
    const { agent, relay, list, emit, follow, command, name, address } = await makeCluster(t);
    const only = await agent('a', []);
    const hosts = [2, HAS_IPV6 ? '::1' : 3];
    const relays = await Promise.all(hosts.map((host) => relay(host, only)));
    list(...hosts);
    await emit('a', 'both');
    const client = follow({ servers: [name, name, address(2)], from: 'oldest' });
    await client.hears('both');
    relays[hosts.map(address).indexOf(JSON.parse(client.position).sources[0].server)].stop();
    await emit('a', 'one');
    await client.hears('one');
    await relay(4, only);
    await relay(5, only);
    list(4, 5);
    assert.equal((await command('status', '--output', 'json').succeeded()).json.length, 1);
    assert.deepEqual(client.told(), ['both', 'one']);
  });

  test('an old and a new agent that overlap need no gap, but one whose connection only looks open does', async (t) => {
    const { agent, relay, list, emit, follow } = await makeCluster(t);
    const first = await agent('a', [2]);
    list(2);
    const client = follow();
    await client.meets(1);
    const second = await agent('a', []);
    const network = await relay(3, second);
    list(2, 3);
    await client.meets(2);
    assert.match(client.notices('overlap')[0].message, /^node a has agents at 127.0.0.2:\d+ and 127.0.0.3/);
    await first.stop('SIGTERM');
    await emit('a', 'second');
    await client.hears('second');
    assert.deepEqual(client.told(), ['second']);
    assert.match((await client.notes('unreachable')).message, /^(?!.*TLS)/);
    list(3);
    assert.match((await client.notes('gone')).message, /is gone; the one at 127.0.0.3:\d+ goes on$/);

    const late = follow();
    await late.meets(1);
    network.frozen = true;
    await emit('a', 'lost');
    await agent('a', [4]);
    await emit('a', 'third');
    list(4);
    await late.hears('third');
    assert.deepEqual(late.told(), ['restart', 'third']);
  });

  test('agents that share a name are all read, and each gets its own restart gap', async (t) => {
    const { agent, list, emit, follow } = await makeCluster(t);
    const twin = (machine, host) => agent(machine, [host], { node: 'same' });
    const twins = [await twin('a', 2)];
    list(2);
    const client = follow();
    await client.meets(1);
    twins.push(await twin('b', 3));
    await emit('b', 'b1');
    list(2, 3);
    await client.hears('b1');
    await emit('a', 'a1');
    await client.hears('a1');
    await Promise.all(twins.map((one) => one.stop()));
    for (const [machine, host] of Object.entries({ b: 4, a: 5 })) {
      await twin(machine, host);
      await emit(machine, `${machine}2`);
      list(4, 5);
      await client.hears(`${machine}2`);
    }
    assert.deepEqual(client.told(), ['b1', 'a1', 'restart', 'b2', 'restart', 'a2']);
  });

  test('from now, a node that is reached late gives, whatever its clock says, all since the start and nothing older, or a gap', async (t) => {
    const { agent, relay, list, emit, storm, follow } = await makeCluster(t);
    const [, cutOff] = await Promise.all([agent('a', [2]), agent('b', [], { skewMs: 3_600_000 })]);
    await storm('b', 10_000);
    list(2, 3);
    const client = follow();
    await client.meets(1);
    await emit('b', 'b1');
    await relay(3, cutOff);
    await client.hears('b1');

    await agent('c', [4], { replaySize: 65_536, skewMs: -3_600_000 });
    await storm('c', 2000);
    await emit('c', 'c1');
    list(2, 3, 4);
    await client.hears('c1');
    assert.deepEqual([client.told('a'), client.told('b'), client.told('c')[0]], [[], ['b1'], 'expired']);
  });

  test("a slow reader gets an agent's last events before its successor's gap", async (t) => {
    const { agent, list, emit, follow } = await makeCluster(t);
    const old = await agent('a', [2]);
    list(2);
    const client = follow({ pauseMs: 300 });
    await client.meets(1);
    const names = [...'123456'];
    for (const name of names) {
      await emit('a', name);
      await sleep(30);
    }
    await old.stop('SIGTERM');
    await agent('a', [3]);
    await emit('a', 'next');
    list(3);
    await Promise.all([client.hears('next'), client.hears('6')]);
    assert.deepEqual(client.told(), [...names, 'restart', 'next']);
  });

  test('at a fixed address a restart is a gap even under a new name; at an address of a name it is another node', async (t) => {
    const { agent, list, emit, follow, address } = await makeCluster(t);
    const old = await agent('a', [2]);
    list(2);
    const [fixed, named] = [follow({ servers: [address(2)] }), follow()];
    await Promise.all([fixed.meets(1), named.meets(1)]);
    await old.stop();
    await agent('a', [2], { node: 'renamed' });
    await emit('a', 'next');
    await Promise.all([fixed.hears('next'), named.hears('next')]);
    assert.deepEqual([fixed.told(), named.told()], [['restart', 'next'], ['next']]);
    assert.equal((await named.notes('gone')).node, 'a');
  });

  test('a stored position covers quiet, replaced, new and missing nodes', async (t) => {
    const { agent, list, emit, follow } = await makeCluster(t);
    const [, replaced, missing] = await Promise.all([agent('a', [2]), agent('b', [3]), agent('c', [4])]);
    await emit('a', 'before');
    list(2, 3, 4);
    const first = follow();
    await first.meets(3);
    await first.stop();
    assert.deepEqual(first.told(), []);

    await Promise.all([replaced.stop(), missing.stop()]);
    await Promise.all([agent('b', [5]), agent('d', [3])]);
    for (const machine of 'abd') await emit(machine, machine);
    list(2, 3, 5);
    const second = follow({ from: first.position });
    await Promise.all([...'abd'].map((name) => second.hears(name)));
    assert.deepEqual(
      [...'abd'].map((node) => second.told(node)),
      [['a'], ['restart', 'b'], ['d']],
    );
    await eventually('the missing node', () => second.notices('gone').some(({ node }) => node === 'c'));
  });

  test('the command keeps its position in a file, and goes on from it through a rollout', async (t) => {
    const { agent, list, emit, command } = await makeCluster(t);
    const file = `${temporaryFolder()}/position`;
    const events = (...args) => command('events', '--output', 'json', '--kind', 'commChange', ...args);
    const told = ({ json }) => json.map(({ commChange, gap }) => commChange?.newComm ?? gap.reason);
    const unresolved = await events().ended;
    assert.deepEqual([unresolved.status, unresolved.stderr], [1, 'cgwatch: cannot resolve agents.test (ENOTFOUND)\n']);

    const old = await agent('a', [2]);
    list(2);
    const first = events('--position-file', file);
    await eventually('the position', () => fs.existsSync(file));
    await emit('a', 'one');
    await first.line();
    assert.deepEqual([(await first.stop('SIGTERM')).status, told(first)], [0, ['one']]);

    await emit('a', 'two');
    const stored = fs.readFileSync(file, 'utf8');
    const clients = [events('--from', stored), events('--position-file', file, '--from', 'oldest')];
    await Promise.all(clients.map((client) => client.line()));
    await old.stop();
    await agent('a', [3]);
    await emit('a', 'three');
    list(3);
    for (const client of clients) {
      await client.line(2);
      assert.deepEqual(told(await client.stop('SIGTERM')), ['two', 'GAP_REASON_RESTART', 'three']);
    }

    fs.writeFileSync(file, stored.slice(0, -20));
    const damaged = await events('--position-file', file).ended;
    assert.deepEqual([damaged.status, /--position-file .* a whole position/.test(damaged.stderr)], [2, true]);
  });
});
