import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toJson } from '@bufbuild/protobuf';
import { decodeEvents } from '../../dist/client/batch.js';
import { EventSchema } from '../../dist/client/index.js';
import { Agent, CGWATCH, sandbox } from '../support/agent.js';
import { HOST_ONLY, usuallyOn } from '../support/places.js';
import { Child } from '../support/processes.js';
import { decodeResponse, rawStream } from '../support/raw-stream.js';
import { eventually, sleep } from '../support/wait.js';

const UNLIMITED = ['--probes', 'process', '--event-rate-limit', '0'];
const names = (events) => events.map(({ commChange }) => Number(commChange.newComm));
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const gapsOf = (log) => log.of('gap').map(({ gap }) => gap);

describe('the stream', () => {
  test(
    'with a 64 KiB ring and the agent stopped during 50,000 events, delivered plus reported equals produced',
    usuallyOn('5.10'),
    async (t) => {
      const { scope, start } = sandbox(t);
      const cgroup = scope.make('storm');
      const agent = await start([...UNLIMITED, '--ring-size', '64KiB']);
      const events = await agent.events();
      await agent.whileFrozen(() => cgroup.run('renames', 49_999));
      await eventually('every event', () => events.of('commChange').length + events.lost >= 50_000);
      const delivered = events.of('commChange');
      assert.equal(delivered.length + events.lost, 50_000);
      assert.deepEqual(names(delivered), upTo(delivered.length));
      assert.deepEqual(gapsOf(events), [{ count: String(events.lost), reason: 'GAP_REASON_RING_FULL' }]);
      const scrape = await agent.scrape();
      assert.equal(scrape.get('cgwatch_events_lost_total', { reason: 'ring_full' }), events.lost);
      assert.equal(scrape.get('cgwatch_process_comm_changes_total', { id: cgroup.path }), 49_999);
      assert.equal(scrape.get('cgwatch_process_exits_total', { id: cgroup.path }), 1);
    },
  );

  test(
    "one cgroup's storm is limited in the kernel and spares other cgroups' events and its own life cycle",
    usuallyOn(),
    async (t) => {
      const { scope, start } = sandbox(t);
      const agent = await start(['--probes', 'process,cgroup', '--event-rate-limit', '100', '--ring-size', '128KiB']);
      const events = await agent.events();
      const [storm, quiet] = [scope.make('storm'), scope.make('quiet')];
      const [{ seconds }] = await agent.whileFrozen(async () => {
        const { json } = await storm.run('renames', 5000);
        await storm.remove();
        await quiet.run('renames', 50);
        return json;
      });
      await events.wait('exit', quiet);
      await eventually('the gap', () => events.lost > 0);
      assert.deepEqual(names(events.of('commChange', quiet)), upTo(50));
      assert.equal(events.of('cgroupRemove', storm).length, 1);
      const passed = events.of('commChange', storm).length + events.of('exit', storm).length;
      assert.ok(passed >= 100 && passed <= 102 + 100 * seconds, `${passed} passed`);
      assert.deepEqual(gapsOf(events), [{ count: String(5001 - passed), reason: 'GAP_REASON_RATE_LIMIT' }]);
      const scrape = await agent.scrape();
      assert.equal(scrape.get('cgwatch_events_rate_limited_total', { id: storm.path }), events.lost);
      assert.equal(scrape.get('cgwatch_events_lost_total', { reason: 'rate_limit' }), events.lost);
    },
  );

  test('a client killed and resumed 50 times under load misses and repeats nothing', HOST_ONLY, async (t) => {
    const { scope, start, keep } = sandbox(t);
    const agent = await start([...UNLIMITED, '--replay-size', '256MiB']);
    keep(scope.make('load').start('renames', 1e9, 2000));
    const seen = [];
    for (let round = 0; round < 50; round++) {
      const client = agent.command(
        'events',
        '--output',
        'json',
        '--kind',
        'commChange',
        '--from',
        seen.at(-1)?.cursor ?? 'oldest',
      );
      await client.line();
      await sleep(round % 7);
      seen.push(...(await client.stop('SIGKILL')).json);
    }
    assert.ok(seen.length > 1000);
    assert.deepEqual(names(seen), upTo(seen.length));
  });

  test(
    'encoded batches are whole unless asked for compact, and every form has the same events',
    HOST_ONLY,
    async (t) => {
      const { scope, start } = sandbox(t);
      const agent = await start(UNLIMITED);
      const command = agent.command('events', '--from', 'oldest', '--low-latency', '--output', 'json');
      t.after(() => command.stop());
      const cgroup = scope.make('work');
      await cgroup.run('renames', 500);
      await eventually('the exit', () => /"exit".*\n/.test(command.stdout));
      const read = async (options) => {
        const batches = [];
        for await (const { bytes, cursor } of agent.client.encodedBatches({ from: 'oldest', ...options })) {
          batches.push(bytes);
          if (cursor === command.json.at(-1).cursor) return batches;
        }
      };
      const [whole, compact] = await Promise.all([read({}), read({ compact: true, lowLatency: true })]);
      const events = whole.flatMap((bytes) => decodeResponse(bytes).events);
      assert.equal(events.filter(({ workload }) => workload.cgroupPath === cgroup.path).length, 501);
      assert.deepEqual(compact.flatMap(decodeEvents), events);
      assert.ok(Buffer.concat(compact).length < 0.7 * Buffer.concat(whole).length);
      assert.deepEqual(
        command.json,
        events.map((event) => toJson(EventSchema, event)),
      );
    },
  );

  test('a client that never reads delays nobody, and on waking learns exactly what it missed', HOST_ONLY, async (t) => {
    const { scope, start, keep } = sandbox(t);
    const agent = await start([...UNLIMITED, '--replay-size', '8MiB']);
    const stuck = keep(await rawStream(agent.socket));
    const events = await agent.events();
    const cgroup = scope.make('load');
    for (let round = 1; round <= 10; round++) {
      await cgroup.run('renames', 9999);
      await eventually('the events', () => events.all.length === 10_000 * round);
      assert.ok((await agent.metric('cgwatch_replay_log_bytes')) <= 8.2 * 2 ** 20);
    }
    assert.equal(events.lost, 0);

    let [delivered, missed] = [0, 0];
    stuck.read((bytes) => {
      for (const { payload } of decodeResponse(bytes).events) {
        if (payload.case === 'gap') missed += Number(payload.value.count);
        else delivered++;
      }
    });
    await eventually('the slow client', () => delivered + missed >= 100_000);
    assert.deepEqual([delivered + missed, missed > 0], [100_000, true]);
    assert.equal(await agent.metric('cgwatch_events_lost_total', { reason: 'slow_client' }), missed);
    assert.doesNotMatch(agent.stderr, /grpc-js/);
  });

  test('an expired cursor, a restart and a quiet filter are each told in the stream', HOST_ONLY, async (t) => {
    const { scope, start } = sandbox(t);
    const cgroup = scope.make('load');
    const agent = await start([...UNLIMITED, '--replay-size', '64KiB']);
    const quiet = agent.client.batches({ include: [{ kinds: ['oomKill'] }] });
    const { cursor } = (await quiet.next()).value;
    for (let round = 0; round < 20; round++) await cgroup.run('renames', 49);

    const late = await agent.events({ from: cursor, include: [{ kinds: ['commChange', 'exit'] }] });
    await eventually('the rest', () => late.all.length - 1 + late.lost === 1000);
    assert.equal(late.all[0].gap.reason, 'GAP_REASON_EXPIRED');
    assert.equal(await agent.metric('cgwatch_events_lost_total', { reason: 'expired' }), late.lost);
    for await (const heartbeat of quiet) {
      assert.deepEqual(heartbeat.events, []);
      if (heartbeat.cursor === late.all.at(-1).cursor) break;
    }

    const follower = agent.command('events', '--output', 'json');
    t.after(() => follower.stop());
    await eventually('the follower', async () => (await agent.metric('cgwatch_stream_clients')) === 2);
    await cgroup.run('rename', 'before');
    await agent.stop('SIGTERM');
    await start(UNLIMITED, { socket: agent.socket });
    await cgroup.run('rename', 'after');
    await follower.line(4);
    const told = follower.json.filter(({ exit }) => !exit).map(({ commChange, gap }) => commChange?.newComm ?? gap);
    assert.deepEqual(told, ['before', { count: '0', reason: 'GAP_REASON_RESTART', countUnknown: true }, 'after']);
    assert.match(follower.stderr, /^cgwatch: .*; reconnecting\n$/);
  });

  test('bad requests and too many clients are refused with the right code', HOST_ONLY, async (t) => {
    const { start, keep } = sandbox(t);
    const agent = await start(['--probes', 'none', '--max-clients', '1']);
    const refusal = (options) => agent.client.events(options).next();
    await assert.rejects(refusal({ from: 'yesterday' }), { code: 3, message: /from: / });
    await assert.rejects(refusal({ exclude: [{ uids: [0] }, { addresses: ['10.0.0.0/33'] }] }), {
      code: 3,
      message: /exclude\[1\]\.addresses\[0\]: /,
    });
    assert.equal(
      keep(await rawStream(agent.socket, { request: Buffer.from([0x12, 0x7f]) })).headers['grpc-status'],
      '3',
    );
    assert.equal(keep(await rawStream(agent.socket, { request: Buffer.alloc(2 ** 21) })).headers['grpc-status'], '8');
    const first = await agent.events();
    await assert.rejects(refusal(), { code: 8, message: /--max-clients/ });
    first.close();
    await eventually('the place to be free', async () => (await agent.metric('cgwatch_stream_clients')) === 0);
    await agent.events();
    assert.equal(await agent.metric('cgwatch_grpc_refusals_total', { reason: 'too_many_clients' }), 1);
  });

  test(
    'the command merges agents, filters, prints aligned text, and ends quietly on a closed pipe',
    HOST_ONLY,
    async (t) => {
      const { scope, keep } = sandbox(t);
      const cgroups = [scope.make('one'), scope.make('two')];
      const agents = await Promise.all(
        cgroups.map(async (cgroup, index) => keep(await Agent.start(cgroup, ['--node-name', `node${index}`]))),
      );
      for (const cgroup of cgroups) await cgroup.run('tcp', '127.0.0.1');
      const servers = [...agents, agents[0]].flatMap(({ server }) => ['--server', server]);
      const filter = [
        '--port',
        '7000',
        '--address',
        '127.0.0.0/8',
        '--uid',
        '0',
        '--executable',
        '*/workload',
        '--exclude',
        'kind=tcp_close',
        '--exclude',
        'kind=tcp_listen',
      ];
      const merged = keep(
        new Child([...CGWATCH, 'events', '--from', 'oldest', ...servers, '--server', 'unix:/nonexistent', ...filter]),
      );
      const lines = () => merged.lines.slice(1).filter((line) => !line.endsWith('missing: recursion'));
      await eventually('the lines', () => lines().length === 6);
      const column = (title) => lines().map((line) => line.slice(merged.lines[0].indexOf(title)).split(' ')[0]);
      assert.deepEqual(column('NODE').sort(), ['node0', 'node0', 'node0', 'node1', 'node1', 'node1']);
      assert.deepEqual(column('EVENT').sort(), [
        'tcpAccept',
        'tcpAccept',
        'tcpConnect',
        'tcpConnect',
        'tcpConnect',
        'tcpConnect',
      ]);
      assert.match(merged.stdout, /127\.0\.0\.1:\d+ -> 127\.0\.0\.1:7000 ECONNREFUSED in \d/);
      assert.match(merged.stderr, /^cgwatch: no agent answers at unix:\/nonexistent.*; retrying\n$/);
      assert.equal((await merged.stop('SIGINT')).status, 0);

      keep(cgroups[0].start('renames', 1e9, 1000));
      const piped = await new Child([
        'bash',
        '-o',
        'pipefail',
        '-c',
        '"$@" | head -2',
        '-',
        ...CGWATCH,
        'events',
        '--server',
        agents[0].server,
      ]).ended;
      assert.deepEqual([piped.status, piped.stderr, piped.lines.length], [0, '', 2]);
    },
  );
});
