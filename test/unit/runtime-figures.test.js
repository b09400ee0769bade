import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { DiskUsage } from '../../dist/workloads/runtimes/disk-usage.js';
import { ExitCodes } from '../../dist/workloads/runtimes/exit-codes.js';
import { named, node, numbers } from '../support/cri-node.js';
import { containerId } from '../support/fixtures.js';
import { SILENT } from '../support/models.js';
import { eventually } from '../support/wait.js';

const UNSEEN = { deviceAt: async () => undefined, logBytes: async () => 0 };
const statsCalls = ({ calls }) => calls.filter((name) => name === 'ListContainerStats').length;

describe('disk usage', () => {
  test('is asked for once a minute, only of runtimes with running containers, and never when off', async (t) => {
    const { docker, podman, cri, namer, table, addDocker, addCri, pass } = await node(t);
    const [usage, off] = [60_000, 0].map((interval) => new DiskUsage(namer, UNSEEN, interval, SILENT));
    await pass(70, 10);
    assert.deepEqual([docker.connections, cri.calls], [0, []]);
    const all = [addDocker(1, { size: 5 }), addCri(2), addCri(3)];
    cri.containers[0].layer = { bytes: 7, inodes: 2, folder: '/snapshots' };
    await named(...all);
    await pass(150, 2);
    assert.deepEqual([docker.count('size'), statsCalls(cri), podman.connections], [3, 3, 0]);
    const figures = all.map((cgroup) => usage.of(cgroup)).map((use) => use && [use.bytes, use.inodes]);
    assert.deepEqual([...figures, off.of(all[0])], [[5, Number.NaN], [7, 2], undefined, undefined]);
    for (const cgroup of all) table.remove(cgroup);
    await pass(130, 10);
    assert.deepEqual([docker.count('size'), statsCalls(cri)], [3, 3]);
  });

  test("that fails for one container goes in time, and costs neither the others' nor any names", async (t) => {
    const { docker, namer, addDocker, pass, stateOf } = await node(t);
    const usage = new DiskUsage(namer, UNSEEN, 60_000, SILENT);
    const all = [addDocker(1, { size: 1 }), addDocker(2, { size: 2 })];
    const sizes = () => all.map((cgroup) => usage.of(cgroup)?.bytes);
    await named(...all);
    await pass(10, 2);
    docker.intercept = (kind, id) => (kind === 'size' && id === containerId(1) ? 500 : undefined);
    docker.containers.get(containerId(2)).size = 3;
    await pass(70, 2);
    assert.deepEqual(sizes(), [1, 3]);
    await pass(130, 2);
    assert.deepEqual([...sizes(), stateOf(docker)], [undefined, 3, 'up']);
  });

  test('that takes long is followed by a longer rest', async (t) => {
    const { docker, namer, addDocker, pass } = await node(t);
    const usage = new DiskUsage(namer, UNSEEN, 60_000, SILENT);
    docker.intercept = (kind) => (kind === 'size' ? new Promise((resolve) => setTimeout(resolve, 20_000)) : undefined);
    const container = addDocker(1, { size: 1 });
    await named(container);
    await pass(200);
    assert.deepEqual([docker.count('size'), usage.of(container).bytes], [1, 1]);
  });
});

describe('states', () => {
  for (const count of [3, 30]) {
    test(`the health of ${count} containers follows within a minute`, async (t) => {
      const { docker, namer, addDocker, addCri, pass } = await node(t);
      const all = [addCri(100), ...numbers(count).map((n) => addDocker(n, { health: n > 1 ? 'starting' : undefined }))];
      const health = () => all.map(({ row }) => namer.containerAt(row).health);
      await named(...all);
      for (const [word, value] of Object.entries({ starting: 0, healthy: 1, unhealthy: 0 })) {
        for (const number of numbers(count).slice(1)) docker.containers.get(containerId(number)).health = word;
        await pass(44);
        assert.deepEqual(health(), [undefined, -1, ...Array(count - 1).fill(value)]);
      }
    });
  }

  test('an exit code is asked for until the runtime has it', async (t) => {
    const { docker, cri, namer, table, addDocker, addCri, pass } = await node(t);
    const codes = new ExitCodes(namer, table);
    const all = [addDocker(1), addCri(2), addDocker(3)];
    await named(...all);
    docker.containers.delete(containerId(3));
    for (const cgroup of all) table.remove(cgroup);
    await pass(0.1);
    docker.containers.get(containerId(1)).exitCode = 0;
    Object.assign(cri.containers[0], { state: 2, exitCode: 137 });
    await pass(12, 1);
    assert.deepEqual(
      all.map(({ row }) => codes.of(row)),
      [0, 137, undefined],
    );
  });

  test('an exit code does not start a runtime that is stopping or idle', async (t) => {
    const { docker, podman, namer, table, add, addDocker, pass } = await node(t);
    const codes = new ExitCodes(namer, table);
    podman.containers.set(containerId(2), { name: 'c2', exitCode: 1 });
    const all = [addDocker(1, { exitCode: 1 }), add(`machine.slice/libpod-${containerId(2)}.scope`)];
    await named(...all);
    await pass(1);
    // The socket stays, as systemd's does.
    docker.server.closeAllConnections();
    await eventually('the close', () => !namer.containerAt(all[0].row).owner.openClient.isAttached);
    const before = [docker.connections, podman.connections];
    for (const cgroup of all) table.remove(cgroup);
    await pass(12, 1);
    assert.deepEqual([docker.connections, podman.connections, codes.of(all[0].row)], [...before, undefined]);
  });
});
