import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { AgentClient } from '../../dist/client/index.js';
import { Agent, CGWATCH, sandbox } from '../support/agent.js';
import { copyOf, journalSynced, makeKeys, segmentsOf, story } from '../support/journal.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const RENAMES = ['--kind', 'commChange', '--output', 'json'];
const cgwatch = (...args) => new Child([...CGWATCH, ...args]).ended;

/** Agents in turn, with one journal and one socket. */
function nodeOf(t, flags = [], dir = `${temporaryFolder()}/a/journal`) {
  const box = sandbox(t);
  const socket = `${temporaryFolder()}/agent.sock`;
  const own = ['--probes', 'process', '--event-rate-limit', '0', '--journal-dir', dir, '--journal-sync', '50ms'];
  return {
    ...box,
    dir,
    socket,
    start: (more = [], options = {}) => box.start([...own, ...flags, ...more], { socket, ...options }),
    /** Makes the events 0 to count - 1, and waits until the agent has them. */
    async rename(agent, count) {
      const events = await agent.events({ include: [{ kinds: ['exit'] }] });
      await events.during(box.scope.make('work'), 'renames', count, 20_000);
      events.close();
    },
  };
}

const hears = (child, expected) =>
  eventually(
    expected,
    () => story(child.json) === expected || Promise.reject(new Error(story(child.json) + child.stderr)),
  );

describe('the journal', HOST_ONLY, () => {
  test('a client that was away for a stop and a kill gets every event once, and joins the live stream', async (t) => {
    const node = nodeOf(t, ['--replay-size', '64KiB']);
    const position = ['--position-file', `${temporaryFolder()}/position`];
    let agent = await node.start();
    const first = node.keep(agent.command('events', ...RENAMES, ...position, '--from', 'oldest'));
    await node.rename(agent, 10);
    await hears(first, '0-9');
    await first.stop('SIGTERM');
    await node.rename(agent, 3000);
    assert.equal((await agent.stop('SIGTERM')).status, 0);
    agent = await node.start();
    await node.rename(agent, 2000);
    await journalSynced(agent);
    await agent.stop('SIGKILL');
    agent = await node.start();
    assert.ok(agent.log.some(({ msg }) => msg.startsWith('the journal was not closed')));
    await node.rename(agent, 1000);

    const missed = '0-2999 restart:? 0-1999 restart:? 0-999';
    const starts = [position, ['--from', first.json.at(-1).cursor]];
    const clients = starts.map((start) => node.keep(agent.command('events', ...RENAMES, ...start)));
    const library = await agent.events({ from: first.json.at(-1).cursor, include: [{ kinds: ['commChange'] }] });
    for (const client of clients) await hears(client, missed);
    await node.rename(agent, 5);
    for (const client of [
      ...clients,
      {
        get json() {
          return library.all;
        },
      },
    ])
      await hears(client, `${missed} 0-4`);

    await journalSynced(agent);
    const scrape = await agent.scrape('agent');
    const size = segmentsOf(node.dir).reduce((total, file) => total + fs.statSync(file).size, 0);
    assert.deepEqual(
      ['up', 'events_total', 'events_lost_total', 'bytes'].map((name) => scrape.get(`cgwatch_journal_${name}`)),
      [1, scrape.get('cgwatch_events_total'), 0, size],
    );
    assert.deepEqual(
      [node.dir, ...segmentsOf(node.dir)].map((path) => fs.statSync(path).mode & 0o777),
      [0o700, 0o600, 0o600, 0o600],
    );

    const copy = copyOf(node.dir);
    await run(['chmod', '-R', 'a-w', copy]);
    const reader = await run(['setpriv', '--bounding-set=-all', ...CGWATCH, 'journal', 'read', copy, ...RENAMES]);
    assert.equal(story(reader.json), `0-9 ${missed} 0-4`);
    assert.match(reader.stderr, /not closed; unless its agent is still running/);
  });

  test('--since and --until give a stretch of an earlier run and end, as journal read does', async (t) => {
    const node = nodeOf(t);
    let agent = await node.start();
    const live = await agent.events();
    await node.scope.make('work').run('renames', 50, 100);
    const times = (await live.wait('commChange', undefined, 50)).map(({ time }) => time);
    await agent.stop('SIGTERM');
    agent = await node.start();
    await node.rename(agent, 3);
    const range = ['--since', times[10], '--until', times[20]];
    const toMs = (time) => time.slice(0, 23);
    const numbers = [...times.keys()].filter(
      (n) => toMs(times[n]) >= toMs(times[10]) && toMs(times[n]) <= toMs(times[20]),
    );
    const events = ({ json }) => json.filter(({ gap }) => !gap);
    const [remote, local] = await Promise.all([
      agent.command('events', ...RENAMES, ...range).succeeded(),
      run([...CGWATCH, 'journal', 'read', node.dir, ...RENAMES, ...range]),
    ]);
    assert.equal(story(events(remote)), `${numbers[0]}-${numbers.at(-1)}`);
    assert.deepEqual(local.json, remote.json);
    const all = await agent.command('events', ...RENAMES, '--since', '1h', '--until', 'now').succeeded();
    assert.equal(story(all.json), '0-49 restart:? 0-2');
    const text = await agent.command('events', '--kind', 'commChange', ...range).succeeded();
    assert.match(text.lines[1], /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3} commChange /);

    const names = [];
    const until = new Date(Date.now() + 500);
    for await (const { payload } of new AgentClient({ server: agent.server }).events({
      since: new Date(times[49]),
      until,
    }))
      if (payload.case === 'commChange') names.push(payload.value.newComm);
    assert.deepEqual(names.slice(-4), ['49', '0', '1', '2']);
    assert.ok(Date.now() > until);
    await eventually('the streams to end', async () => (await agent.metric('cgwatch_stream_clients')) === 0);
    for (const [flags, cause] of [
      [['--until', '1h'], /give --since or --from too/],
      [['--since', '1h', '--until', '2h'], /--until .* is before --since/],
      [['--since', 'last night'], /--since "last night": expected a duration ago/],
    ]) {
      const { status, stderr } = await agent.command('events', ...flags).ended;
      assert.deepEqual([status, cause.test(stderr)], [2, true], stderr);
    }
  });

  test('a full disk and a read-only one stop neither the stream nor the metrics, and writing resumes', async (t) => {
    // The disk exists only in a mount namespace, which a sleeping process keeps.
    const folder = temporaryFolder();
    const node = nodeOf(t, [], `${folder}/journal`);
    const script = `mount -t tmpfs -o size=2m none ${folder} && echo {} && exec sleep infinity`;
    const holder = node.keep(new Child(['unshare', '--mount', 'sh', '-c', script]));
    await holder.line();
    const inside = ['nsenter', `--mount=/proc/${holder.pid}/ns/mnt`];
    const disk = `/proc/${holder.pid}/root${folder}`;
    let agent = await node.start([], { wrapper: inside });
    const isUp = (up) => eventually(`up to be ${up}`, async () => (await agent.metric('cgwatch_journal_up')) === up);
    const live = await agent.events();
    assert.throws(() => fs.writeFileSync(`${disk}/filler`, Buffer.alloc(2 ** 21)), /ENOSPC/);
    await node.rename(agent, 5000);
    await isUp(0);
    assert.match((await agent.command('status').succeeded()).stdout, /Journal .*NOT WRITING, ENOSPC/);
    assert.equal((await live.wait('commChange', undefined, 5000)).length, 5000);
    fs.rmSync(`${disk}/filler`);
    await isUp(1);
    await agent.stop('SIGTERM');

    await run([...inside, 'mount', '-o', 'remount,ro', folder]);
    agent = await node.start([], { wrapper: inside });
    await node.rename(agent, 7);
    await isUp(0);
    const history = await agent.command('events', ...RENAMES, '--since', '1h', '--until', 'now').succeeded();
    await run([...inside, 'mount', '-o', 'remount,rw', folder]);
    await isUp(1);
    await agent.stop('SIGTERM');
    const stored = await run([...CGWATCH, 'journal', 'read', `${disk}/journal`, ...RENAMES]);
    for (const { json } of [history, stored]) assert.equal(story(json), '0-4999 restart:? 0-6');
  });

  test('sealed, it shows no command line, and a checkpoint from the stream exposes a cut-off end', async (t) => {
    const keys = makeKeys();
    const seal = ['--journal-signing-key', keys.signing, '--journal-recipient', keys.recipient];
    const node = nodeOf(t, [...seal, '--journal-checkpoint', '100ms']);
    let agent = await node.start();
    const { cursor } = await agent.client.getStatus();
    await node.rename(agent, 100);
    await agent.stop('SIGTERM');
    const before = copyOf(node.dir);

    agent = await node.start();
    const keeper = node.keep(agent.command('events', '--kind', 'checkpoint', '--output', 'json'));
    await eventually('checkpoints while nothing happens', () => keeper.lines.length >= 3);
    const withoutKey = await agent.command('events', ...RENAMES, '--from', cursor, '--until', 'now').succeeded();
    assert.match(story(withoutKey.json), /^(encrypted:\d+ )+restart:\?$/);
    await keeper.stop('SIGTERM');
    await agent.stop('SIGTERM');
    agent = await node.start(['--journal-identity', keys.identity]);
    const withKey = await agent.command('events', ...RENAMES, '--from', cursor, '--until', 'now').succeeded();
    assert.equal(story(withKey.json), '0-99 restart:? restart:?');

    const kept = `${temporaryFolder()}/kept.json`;
    fs.writeFileSync(kept, keeper.stdout);
    const verify = (dir, ...more) => cgwatch('journal', 'verify', dir, '--public-key', keys.verifying, ...more);
    const [whole, cut, unaware, locked, opened] = await Promise.all([
      verify(node.dir, '--checkpoint', kept),
      verify(before, '--checkpoint', kept),
      verify(before),
      cgwatch('journal', 'read', before),
      cgwatch('journal', 'read', before, '--identity', keys.identity, ...RENAMES),
    ]);
    assert.deepEqual(
      [whole, cut, unaware, locked, opened].map(({ status }) => status),
      [0, 1, 0, 1, 0],
      whole.stdout,
    );
    assert.match(whole.stdout, new RegExp(`matches ${keeper.lines.length} checkpoints`));
    assert.match(cut.stdout, /FAULT: \S+1\.cgj at byte \d+: the end was cut off/);
    assert.match(locked.stderr, /events are encrypted; give an age-keygen file with --identity/);
    assert.equal(story(opened.json), '0-99');
  });

  test('with pins, a backlog many times the log is stored and replayed in the same run, with no gap', async (t) => {
    const [keys, bpffs] = [makeKeys(), temporaryFolder()];
    const node = nodeOf(t, ['--replay-size', '1MiB', '--ring-size', '16MiB', '--journal-signing-key', keys.signing]);
    const script = `mount -t bpf bpf ${bpffs} && echo {} && exec sleep infinity`;
    const holder = node.keep(new Child(['unshare', '--mount', 'sh', '-c', script]));
    await holder.line();
    const start = () => node.start(['--pin-dir', `/proc/${holder.pid}/root${bpffs}/pins`]);
    let agent = await start();
    const { cursor } = await agent.client.getStatus();
    await node.rename(agent, 100);
    await agent.stop('SIGKILL');
    await node.scope.make('work').run('renames', 60_000);
    agent = await start();
    const replayed = await agent.command('events', ...RENAMES, '--from', cursor, '--until', 'now').succeeded();
    await agent.stop('SIGTERM');
    const stored = await run([...CGWATCH, 'journal', 'read', node.dir, ...RENAMES]);
    for (const { json } of [replayed, stored]) assert.equal(story(json), '0-99 0-59999');
    await run([...CGWATCH, 'journal', 'verify', node.dir, '--public-key', keys.verifying]);
  });

  test('a wrong key or folder stops the start with its cause, and shows no secret', async (t) => {
    const { scope, dir, start } = nodeOf(t);
    const keys = makeKeys();
    const [secret] = /AGE-SECRET-KEY-\w+/.exec(fs.readFileSync(keys.identity, 'utf8'));
    await start();
    for (const [flags, expected, cause] of [
      [['--journal-signing-key', keys.signing], 2, /needs --journal-dir/],
      [['--journal-dir', dir, '--journal-signing-key', keys.verifying], 2, /holds no private key in PEM/],
      [['--journal-dir', dir, '--journal-recipient', secret], 2, /that is a secret key/],
      [['--journal-dir', dir, '--journal-identity', secret], 2, /expected a file, not the key itself/],
      [['--journal-dir', '/proc/journal'], 2, /--journal-dir "\/proc\/journal" cannot be used/],
      [['--journal-dir', dir], 1, /another agent is writing/],
    ]) {
      const { status, stderr } = await new Agent(scope, ['--probes', 'none', ...flags]).ended;
      assert.deepEqual([status, cause.test(stderr), stderr.includes(secret)], [expected, true, false], stderr);
    }
  });
});
