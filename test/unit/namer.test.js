import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { NO_NAMES } from '../../dist/workloads/cgroups/cgroup.js';
import { sharesOfWeight } from '../../dist/workloads/resources/fields.js';
import { sharesBehind } from '../../dist/workloads/runtimes/shares.js';
import { calledAs, named, never, node, numbers } from '../support/cri-node.js';
import { MockDocker } from '../support/docker.js';
import { containerId, podSlice } from '../support/fixtures.js';
import { fc, holds } from '../support/property.js';
import { eventually } from '../support/wait.js';

describe('asking runtimes', () => {
  test('with no container, no runtime gets a connection', async (t) => {
    const { docker, podman, cri, namer, add, pass } = await node(t);
    add('system.slice/a.service');
    add('lxc.payload.web');
    await namer.greet();
    await pass(120, 10);
    assert.deepEqual(
      namer.present.map(({ state }) => state),
      ['idle', 'idle', 'idle'],
    );
    assert.deepEqual([docker.connections, podman.connections, cri.calls], [0, 0, []]);
  });

  for (const [how, choose] of [
    ['found', undefined],
    ['named', (runtimes) => Object.values(runtimes).map(({ socket }) => socket)],
  ]) {
    test(`a ${how} runtime is not woken for another's containers`, async (t) => {
      const { docker, podman, add, addCri, pass } = await node(t, choose);
      podman.containers.set(containerId(2), { name: 'c2' });
      await named(addCri(1), add(`machine.slice/libpod-${containerId(2)}.scope`));
      add(`machine.slice/libpod-${containerId(3)}.scope`);
      add(`kubepods/pod${'a'.repeat(32)}/${containerId(4)}`);
      await pass(60);
      assert.equal(docker.connections, 0);
    });
  }

  test("the machine's runtimes are not woken for rootless or nerdctl containers", async (t) => {
    const { docker, podman, cri, add, pass } = await node(t);
    const user = 'user.slice/user-1000.slice/user@1000.service/user.slice';
    add(`${user}/docker-${containerId(1)}.scope`);
    add(`${user}/libpod-${containerId(2)}.scope`);
    add(`system.slice/nerdctl-${containerId(3)}.scope`);
    add(`default/${containerId(4)}`);
    await pass(60);
    assert.deepEqual([docker.connections, podman.connections, cri.calls], [0, 0, []]);
  });

  test("Podman behind Docker's socket, and a container with a parent of its own, are named", async (t) => {
    const { docker, podman, add, pass } = await node(t);
    await docker.stop();
    fs.renameSync(podman.socket, `${podman.socket}.moved`);
    fs.symlinkSync(`${podman.socket}.moved`, docker.socket);
    await pass(10);
    for (const number of [1, 2]) podman.containers.set(containerId(number), { name: `c${number}` });
    await named(add(`machine.slice/libpod-${containerId(1)}.scope`));
    await named(add(`batch/${containerId(2)}`));
  });

  test('calls end with the last container, and a failure then soon stops showing', async (t) => {
    const { docker, table, addDocker, pass, stateOf } = await node(t);
    const container = addDocker(1);
    await named(container);
    assert.deepEqual(docker.calls, ['ping', 'inspect']);
    docker.intercept = () => 500;
    await pass(40);
    await eventually('the failure', () => stateOf(docker) === 'down');
    await pass(120);
    assert.ok(docker.calls.length < 40, `${docker.calls.length} calls`);
    table.remove(container);
    await pass(4);
    const before = docker.connections;
    assert.equal(stateOf(docker), 'down');
    await pass(120, 10);
    assert.deepEqual([docker.connections, stateOf(docker)], [before, 'idle']);
  });

  test('unknown containers are asked about by ID, ever more rarely, and named once they are known', async (t) => {
    const { docker, cri, add, pass } = await node(t);
    const [late] = [1, 2].map((number) => add(`docker/${containerId(number)}`));
    add(`${podSlice(3)}/cri-containerd-${containerId(3)}.scope`);
    await eventually('questions', () => docker.count('inspect') >= 2 && cri.calls.length >= 3);
    await pass(1, 0.1);
    await pass(10, 0.5);
    // At most 9 attempts fit 11 s, and a tenth allows for the real time that passes here.
    assert.ok(docker.count('inspect') <= 2 * 10 && cri.calls.length <= 1 + 2 * 10, `${docker.calls} ${cri.calls}`);
    assert.deepEqual([docker.count('list'), cri.fullListings], [0, 0]);
    docker.containers.set(containerId(1), { name: 'late' });
    await pass(12);
    await calledAs(late, 'late');
  });

  test('many containers cost one call each, a few at a time, and then a listing for each round', async (t) => {
    const { docker, addDocker, add, pass } = await node(t);
    const containers = numbers(150).map((number) => addDocker(number));
    await named(...containers);
    assert.deepEqual([docker.count('ping'), docker.count('inspect')], [1, 150]);
    assert.ok(docker.count('list') === 2 && docker.mostOpen <= 32, `${docker.count('list')} ${docker.mostOpen}`);
    await pass(40);

    docker.calls = [];
    docker.containers.get(containerId(150)).name = 'renamed';
    for (const number of numbers(40)) add(`docker/${containerId(500 + number)}`);
    await pass(30);
    await calledAs(containers.at(-1), 'renamed');
    assert.ok(docker.calls.length < 75, `${docker.calls.length} calls`);
    assert.ok(containers.every(({ workload }) => workload.image === 'db:2'));
  });

  test('many pods share a listing', async (t) => {
    const { cri, addCri } = await node(t);
    await named(...numbers(50).map(addCri));
    // One by one it would take three calls each.
    assert.ok(cri.fullListings === 2 && cri.calls.length < 100, `${cri.fullListings} of ${cri.calls.length}`);
  });

  test('a listing that hangs keeps no container unnamed', async (t) => {
    const { docker, cri, addDocker, addCri, stateOf } = await node(t);
    docker.intercept = (kind) => (kind === 'list' ? never() : undefined);
    cri.intercept = (name, { filter }) => (name.startsWith('List') && !filter?.id ? never() : undefined);
    await named(...numbers(12).flatMap((number) => [addDocker(number), addCri(100 + number)]));
    assert.deepEqual([docker.count('list'), cri.fullListings, stateOf(docker), stateOf(cri)], [1, 1, 'up', 'up']);
  });

  test('when even a listing of one ID hangs, statuses give the same names and shares', async (t) => {
    const { cri, namer, add, addCri, table } = await node(t);
    const start = () => [addCri(1), add(`${podSlice(1)}/cri-containerd-${containerId(1001)}.scope`)];
    const outcome = async (cgroups) => {
      cri.containers[0].shares = 1024;
      await eventually('the answers', () => cgroups.every(({ row }) => !namer.expects(row)));
      return cgroups.map(({ row }) => [row.names, namer.sharesOf(row, sharesOfWeight(100))]);
    };
    const first = start();
    const listed = await outcome(first);
    assert.deepEqual([listed[0][0].podLabels, listed[0][1], listed[1][0].sandbox], [{ team: 'blue' }, 1024, true]);
    for (const cgroup of first) {
      table.remove(cgroup);
      cgroup.row.names = NO_NAMES;
    }
    Object.assign(cri, { containers: [], sandboxes: [] });
    cri.intercept = (name) => (name.startsWith('List') ? never() : undefined);
    assert.deepEqual(await outcome(start()), listed);
  });

  test('stuck containers keep no other unnamed, and are named from the listing', async (t) => {
    const { docker, cri, addDocker, addCri, skip, stateOf } = await node(t);
    const stuckIds = [1, 2, 3, 4, 5, 11, 12, 13, 14, 15].map(containerId);
    docker.intercept = (_, id) => (stuckIds.includes(id) ? never() : undefined);
    cri.intercept = (name, { id }) => (name === 'ContainerStatus' && stuckIds.includes(id) ? never() : undefined);
    const stuck = numbers(5).flatMap((number) => [addDocker(number), addCri(10 + number)]);
    await eventually('the questions', () => docker.open === 5 && cri.calls.length >= 16);
    await named(addDocker(6), addCri(16));
    assert.ok(stuck.every(({ workload }) => workload.container === ''));
    skip(5000);
    await named(...stuck);
    assert.deepEqual([stateOf(docker), stateOf(cri)], ['up', 'up']);
  });
});

describe('what a runtime changes', () => {
  test("a name, an image and a pod's labels follow within a minute", async (t) => {
    const { docker, cri, addDocker, addCri, pass } = await node(t);
    const [alone, same, inPod] = [addDocker(1), addDocker(2), addCri(3)];
    await named(alone, same, inPod);
    const { names } = same.row;
    Object.assign(docker.containers.get(containerId(1)), { name: 'new', labels: { team: 'red', other: 'x' } });
    cri.sandboxes[0].labels.team = 'green';
    cri.containers[0].tag = 'images.test/c3:2';
    await pass(40);
    await eventually('the changes', () => alone.workload.container === 'new' && inPod.workload.image.endsWith(':2'));
    assert.deepEqual(
      [alone, inPod, inPod.pod].map(({ workload }) => workload.podLabels),
      [{ team: 'red' }, { team: 'green' }, { team: 'green' }],
    );
    assert.equal(same.row.names, names);
  });

  test('a container that starts again under its ID is asked about at once, and its events wait', async (t) => {
    const { table, namer, addDocker } = await node(t);
    const first = addDocker(1);
    await named(first);
    table.remove(first);
    const second = addDocker(1, { name: 'new' });
    assert.deepEqual([second.row === first.row, namer.expects(second.row)], [true, true]);
    await eventually('the answer', () => !namer.expects(second.row));
    assert.equal(second.workload.container, 'new');
  });

  test('names outlast their runtime, and follow another at the same socket', async (t) => {
    const { cri, addCri, pass, stateOf } = await node(t);
    const container = addCri(1);
    await named(container);
    cri.stop();
    await eventually('the outage', () => stateOf(cri) === 'down');
    await pass(60);
    assert.equal(container.workload.container, 'c1');
    const other = await new MockDocker(cri.socket).start();
    t.after(() => other.stop());
    other.containers.set(containerId(1), { name: 'other' });
    await pass(1);
    await calledAs(container, 'other');
    assert.equal(stateOf(cri), 'up');
  });

  test('a named socket that is missing is down, and a usual one is not listed', async (t) => {
    const { docker, podman, stateOf } = await node(t, ({ docker }) => [docker.socket]);
    await docker.stop();
    assert.deepEqual([stateOf(docker), stateOf(podman)], ['down', undefined]);
    await docker.start();
    assert.deepEqual([stateOf(docker), docker.connections], ['idle', 0]);
  });
});

describe('CPU shares', () => {
  const behind = (asked, weight) => sharesBehind(asked, sharesOfWeight(weight));

  test('are what was asked for, under the weights that runc writes before and after 1.3.2', () => {
    for (const [shares, ...weights] of [
      [2, 1],
      [1024, 39, 100],
      [2000, 77, 170],
      [262_144, 10_000],
    ]) {
      const fitting = numbers(10_000).filter((weight) => behind(shares, weight) === shares);
      assert.deepEqual(fitting, weights);
    }
    assert.deepEqual([behind(0, 100), behind(0, 39), behind(1, 1), behind(1e6, 10_000)], [1024, undefined, 2, 262_144]);
  });

  test('fit the curve for any value', () => {
    holds(fc.integer({ min: 3, max: 262_143 }), (shares) => {
      const log = Math.log2(shares);
      assert.equal(behind(shares, Math.ceil(10 ** ((log * log + 125 * log) / 612 - 7 / 34))), shares);
    });
  });

  test('are never stale, and follow an update', async (t) => {
    const { docker, cri, namer, addDocker, addCri, pass } = await node(t);
    const [alone, inPod, silent] = [addDocker(1, { shares: 1024 }), addCri(2), addCri(3)];
    cri.containers[0].shares = 1024;
    await named(alone, inPod, silent);
    const shown = (weight) => [alone, inPod].map(({ row }) => namer.sharesOf(row, sharesOfWeight(weight)));
    const update = async (shares) => {
      docker.containers.get(containerId(1)).shares = shares;
      cri.containers[0].shares = shares;
      await pass(1);
    };
    assert.deepEqual([...shown(39), namer.sharesOf(silent.row, 2597)], [1024, 1024, 2597]);
    // The old figure would fit this weight too, by the other conversion.
    assert.deepEqual(shown(100), [2597, 2597]);
    await update(2600);
    await eventually('the update', () => String(shown(100)) === '2600,2600');

    // Written past the runtime, which is asked once.
    assert.deepEqual(shown(500), [13_084, 13_084]);
    await pass(1);
    const before = docker.calls.length;
    for (const _ of numbers(5)) {
      assert.deepEqual(shown(500), [13_084, 13_084]);
      await pass(1);
    }
    assert.ok(docker.calls.length - before <= 2);
  });
});
