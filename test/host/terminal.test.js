import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { CGWATCH, sandbox } from '../support/agent.js';
import { MockDocker } from '../support/docker.js';
import { containerId } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

describe('the agent on a terminal', HOST_ONLY, () => {
  test('logs text, keeps odd names as text, and ends with a summary', async (t) => {
    const { scope, keep } = sandbox(t);
    const folder = temporaryFolder();
    const docker = keep(await new MockDocker(`${folder}/docker.sock`).start());
    const odd = scope.make('a\x1b[2J b');
    odd.make(`docker/${containerId(1)}`);
    const tmux = async (...args) =>
      (await run(['tmux', '-u', '-f', '/dev/null', '-S', `${folder}/tmux`, ...args])).stdout;
    const flags = {
      scope: odd.path,
      probes: 'cgroup,unix',
      'runtime-socket': `${docker.socket},${folder}/missing.sock`,
      'metrics-listen': '127.0.0.1:0',
      'grpc-listen': `unix:${folder}/agent.sock`,
    };
    const command = [...CGWATCH, 'run', ...Object.entries(flags).map(([name, value]) => `--${name}=${value}`)];
    await tmux(
      'new-session',
      '-d',
      '-x',
      300,
      '-y',
      40,
      'sh',
      '-c',
      'trap : INT; "$@"; echo "status $?"; cat',
      '-',
      ...command,
    );
    keep({ stop: () => tmux('kill-server') });
    const screen = (pattern) =>
      eventually(`${pattern}`, async () => {
        const text = await tmux('capture-pane', '-p', '-J');
        return pattern.test(text) && text;
      });

    const [log, summary] = (await screen(/cgwatch top/)).split('\ncgwatch is running');
    for (const line of log.trimEnd().split('\n')) assert.match(line, /^\d\d:\d\d:\d\d (info |warn ) \w/);
    assert.match(log, /ready {2}metrics=127\.0\.0\.1:\d+ grpc=unix:\S+ scope=".*\/a\\u001b\[2J b" cgroups=3/);
    assert.match(summary, /Works +resource metrics of 3 cgroups in .*\\u001b\[2J b\n +probes: cgroup, unix\n/);
    assert.match(summary, /names from: \S+\/docker\.sock\n/);
    assert.match(summary, /Missing +no answer from: \S+\/missing\.sock\n/);
    assert.equal(/Fell back +lesser variants: unix\.connect/.test(summary), log.includes('probe=unix'));
    const [, url] = /Next +curl (\S+)\n +cgwatch top --server unix:\S+agent\.sock/.exec(summary);
    assert.equal((await fetch(url)).status, 200);
    await tmux('send-keys', 'C-c');
    await screen(/stopping {2}signal=SIGINT *\nstatus 0/);
  });

  test('off a terminal, every line is JSON', async (t) => {
    const agent = await sandbox(t).start(['--probes', 'none']);
    await agent.stop('SIGTERM');
    const lines = agent.stderr.trimEnd().split('\n');
    assert.deepEqual(lines.map((line) => JSON.parse(line).msg).slice(-2), ['ready', 'stopping']);
  });
});
