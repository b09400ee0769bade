import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { CGWATCH, sharedAgent } from '../support/agent.js';
import { containerId } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

describe('client commands', HOST_ONLY, () => {
  const shared = sharedAgent(() => ['--probes', 'process', '--event-rate-limit', '0']);
  const events = (t, ...args) => {
    const child = shared.agent.command('events', '--output', 'json', ...args);
    t.after(() => child.stop());
    return child;
  };

  test("take a file's name, an ID as Kubernetes prints it, and a cgroup's folder", async (t) => {
    const [wanted, other] = [1, 2].map((number) => shared.scope.make(`cri-containerd-${containerId(number)}.scope`));
    for (const cgroup of [other, wanted]) await shared.events.during(cgroup, 'execs', 1);
    const [folder] = wanted.folders;
    const filters = ['--container', `containerd://${containerId(1)}`, '--cgroup', folder, '--executable', 'workload'];
    const [stream, listing] = [
      events(t, '--from', 'oldest', '--kind', 'exec', ...filters),
      shared.agent.command('cgroups', '--output', 'json', `${folder}/`),
    ];
    assert.equal((await stream.line()).workload.cgroupPath, wanted.path);
    assert.equal((await listing.line()).workload.cgroupId, wanted.id);
    assert.equal(stream.stderr, '');
    const top = shared.agent.command('top', '--output', 'json', '--interval', '100ms', '--filter', folder);
    assert.deepEqual(
      (await top.succeeded()).json.map(({ cgroupId }) => cgroupId),
      [wanted.id],
    );
  });

  test('events says when no agent has the cgroup or the kind that it waits for', async (t) => {
    const cgroups = ['/', shared.scope.folders[0], 'nginx.service'].join();
    const stream = events(t, '--cgroup', cgroups, '--kind', 'exec,tcp_connect');
    await eventually('the remarks', () => stream.stderr.includes('nginx'));
    assert.match(stream.stderr, /^.*no probe that reports tcpConnect.*\n.*no cgroup \/nginx.service .*\n$/);
  });

  test('events ends when head does, though no event follows', async () => {
    await shared.events.during(shared.scope.make('head'), 'execs', 1);
    const command = [...CGWATCH, 'events', '--server', shared.agent.server, '--from', 'oldest'];
    const piped = new Child(['bash', '-o', 'pipefail', '-c', '"$@" | head -n2', '-', ...command]);
    await eventually('the end', () => piped.hasEnded);
    assert.deepEqual([piped.status, piped.stderr, piped.lines.length], [0, '', 2]);
  });

  test('events obeys SIGTERM while its pipe is full, and its position is not past what it wrote', async (t) => {
    const folder = temporaryFolder();
    const { cursor } = await shared.agent.client.getStatus();
    await shared.events.during(shared.scope.make('full'), 'renames', 2000);
    execFileSync('mkfifo', [`${folder}/pipe`]);
    const pipe = fs.openSync(`${folder}/pipe`, 'r+');
    t.after(() => fs.closeSync(pipe));
    const args = ['--server', shared.agent.server, '--from', cursor, '--position-file', `${folder}/position`];
    const stream = new Child([...CGWATCH, 'events', '--output', 'json', ...args], { stdio: ['ignore', pipe, 'pipe'] });
    const written = () => Number(/wchar: (\d+)/.exec(fs.readFileSync(`/proc/${stream.pid}/io`, 'latin1'))[1]);
    await eventually('a full pipe', () => written() >= 65_536);
    stream.process.kill('SIGTERM');
    await eventually('the end', () => stream.hasEnded);
    assert.deepEqual([stream.status, stream.stderr, fs.existsSync(`${folder}/position`)], [0, '', false]);
  });
});
