import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { CGWATCH, sandbox, sharedAgent } from '../support/agent.js';
import { containerId } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const CONTAINER = containerId(1).slice(0, 12);

describe('top', HOST_ONLY, () => {
  const shared = sharedAgent(({ scope }) => {
    for (const path of [`docker/${containerId(1)}`, 'system.slice/busy.service'])
      scope.make(path).start('compete', 0, 'spin').go();
    scope.make('system.slice/\x1b[2Jidle.service').start('use', 0, 30, 'wait');
    return [];
  });

  test('piped, it prints once, as a table with whole names or as JSON', async () => {
    const { lines } = await shared.agent.command('top', '--interval', '500ms', '--sort', 'name').succeeded();
    assert.deepEqual(
      lines.map((line) => [line.split(' ')[0], line.length]),
      ['NAME*', '\\u001b[2Jidle.service', 'busy.service', CONTAINER].map((name) => [name, 83]),
    );
    const { json } = await shared.agent
      .command('top', '--interval', '1s', '--output', 'json', '--filter', 'BUSY')
      .succeeded();
    const [{ name, cpus, runqueueP99Seconds, neighbours, oomKills }] = json;
    assert.deepEqual([json.length, name, neighbours[0].name, oomKills], [1, 'busy.service', CONTAINER, 0]);
    assert.ok(cpus > 0 && cpus < 0.7 && runqueueP99Seconds > 0.0001);
  });

  test('with no container or service it shows plain cgroups, and says why a table is empty', async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start(['--probes', 'cgroup']);
    const top = (...args) => agent.command('top', '--interval', '100ms', '--sort', 'name', ...args).succeeded();
    const shown = async () =>
      (await top('--output', 'json')).json.map(({ cgroupPath }) => cgroupPath.slice(scope.path.length));
    assert.deepEqual(await shown(), ['']);
    scope.make('empty');
    const parent = scope.make('parent', { controllers: [] });
    parent.make('child', { controllers: [] });
    await parent.start('wait').line();
    assert.deepEqual(await shown(), ['/empty', '/parent', '/parent/child']);
    await scope.make('a.service').start('wait').line();
    assert.deepEqual(await shown(), ['/parent', '/a.service']);
    assert.match((await top('--filter', 'nothing')).stderr, /no workload has "nothing"/);
  });

  test('in a terminal it sorts, filters, shows detail, and leaves the terminal as it was', async (t) => {
    const socket = `${temporaryFolder()}/tmux`;
    const tmux = async (...args) => (await run(['tmux', '-u', '-f', '/dev/null', '-S', socket, ...args])).stdout;
    const top = [...CGWATCH, 'top', '--server', shared.agent.server, '--interval', '300ms'].join(' ');
    await tmux(
      'new-session',
      '-d',
      '-x',
      80,
      '-y',
      24,
      `echo before; mode=$(stty -g); ${top}; echo "status $?"; [ "$mode" = "$(stty -g)" ] && echo restored; cat`,
    );
    t.after(() => tmux('kill-server'));
    const after = async (keys, pattern) => {
      if (keys.length > 0) await tmux('send-keys', ...keys);
      await eventually(
        `the screen to match ${pattern}`,
        async () => assert.match(await tmux('capture-pane', '-p'), pattern) ?? true,
      );
    };
    await after([], /workloads: 3\nNAME +\*CPU% .* OOM\n.*\n.*\n\\u001b\[2Jidle.service/);
    await after(['d'], /RTX\/s \*DNS! +OOM\n/);
    await after(['n'], /NAME\*.*\n\\u001b.*\nbusy.service.*\ncccc/);
    await after(['/', 'b', 'u', 'Enter'], /workloads: 1 {2}filter: bu\n.*\nbusy.service.*\n\n/);
    await after(
      ['Enter'],
      new RegExp(`Neighbour +${CONTAINER} kept it waiting \\d+ms/s[\\s\\S]*Waits for a CPU[\\s\\S]*█`),
    );
    await after(['q'], /^before\nstatus 0\nrestored\n/);
    assert.equal(await tmux('display-message', '-p', '#{alternate_on} #{cursor_flag} #{wrap_flag}'), '0 1 1\n');
  });
});
