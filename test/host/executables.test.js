import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { sharedAgent } from '../support/agent.js';
import { deepPrograms } from '../support/deep-programs.js';
import { usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

describe('executables', usuallyOn('5.10'), () => {
  const shared = sharedAgent(async (early) => {
    early.programs = deepPrograms();
    early.elders = early.programs.map((path, index) => early.scope.make(`old${index}`).start('exec', path, 'wait'));
    early.headless = early.scope.make('headless').start('team', 2, 'leave');
    for (const child of [...early.elders, early.headless]) await child.line();
    await eventually('the leader to end', () => /\) Z /.test(fs.readFileSync(`/proc/${early.headless.pid}/stat`)));
    return ['--probes', 'process,cgroup,tcp'];
  });
  const executableAtExit = async (child) => {
    await child.stop();
    const isIts = ({ process }) => process.pid === child.pid;
    return (await eventually('the exit', () => shared.events.of('exit').find(isIts))).process.executable;
  };

  test('are whole up to PATH_MAX at an exec and a fork', async () => {
    for (const [index, path] of shared.programs.entries()) {
      const cgroup = shared.scope.make(`new${index}`);
      await shared.events.during(cgroup, 'exec', path, 'forks', 1);
      const [{ process, exec }] = shared.events.of('exec', cgroup);
      const [fork] = shared.events.of('fork', cgroup);
      assert.deepEqual([process.executable, exec.filename, fork.process.executable], [path, path, path]);
    }
  });

  test('are whole for a process from before the agent, and for one whose first thread had ended', async () => {
    for (const [index, elder] of shared.elders.entries()) {
      assert.equal(fs.readlinkSync(`/proc/${elder.pid}/exe`), shared.programs[index]);
      assert.equal(await executableAtExit(elder), shared.programs[index]);
    }
    assert.equal(await executableAtExit(shared.headless), WORKLOAD);
  });

  test("of a connection's end are those of the program that made it, which has since run another", async (t) => {
    const server = net.createServer((socket) => socket.resume()).listen(0, '127.0.0.1');
    t.after(() => server.close());
    await once(server, 'listening');
    const cgroup = shared.scope.make('inherited');
    const script = `exec 5<>/dev/tcp/127.0.0.1/${server.address().port}; exec true`;
    await shared.events.during(cgroup, 'exec', '/bin/bash', '-c', script);
    const { process } = await eventually('the close', () => shared.events.of('tcpClose', cgroup)[0]);
    assert.equal(process.executable, fs.realpathSync('/bin/bash'));
  });

  test('start at the true root when that is also mounted below itself', async () => {
    const cgroup = shared.scope.make('bound');
    const folder = temporaryFolder();
    const script = `mount --bind /usr ${folder} && mount --bind / ${folder}/src && exec ${folder}/src/usr/bin/true`;
    await shared.events.during(cgroup, 'exec', 'unshare', '--mount', 'sh', '-c', script);
    assert.equal(shared.events.of('exec', cgroup).at(-1).process.executable, `${folder}/src/usr/bin/true`);
  });
});
