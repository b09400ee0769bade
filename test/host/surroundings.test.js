import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { MockRuntime } from '../support/cri.js';
import { MockDocker } from '../support/docker.js';
import { containerId, POD_SLICE, writeTree } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { isAsleep, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const output = async (...command) => (await run(command)).stdout.trim();

describe("beyond the cgroups' files", HOST_ONLY, () => {
  test('machine_* agree with lscpu and free, in the group resources and under a scope', async (t) => {
    const agent = await sandbox(t).start(['--probes', 'none']);
    const scrape = await agent.scrape('resources');
    const cpus = (await output('lscpu', '--online', '--parse=CPU,CORE,SOCKET')).match(/^\d.*/gm);
    const kinds = (column) => new Set(cpus.map((line) => line.split(',')[column])).size;
    const [memory, swap] = (await output('free', '--bytes')).match(/(?<=^\w+: +)\d+/gm).map(Number);
    const boot_id = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
    const names = ['cpu_cores', 'cpu_physical_cores', 'cpu_sockets', 'memory_bytes', 'swap_bytes'];
    assert.deepEqual(
      names.map((name) => scrape.get(`machine_${name}`, { boot_id })),
      [kinds(0), kinds(1), kinds(2), memory, swap],
    );
    assert.deepEqual([scrape.get('machine_scrape_error'), scrape.get('container_scrape_error')], [0, 0]);
    assert.doesNotMatch(scrape.text, /container_(fs_usage|file_descriptors|sockets|ulimits)/);
    assert.doesNotMatch((await agent.scrape('agent', 'containers')).text, /machine_/);
  });

  test("containers' disk usage, health and exit code are served, and a scrape asks for none of them", async (t) => {
    const { scope, start, keep } = sandbox(t);
    const folder = writeTree(temporaryFolder(), { 'db.log': 'x'.repeat(9000), 'db.log.1': 'x', other: 'x' });
    const cri = keep(await new MockRuntime(`${folder}/containerd.sock`).start());
    const docker = keep(await new MockDocker(`${folder}/docker.sock`).start());
    cri.addPod(containerId(1), 'shop', 'web');
    cri.addContainer(containerId(2), containerId(1), 'app');
    cri.containers[0].layer = { bytes: 2 ** 33, inodes: 12, folder };
    docker.containers.set(containerId(3), { name: 'db', size: 100, log: `${folder}/db.log`, health: 'healthy' });
    const [app, db] = [`${POD_SLICE}/cri-containerd-${containerId(2)}.scope`, `docker/${containerId(3)}`].map((path) =>
      scope.make(path),
    );
    const sockets = ['--runtime-socket', `${cri.socket},${docker.socket}`];
    const agent = await start(['--probes', 'cgroup', ...sockets, '--disk-usage-interval', '1h']);
    const scrape = await eventually('the usage', async () => {
      const scraped = await agent.scrape('resources');
      return scraped.all('container_fs_usage_bytes').length === 2 && scraped;
    });
    const logs = 512 * (fs.statSync(`${folder}/db.log`).blocks + fs.statSync(`${folder}/db.log.1`).blocks);
    const figures = ({ path }) =>
      ['fs_usage_bytes', 'fs_inodes_total', 'health_state'].map((name) =>
        scrape.get(`container_${name}`, { id: path }),
      );
    assert.deepEqual(figures(app), [2 ** 33, 12, undefined]);
    // Where process 1 has other mounts than this test, the agent may not see the logs.
    const seen = fs.readFileSync('/proc/1/mountinfo').equals(fs.readFileSync('/proc/self/mountinfo'));
    const [used, ...rest] = figures(db);
    assert.ok(used === 100 + logs || (!seen && used === 100), `${used}`);
    assert.deepEqual(rest, [undefined, 1]);

    docker.containers.get(containerId(3)).exitCode = 3;
    await db.remove();
    await eventually('the code', async () => (await agent.scrape()).get('container_exit_code', { name: 'db' }) === 3);
    assert.doesNotMatch(JSON.stringify((await agent.scrape()).of(db.path)), /fs_usage|health/);
    assert.deepEqual([docker.count('size'), cri.calls.filter((name) => name.endsWith('Stats')).length], [1, 1]);
  });

  for (const [who, wrapper] of [
    ['root', []],
    ["the chart's capabilities", ['setpriv', '--bounding-set', '-all,+sys_ptrace']],
  ]) {
    test(`--process-metrics counts another user's descriptors and sockets as ${who}`, async (t) => {
      const { scope, start } = sandbox(t);
      const container = scope.make(`docker/${containerId(1)}`);
      const hold = async (cgroup, limit, files) => {
        const script = `ulimit -Sn ${limit}; exec ${files}; echo $$; read`;
        const user = ['setpriv', '--reuid', 65534, '--regid', 65534, '--clear-groups'];
        const pid = await cgroup.start('exec', ...user, 'bash', '--norc', '-c', script).line();
        await eventually('its read', () => isAsleep(pid));
        return fs.readdirSync(`/proc/${pid}/fd`).length;
      };
      // Each also has three sockets to this test.
      const older = await hold(container.make('inner'), 321, '5</dev/null 6</dev/null 7<&0');
      const younger = await hold(container, 654, '5</dev/null');
      const agent = await start(['--probes', 'none', '--process-metrics'], { wrapper });
      const scrape = await agent.scrape('resources');
      const figures = ({ path }) =>
        ['file_descriptors', 'sockets', 'ulimits_soft'].map((name) => scrape.get(`container_${name}`, { id: path }));
      assert.deepEqual([...figures(container), ...figures(scope)], [older + younger, 7, 321, 0, 0, undefined]);
      assert.equal(scrape.all('container_ulimits_soft')[0].labels.ulimit, 'max_open_files');
    });
  }

  test('--process-metrics gives no count of processes that it may not see, and says why once', async (t) => {
    const { scope, start } = sandbox(t);
    const service = scope.make('a.service');
    await service.start('exec', 'setpriv', '--reuid', 65534, 'sh', '-c', 'echo 1; read line').line();
    const wrapper = ['setpriv', '--bounding-set', '-all'];
    const agent = await start(['--probes', 'none', '--process-metrics'], { wrapper });
    for (const _ of [1, 2])
      assert.deepEqual((await agent.scrape()).all('container_file_descriptors', { id: service.path }), []);
    await eventually('the warning', () => agent.log.filter(({ msg }) => msg.includes('SYS_PTRACE')).length === 1);
  });
});
