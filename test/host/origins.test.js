import assert from 'node:assert/strict';
import fs from 'node:fs';
import { constants } from 'node:os';
import { after, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { sandbox, sharedAgent } from '../support/agent.js';
import { LAYOUT, makeScope } from '../support/cgroups.js';
import { succession } from '../support/pins.js';
import { HOST_ONLY, ONCE_PER_KERNEL, sizeFor } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { digestOf, execAs, execOf, exitOf, into, startContainer, startStaying } from '../support/steps.js';
import { eventually } from '../support/wait.js';

const { SIGABRT, SIGALRM, SIGCONT, SIGHUP, SIGINT, SIGKILL, SIGSTOP, SIGTERM, SIGUSR1, SIGWINCH } = constants.signals;
const MIB = 2 ** 20;
const ALL = 'pid,uts,mnt';

const parentOf = (pid) => Number(/^PPid:\s*(\d+)/m.exec(fs.readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);
/** The tests' own processes may have a terminal, and may have entered a container. */
const marksOf = ({ process }, ...wanted) => (process.marks ?? []).filter((mark) => wanted.includes(mark));
const hasEntered = (event) => marksOf(event, 'entered').length > 0;

/** The steps to a tmpfs as the working directory. In it, root/ is an overlay whose image has the program `app`. */
function overlay() {
  const folder = temporaryFolder();
  const layers = ['lower', 'upper', 'work', 'root'].flatMap((name) => ['mkdir', name]);
  const mount = ['mount', 'overlay', 'root', 'lowerdir=lower,upperdir=upper,workdir=work'];
  return ['unshare', 'mnt', 'mount', 'tmpfs', folder, '', 'cd', folder, ...layers, 'copy', 'lower/app', ...mount];
}

describe('where processes come from, and how they end', ONCE_PER_KERNEL, () => {
  let outside;
  const shared = sharedAgent(async (early) => {
    const { scope } = early;
    outside = makeScope();
    early.elder = scope.make('elder').start('steps', 'fork', 'pid', 'wait', 'fork', ...execAs('heir'));
    early.oldBox = scope.make('old-box');
    early.oldInit = await startContainer(scope.make('runtime'), early.oldBox);
    const enter = ['join', early.oldInit.inner, ALL, 'fork', ...into(early.oldBox)];
    early.oldGuest = await startStaying(outside, ...enter, 'orphan');
    await early.elder.line();
    return ['--probes', 'process,cgroup', '--hash-executables', '--hash-wait', '10s', '--redact-pattern', 's3cr3t'];
  });
  after(() => outside.remove());
  const ran = async (cgroup, word, ...steps) => {
    await cgroup.run('steps', ...steps);
    return execOf(shared.events, word);
  };

  test('an exec has its working directory, capabilities and script', async () => {
    const cgroup = shared.scope.make('fields');
    const folder = fs.realpathSync(temporaryFolder());
    fs.mkdirSync(`${folder}/s3cr3t`);
    fs.writeFileSync(`${folder}/s3cr3t/job`, `#!${WORKLOAD} exit\n`, { mode: 0o755 });
    const script = ['cd', `${folder}/s3cr3t`, 'capabilities', '8000002001', 'exec', './job', 'script'];
    const { exec, process } = await ran(cgroup, 'script', ...script);
    assert.deepEqual(
      [exec.cwd, exec.script, exec.capabilities, process.executable],
      [`${folder}/***`, `${folder}/***/job`, '0000008000002001', WORKLOAD],
    );
    const jailed = ['cd', folder, 'copy', 'x', 'chroot', '.', 'user', 1000, ...execAs('jailed', '/x')];
    fs.chmodSync(folder, 0o755);
    const plain = (await ran(cgroup, 'jailed', ...jailed)).exec;
    assert.deepEqual([plain.cwd, plain.script, plain.capabilities], ['/', undefined, '0000000000000000']);
  });

  test('ancestors are those of /proc, older than the agent and outside the scope too, and at most 16', async () => {
    const { elder, events, scope } = shared;
    const expected = [];
    for (let { pid } = await elder.line(); pid > 0 && expected.length < 16; pid = parentOf(pid))
      expected.push({ pid, executable: expected.length < 3 ? fs.readlinkSync(`/proc/${pid}/exe`) : undefined });
    elder.go();
    const { exec, process } = await execOf(events, 'heir');
    assert.deepEqual(
      exec.ancestors.map(({ pid, executable }, index) => ({ pid, executable: index < 3 ? executable : undefined })),
      expected,
    );
    assert.equal(expected[2].pid, globalThis.process.pid);
    const ids = [process.parentId, (await exitOf(events, elder.pid)).process.id];
    assert.deepEqual([exec.ancestors[0].id, exec.ancestors[1].id], ids);

    const deep = await ran(scope.make('deep'), 'deep', ...Array(20).fill('fork'), ...execAs('deep'));
    const forks = events.of('fork', { path: `${scope.path}/deep` }).map(({ process }) => process.parentId);
    assert.deepEqual(
      [deep.exec.ancestors.map(({ id }) => id), deep.exec.ancestorsTruncated],
      [forks.reverse().slice(0, 16), true],
    );
  });

  test('whoever enters a container is marked, with descendants and orphans, and its own processes are not', async () => {
    const { scope, agent, events } = shared;
    const runtime = scope.make('runtime');
    const kinds = { own: undefined, ...sizeFor({ host: [], pod: ['join', shared.oldInit.inner, 'pid'] }, {}) };
    for (const [kind, pid] of Object.entries(kinds)) {
      const box = scope.make(`box-${kind}`);
      const exec = (word) => execAs(`${kind} ${word}`);
      const natives = [
        ['child', []],
        ['daemon', ['session', 'orphan']],
        ['sandbox', ['unshare', 'net,pid', 'fork']],
      ].flatMap(([word, steps]) => ['aside', steps.length + 5, ...steps, ...exec(word)]);
      const { inner } = await startContainer(runtime, box, { pid, steps: natives });
      // Like runc, and unlike nsenter, this leaves the parent outside.
      const enter = ['join', inner, 'pid', 'fork', ...into(box), 'join', inner, 'uts,mnt'];
      const visits = {
        visitor: enter,
        grandchild: [...enter, 'fork', 'fork'],
        orphan: [...enter, 'session', 'orphan'],
        ...(kind === 'host'
          ? {}
          : { sandboxed: [...enter, 'unshare', 'pid,mnt', 'fork'], nsenter: ['join', inner, ALL, 'fork'] }),
      };
      for (const [word, steps] of Object.entries(visits))
        assert.ok(hasEntered(await ran(runtime, `${kind} ${word}`, ...steps, ...exec(word))), `${kind} ${word}`);
      for (const word of ['child', 'daemon', 'sandbox'])
        assert.ok(!hasEntered(await execOf(events, `${kind} ${word}`)), `${kind} ${word}`);
      const count = (await agent.scrape('process')).get('cgwatch_process_marked_execs_total', {
        id: box.path,
        mark: 'entered',
      });
      assert.equal(count, kind === 'host' ? 3 : 4, kind);
    }
  });

  test('an orphan that entered before the agent started is marked, and ends with its container', async () => {
    const { events, oldInit, oldGuest } = shared;
    process.kill(oldInit.inner, 'SIGKILL');
    const [guest, init] = [await exitOf(events, oldGuest.inner), await exitOf(events, oldInit.inner)];
    assert.deepEqual([hasEntered(guest), hasEntered(init)], [true, false]);
    const { source, process: killer } = guest.exit.killedBy;
    assert.deepEqual([source, killer.id], ['SIGNAL_SOURCE_INIT_EXIT', init.process.id]);
  });

  test('a terminal and an executable that is not from the image are marked, counted and found by filters', async (t) => {
    const { scope, agent } = shared;
    const cgroup = scope.make('images');
    const image = ['session', ...overlay()];
    const held = (word) => ['execheld', 'exit', 0, word];
    const cases = {
      image: [[], ...image, ...execAs('image', 'root/app')],
      dropped: [['writable_layer'], ...image, 'copy', 'root/new', ...execAs('dropped', 'root/new')],
      replaced: [['writable_layer'], ...image, 'copy', 'root/app', ...execAs('replaced', 'root/app')],
      shm: [['in_memory'], ...image, 'copy', 'x', ...execAs('shm', 'x')],
      diskless: [[], ...image, 'copy', 'x', 'chroot', '.', ...execAs('diskless', 'x')],
      memfd: [['in_memory'], 'session', 'memfd', 'payload', ...held('memfd')],
      runtime: [[], 'session', 'memfd', 'runc_cloned:/proc/self/exe', ...held('runtime')],
      impostor: [['in_memory'], 'session', 'unshare', 'mnt', 'memfd', 'runc_cloned:x', ...held('impostor')],
      unlinked: [['deleted'], ...image, 'hold', 'root/app', 'unlink', 'root/app', ...held('unlinked')],
      terminal: [['terminal'], ...image.slice(1), 'terminal', 'fork', ...execAs('terminal', 'root/app')],
    };
    const all = ['terminal', 'writable_layer', 'in_memory', 'deleted'];
    for (const [word, [marks, ...steps]] of Object.entries(cases))
      assert.deepEqual(marksOf(await ran(cgroup, word, ...steps), ...all), marks, word);
    const scrape = await agent.scrape('process');
    const counts = all.map((mark) => scrape.get('cgwatch_process_marked_execs_total', { id: cgroup.path, mark }));
    assert.deepEqual(counts, [1, 2, 3, 1]);

    const include = [{ cgroups: [cgroup.path], kinds: ['exec', 'exit'], marks: ['inMemory', 'deleted'] }];
    const found = await agent.events({ from: 'oldest', include, exclude: [{ marks: ['deleted'] }] });
    t.after(() => found.close());
    await found.wait('exit', cgroup, 3);
    assert.deepEqual(
      found.all.filter(({ gap }) => !gap).map(({ kind, exec }) => exec?.args.at(-1) ?? kind),
      ['shm', 'exit', 'memfd', 'exit', 'impostor', 'exit'],
    );
  });

  test('a program has its digest though it is in an overlay, in memory or deleted', async () => {
    const cgroup = shared.scope.make('digests');
    const image = overlay();
    const cases = {
      plain: ['exec', WORKLOAD, 'pause'],
      lower: [...image, 'exec', 'root/app', 'pause'],
      upper: [...image, 'copy', 'root/new', 'exec', 'root/new', 'pause'],
      memory: ['memfd', 'payload', 'execheld', 'pause'],
      // Its change time moves after the exec.
      vanishing: [...image, 'copy', 'x', 'exec', 'x', 'steps', 'unlink', 'x', 'pause'],
    };
    for (const [word, steps] of Object.entries(cases)) {
      let exec;
      // A busy guest can take longer than any --hash-wait.
      for (let attempt = 0; !exec || (exec.hashFailure === 'timeout' && attempt < 10); attempt++) {
        const child = cgroup.start('steps', ...steps, `${word} ${attempt}`);
        ({ exec } = await execOf(shared.events, `${word} ${attempt}`));
        await child.stop();
      }
      assert.deepEqual([exec.sha256, exec.hashFailure], [digestOf(WORKLOAD), undefined], word);
    }
  });

  test('signals that end, stop or ask to end have their sender, target and effect; others give no event', async () => {
    const { scope, agent, events } = shared;
    const [from, to] = [scope.make('sender'), scope.make('target')];
    const setUp = ['handle', SIGUSR1, 'handle', SIGHUP, 'handle', SIGINT, 'ignore', SIGTERM, 'block', 3];
    const target = await startStaying(to, ...setUp);
    const sent = [0, SIGWINCH, SIGUSR1, SIGHUP, SIGINT, SIGTERM, 3, SIGSTOP, SIGCONT, SIGKILL];
    const sender = await from.run('steps', ...sent.flatMap((signal) => ['kill', target.pid, signal]));
    const { exit } = await exitOf(events, target.pid);
    const signals = events.of('signal', to);
    assert.deepEqual(
      signals.map(({ process, signal }) => [process.pid, signal.signal, signal.effect.replace('SIGNAL_EFFECT_', '')]),
      [
        [SIGINT, 'HANDLED'],
        [SIGTERM, 'IGNORED'],
        [3, 'BLOCKED'],
        [SIGSTOP, 'STOPS'],
        [SIGKILL, 'ENDS'],
      ].map((rest) => [target.pid, ...rest]),
    );
    const { process, workload } = await exitOf(events, sender.pid);
    assert.deepEqual(exit.killedBy, { process, workload, source: 'SIGNAL_SOURCE_PROCESS' });
    assert.deepEqual([process.executable, workload.cgroupPath], [WORKLOAD, from.path]);
    for (const { signal } of signals) assert.deepEqual(signal.sender, exit.killedBy);
    assert.equal((await agent.scrape('process')).get('cgwatch_process_signals_total', { id: to.path }), 5);
  });

  test('an exit names whoever is behind its signal, and nobody who merely was running', async () => {
    const { scope, events } = shared;
    const cgroup = scope.make('killed');
    const killerOf = async (child) => {
      const { exit } = await exitOf(events, child.pid);
      const { source, process, workload } = exit.killedBy ?? {};
      return [
        exit.signal,
        source?.replace('SIGNAL_SOURCE_', ''),
        process?.pid,
        process?.executable,
        workload?.cgroupPath,
      ];
    };
    const none = [undefined, undefined, undefined];
    const polite = await startStaying(cgroup, 'reraise', SIGTERM);
    const stranger = await outside.run('steps', 'kill', polite.pid, SIGTERM);
    assert.deepEqual(await killerOf(polite), [SIGTERM, 'PROCESS', stranger.pid, WORKLOAD, outside.path]);
    assert.deepEqual(await killerOf(cgroup.start('steps', 'alarm', 'pause')), [SIGALRM, 'KERNEL', ...none]);
    assert.deepEqual(await killerOf(cgroup.start('steps', 'cd', temporaryFolder(), 'raise', SIGABRT)), [
      SIGABRT,
      undefined,
      ...none,
    ]);

    const bystander = await startStaying(outside);
    await events.during(cgroup, 'steps', 'kill', bystander.pid, SIGKILL);
    assert.deepEqual(
      events.of('signal', cgroup).map(({ signal }) => signal.signal),
      [SIGTERM, SIGALRM],
    );
    assert.ok(!events.all.some(({ process }) => process?.pid === bystander.pid));

    if (LAYOUT === 'v1' || !cgroup.has('cgroup.kill')) return;
    const doomed = await startStaying(cgroup);
    cgroup.write('cgroup.kill', 1);
    assert.deepEqual((await killerOf(doomed)).slice(0, 4), [
      SIGKILL,
      'PROCESS',
      process.pid,
      fs.readlinkSync('/proc/self/exe'),
    ]);
  });

  test("an exit has the CPU time of all threads, and wait()'s peak memory", async () => {
    const cgroup = shared.scope.make('totals');
    const cases = [
      [0.04, 'burn', 0.04],
      [0.12, 'burn', 0.04, 'threads', 0.04],
    ];
    for (const [least, ...steps] of cases) {
      const child = await cgroup.run('steps', 'fork', 'pid', 'touch', 8 * MIB, ...steps);
      const [{ pid }, { peakBytes, cpuSeconds }] = child.json;
      const { exit } = await exitOf(shared.events, pid);
      assert.ok(
        exit.cpuSeconds >= least && exit.cpuSeconds <= cpuSeconds + 1e-5,
        `${exit.cpuSeconds} of ${cpuSeconds}`,
      );
      assert.ok(peakBytes > 7 * MIB);
      assert.equal(Number(exit.peakMemoryBytes), peakBytes);
    }
  });

  test('a process that ends before its first tick has used some CPU time, and no more than it lived', async () => {
    const cgroup = shared.scope.make('brief');
    await cgroup.run('forks', 20);
    // The scheduler's clock can put a task's wait beyond its lifetime, and then the figure is absent.
    const exits = (await shared.events.wait('exit', cgroup, 21)).filter(({ exit }) => 'cpuSeconds' in exit);
    assert.ok(exits.length > 1, `${exits.length} of 21 have a CPU time`);
    for (const { exit } of exits)
      assert.ok(exit.cpuSeconds > 0 && exit.cpuSeconds < 1.1 * exit.durationSeconds + 0.01, JSON.stringify(exit));
  });

  test('the command takes marks as people type them, and its text tells the story', HOST_ONLY, async (t) => {
    const { agent, scope } = shared;
    const flags = ['--from', 'oldest', '--kind', 'exec,exit,signal'];
    const marked = agent.command('events', ...flags, '--mark', 'In-Memory', '--cgroup', `${scope.path}/images`);
    const killed = agent.command('events', ...flags, '--cgroup', `${scope.path}/target`);
    t.after(() => Promise.all([marked.stop(), killed.stop()]));
    await eventually('the exec', () => /in_memory\] execheld exit 0 memfd$/m.test(marked.stdout));
    const sender = `from \\d+ workload in ${scope.path}/sender`;
    await eventually('the exit', () => new RegExp(`killed by SIGKILL ${sender} after .* cpu `).test(killed.stdout));
    assert.match(killed.stdout, new RegExp(`SIGTERM ${sender} \\(ignored\\)`));
    const { status, stderr } = await agent.command('events', '--mark', 'tty').ended;
    assert.deepEqual([status, /expected one of entered, terminal/.test(stderr)], [2, true]);
  });
});

describe('origins and endings, when something goes wrong', HOST_ONLY, () => {
  test('after a lost exec an ancestor has the program that it runs now, and signals are limited like the rest', async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start(['--probes', 'process,cgroup', '--event-rate-limit', '20']);
    const events = await agent.events();
    const [noisy, quiet, other] = [scope.make('noisy'), scope.make('quiet'), `${temporaryFolder()}/other`];
    fs.copyFileSync(WORKLOAD, other);
    const sent = 400;
    const target = await startStaying(noisy, 'ignore', SIGTERM);
    const flood = Array(sent).fill(['kill', target.pid, SIGTERM]).flat();
    const parent = await noisy.run(
      'steps',
      ...flood,
      'exec',
      other,
      'steps',
      'fork',
      ...into(quiet),
      ...execAs('heir'),
    );
    const [{ pid, executable }] = (await execOf(events, 'heir')).exec.ancestors;
    assert.deepEqual([pid, executable], [parent.pid, other]);

    const scrape = await agent.scrape();
    assert.equal(scrape.get('cgwatch_process_signals_total', { id: noisy.path }), sent);
    const limited = scrape.get('cgwatch_events_rate_limited_total', { id: noisy.path });
    assert.ok(limited > 0 && limited >= sent - events.of('signal').length);
    await eventually('gaps for all of them', () => events.lost === limited);
  });

  test('what happens between two agents has its marks, ancestors and killer, and is counted once', async (t) => {
    const box = sandbox(t);
    const agents = await succession(box, '--probes', 'process,cgroup');
    const first = await agents.start();
    const events = await agents.follow(first);
    const [runtime, inside] = [box.scope.make('runtime'), box.scope.make('box')];
    const { inner } = await startContainer(runtime, inside);
    const enter = ['join', inner, ALL, 'fork', ...into(inside)];
    await runtime.run('steps', ...enter, ...execAs('before'));
    const victim = await startStaying(runtime, ...enter);
    await execOf(events, 'before');
    await first.stop();
    const visitor = await runtime.run('steps', ...enter, ...execAs('between'));
    const killer = await runtime.run('steps', 'kill', victim.inner, SIGKILL);
    await victim.ended;

    const second = await agents.start();
    const [between, exit] = [await execOf(events, 'between'), await exitOf(events, victim.inner)];
    assert.deepEqual([hasEntered(between), hasEntered(exit)], [true, true]);
    const [{ pid, executable }] = between.exec.ancestors;
    assert.deepEqual([pid, executable], [visitor.pid, WORKLOAD]);
    const { process, workload } = exit.exit.killedBy;
    assert.deepEqual([process.pid, process.executable, workload.cgroupPath], [killer.pid, WORKLOAD, runtime.path]);
    assert.deepEqual([events.of('signal').length, events.of('gap')], [1, []]);
    const labels = { id: inside.path, mark: 'entered' };
    assert.equal((await second.scrape('process')).get('cgwatch_process_marked_execs_total', labels), 2);
    const replayed = await second.events({
      from: 'oldest',
      include: [{ kinds: ['exec'], marks: ['entered'], cgroups: [inside.path] }],
    });
    assert.deepEqual(
      (await replayed.wait('exec', inside, 2)).map(({ exec }) => exec.args.at(-1)),
      ['before', 'between'],
    );
  });
});
