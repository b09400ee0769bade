import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, CGWATCH, sandbox, sharedAgent } from '../support/agent.js';
import { succession } from '../support/pins.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { digestOf, execAs, execOf, exitOf, startStaying } from '../support/steps.js';
import { eventually } from '../support/wait.js';

const HASHING = ['--probes', 'process,cgroup', '--hash-wait', '10s'];

/** Writes the workload with a tail of its own, in place if the file is there. Returns its digest. */
function writeProgram(path, tail) {
  fs.writeFileSync(path, Buffer.concat([fs.readFileSync(WORKLOAD), Buffer.from(tail)]), { mode: 0o755 });
  return digestOf(path);
}

describe('digests of executables', HOST_ONLY, () => {
  const folder = temporaryFolder();
  const list = `${folder}/known`;
  const shared = sharedAgent(async () => {
    fs.writeFileSync(list, (await run(['sha256sum', WORKLOAD])).stdout);
    return [...HASHING, '--known-digests', list];
  });
  const outcomeOf = async (word) => {
    const { exec } = await execOf(shared.events, word);
    return exec.sha256 ?? exec.hashFailure;
  };

  test('a file is read once, and again when it changes, though its size and mtime stay', async () => {
    const { agent, scope } = shared;
    const [cgroup, path] = [scope.make('cached'), `${folder}/cached`];
    for (const tail of ['a', 'b']) {
      const digest = writeProgram(path, tail);
      fs.utimesSync(path, 1, 1);
      const before = await agent.metric('cgwatch_hashed_files_total');
      for (const word of [`${tail}1`, `${tail}2`, `${tail}3`]) {
        await cgroup.run('steps', ...execAs(word, path));
        assert.equal(await outcomeOf(word), digest);
      }
      assert.equal(await agent.metric('cgwatch_hashed_files_total'), before + 1);
    }
  });

  test('a file that was rewritten, replaced or removed before it could be read has no digest, and a reason', async () => {
    const { agent, scope } = shared;
    const cgroup = scope.make('late');
    const changes = {
      rewritten: (path) => writeProgram(path, 'b'),
      replaced: (path) => writeProgram(`${path}.new`, 'b') && fs.renameSync(`${path}.new`, path),
      removed: (path) => fs.unlinkSync(path),
      piped: (path) => fs.unlinkSync(path) ?? run(['mkfifo', path]),
    };
    const kept = await agent.whileFrozen(async () => {
      for (const [word, change] of Object.entries(changes)) {
        const path = `${folder}/${word}`;
        writeProgram(path, 'a');
        const { ctimeMs } = fs.statSync(path);
        await cgroup.run('steps', ...execAs(word, path));
        await eventually("the kernel's clock", () => Date.now() > ctimeMs + 20);
        await change(path);
      }
      // This one's process is still there, and leads to the file that it ran.
      const digest = writeProgram(`${folder}/running`, 'a');
      await cgroup.start('steps', 'exec', `${folder}/running`, 'wait', 'running').line();
      changes.replaced(`${folder}/running`);
      return digest;
    });
    const outcomes = await Promise.all([...Object.keys(changes), 'running'].map(outcomeOf));
    assert.deepEqual(outcomes, ['changed', 'gone', 'gone', 'gone', kept]);
    assert.equal(await agent.metric('cgwatch_hash_failures_total', { reason: 'gone' }), 3);
  });

  test('a short program in a container is found through its other processes', async () => {
    const [cgroup, inner] = [shared.scope.make('short'), temporaryFolder()];
    const box = await startStaying(cgroup, 'unshare', 'mnt', 'mount', 'tmpfs', inner, '', 'copy', `${inner}/x`);
    await shared.agent.whileFrozen(() => cgroup.run('steps', 'join', box.pid, 'mnt', ...execAs('short', `${inner}/x`)));
    assert.equal(await outcomeOf('short'), digestOf(WORKLOAD));
  });

  test('a file beyond the limit is not read', async () => {
    writeProgram(`${folder}/huge`, '');
    fs.truncateSync(`${folder}/huge`, 2 ** 30 + 1);
    await shared.scope.make('huge').run('steps', ...execAs('huge', `${folder}/huge`));
    assert.equal(await outcomeOf('huge'), 'too_large');
  });

  test('digests that are not on the list are marked and counted; the list can change, and a bad one is not used', async () => {
    const { agent, scope, events } = shared;
    const [cgroup, path] = [scope.make('listed'), `${folder}/listed`];
    const digest = writeProgram(path, 'listed');
    const isUnknown = async (word, program) => {
      await cgroup.run('steps', ...execAs(word, program));
      return (await execOf(events, word)).process.marks?.includes('unknown_digest') ?? false;
    };
    const replace = (text) => fs.writeFileSync(`${list}.new`, text) ?? fs.renameSync(`${list}.new`, list);
    assert.deepEqual([await isUnknown('known', WORKLOAD), await isUnknown('unknown', path)], [false, true]);
    replace(`${digest}  listed\n${'0'.repeat(64)}  other\n`);
    await eventually('the new list', async () => (await agent.metric('cgwatch_known_digests')) === 2);
    replace('cut short');
    await eventually('the bad list', async () => (await agent.metric('cgwatch_known_digests_usable')) === 0);
    assert.deepEqual([await isUnknown('dropped', WORKLOAD), await isUnknown('added', path)], [true, false]);
    const labels = { id: cgroup.path, mark: 'unknown_digest' };
    assert.equal((await agent.scrape('process')).get('cgwatch_process_marked_execs_total', labels), 2);

    const refused = await new Agent(scope, ['--known-digests', list]).ended;
    assert.deepEqual([refused.status, /known", line 1: expected 64 hex/.test(refused.stderr)], [2, true]);
  });

  test('a hung file system keeps only its own execs waiting, and does not keep the next agent from starting', async (t) => {
    // This must end before the agents can.
    let server;
    t.after(() => server?.stop());
    const box = sandbox(t);
    const journal = `${temporaryFolder()}/journal`;
    const agents = await succession(box, ...HASHING, '--known-digests', `${folder}/few`, '--journal-dir', journal);
    fs.writeFileSync(`${folder}/few`, '0'.repeat(64));
    const first = await agents.start();
    const events = await agents.follow(first);
    const [cgroup, mount] = [box.scope.make('hung'), temporaryFolder()];
    server = box.scope.make('server').start('hanging', mount);
    await server.line();
    const names = [...'abcdefghijkl'];
    // Once a program has ended, the way to its file is through this one.
    await startStaying(cgroup, 'join', server.pid, 'mnt');
    for (const name of names) await cgroup.run('steps', 'join', server.pid, 'mnt', ...execAs(name, `${mount}/${name}`));
    await eventually('a read to hang', () => server.json.some(({ hung }) => hung));

    const digest = writeProgram(`${folder}/healthy`, 'healthy');
    const healthy = await cgroup.run('steps', ...execAs('healthy', `${folder}/healthy`));
    await exitOf(events, healthy.pid);
    assert.deepEqual(
      events.of('exec').map(({ exec }) => exec.sha256),
      [digest],
    );
    // The kernel keeps its reading thread for as long as the server does not answer.
    first.process.kill('SIGTERM');
    await eventually('its other threads to end', () =>
      /^State:\s+Z/m.test(fs.readFileSync(`/proc/${first.pid}/status`, 'latin1')),
    );

    const second = await agents.start('--hash-wait', '100ms');
    const execs = await events.wait('exec', cgroup, 1 + names.length);
    assert.deepEqual(
      execs.slice(1).map(({ exec }) => [exec.args.at(-1), exec.hashFailure]),
      names.map((name) => [name, 'timeout']),
    );
    for (const { process } of execs) {
      await exitOf(events, process.pid);
      const own = events.all.filter((event) => event.process?.pid === process.pid).map(({ kind }) => kind);
      assert.deepEqual(own.slice(-2), ['exec', 'exit']);
    }
    const labels = { id: cgroup.path, mark: 'unknown_digest' };
    assert.equal((await second.scrape('process')).get('cgwatch_process_marked_execs_total', labels), 1);
    await server.stop();
    assert.deepEqual([(await first.ended).status, (await second.stop('SIGTERM')).status], [0, 0]);
    const kept = await run([...CGWATCH, 'journal', 'read', journal, '--mark', 'unknown_digest', '--output', 'json']);
    assert.deepEqual(
      kept.json.flatMap(({ exec }) => exec?.sha256 ?? []),
      [digest],
    );
  });
});
