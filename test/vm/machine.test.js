import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { Agent, sandbox } from '../support/agent.js';
import { LAYOUT } from '../support/cgroups.js';
import { MIB, Rack, tool } from '../support/disks.js';
import { MockDocker } from '../support/docker.js';
import { containerId } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { usuallyOn } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const read = (path) => fs.readFileSync(path, 'latin1').trim();
const setting = (path, value) => fs.writeFileSync(path, String(value));

describe('the machine', usuallyOn('6.12', '6.1-v1'), () => {
  test(
    'the root row has each file system once, from a pod without their mounts, and past one that hangs',
    usuallyOn('6.12'),
    async (t) => {
      tool('modprobe', '--all', 'loop', 'fuse');
      const rack = new Rack();
      // As in the chart's pod, only process 1 leads to what is mounted from now on.
      const wrapper = ['unshare', '--mount', 'setpriv', '--bounding-set', '-all,+sys_ptrace'];
      const agent = await Agent.start({ path: '/' }, ['--probes', 'none'], { wrapper });
      t.after(() => agent.stop());
      const [plain, covered, beyond] = [rack.partition(rack.loop(), 1), rack.loop(), rack.loop()];
      const [folder, stacked, hung] = [plain, covered, beyond].map((disk) => rack.mount(disk));
      const bound = temporaryFolder();
      tool('mount', '--bind', folder, bound);
      tool('mount', '-t', 'tmpfs', '-o', 'size=3m', 'tmpfs', stacked);
      tool('mount', '-t', 'tmpfs', '-o', 'size=5m', 'tmpfs', stacked);
      // Nothing reads the device, so every call waits.
      const script = 'exec 9<>/dev/fuse; mount -ci -t fuse -o fd=9,rootmode=40000,user_id=0,group_id=0 hung "$0"';
      const server = new Child(['bash', '-ec', `${script}; echo 1; read`, hung]);
      t.after(async () => {
        await server.stop();
        for (const point of [bound, stacked, stacked, hung]) tool('umount', '-c', point);
        await rack.close();
      });
      await server.line();
      tool('dd', 'if=/dev/zero', `of=${folder}/file`, 'bs=1M', 'count=4', 'conv=fsync');

      const columns = () => plain.read('stat').split(/ +/).map(Number);
      const [before, scrape, after] = [columns(), await agent.scrape('resources'), columns()];
      const figure = (name, device = plain.path) => scrape.get(`container_fs_${name}`, { id: '/', device });
      assert.deepEqual(
        ['usage_bytes', 'limit_bytes', 'inodes_total', 'inodes_free'].map((name) => figure(name)),
        tool('df', '-B1', '--output=used,size,itotal,iavail', folder)
          .match(/\d+(?=\s|$)/g)
          .map(Number),
      );
      const names =
        'reads_merged sector_reads read_seconds - writes_merged sector_writes write_seconds - io_time_seconds io_time_weighted_seconds';
      for (const [index, name] of names.split(' ').entries()) {
        const value = Math.round(figure(`${name}_total`) * (name.endsWith('seconds') ? 1000 : 1));
        assert.ok(name === '-' || (before[index + 1] <= value && value <= after[index + 1]), `${name} is ${value}`);
      }
      assert.ok(figure('sector_writes_total') >= (4 * MIB) / 512 && figure('io_current') >= 0);
      assert.deepEqual(
        [stacked, covered.path, beyond.path, 'hung'].map((device) => figure('limit_bytes', device)),
        [5 * MIB, undefined, undefined, undefined],
      );

      const threads = tool('ps', '-eL', '--no-headers').split('\n').length;
      assertNear(scrape.get('container_threads', { id: '/' }), threads, 0.15);
      const limits = ['threads-max', 'pid_max'].map((name) => read(`/proc/sys/kernel/${name}`));
      assert.equal(scrape.get('container_threads_max', { id: '/' }), Math.min(...limits));
    },
  );

  test('huge pages have series once the machine has some', async (t) => {
    const { scope, start } = sandbox(t);
    const [cgroup, pool] = [scope.make('pages'), temporaryFolder()];
    const folder = LAYOUT === 'v2' ? cgroup.folders[0] : `/sys/fs/cgroup/hugetlb${cgroup.path}`;
    if (LAYOUT === 'v2')
      for (const path of ['', scope.path]) setting(`/sys/fs/cgroup${path}/cgroup.subtree_control`, '+hugetlb');
    else {
      tool('mount', '--mkdir', '-t', 'cgroup', '-o', 'hugetlb', 'cgroup', '/sys/fs/cgroup/hugetlb');
      fs.mkdirSync(folder, { recursive: true });
    }
    const agent = await start(['--probes', 'none']);
    assert.doesNotMatch((await agent.scrape('resources')).text, /huge/);

    setting('/proc/sys/vm/nr_hugepages', 4);
    tool('mount', '-t', 'hugetlbfs', 'none', pool);
    t.after(() => {
      tool('umount', pool);
      setting('/proc/sys/vm/nr_hugepages', 0);
      if (LAYOUT === 'v2') return;
      for (const path of [folder, `${folder}/..`].map((it) => fs.realpathSync(it))) fs.rmdirSync(path);
      tool('umount', '/sys/fs/cgroup/hugetlb');
    });
    setting(`${folder}/hugetlb.2MB.${LAYOUT === 'v2' ? 'max' : 'limit_in_bytes'}`, 4 * MIB);
    await new Child(['sh', '-c', `echo 0 > ${folder}/cgroup.procs; fallocate -l 6M ${pool}/file`]).ended;
    const scrape = await agent.scrape('resources');
    const figure = (name) => scrape.get(`container_hugetlb_${name}`, { id: cgroup.path, pagesize: '2MB' });
    const peak = LAYOUT === 'v2' ? undefined : 4 * MIB;
    assert.deepEqual(['usage_bytes', 'max_usage_bytes', 'failcnt'].map(figure), [4 * MIB, peak, 1]);
    assert.equal(scrape.get('machine_node_hugepages_count', { node_id: '0', page_size: '2048' }), 4);
  });

  test("the OOM kills of a container's runs add up in one series that starts at 0", usuallyOn('6.1-v1'), async (t) => {
    const { scope, start, keep } = sandbox(t);
    const docker = keep(await new MockDocker(`${temporaryFolder()}/docker.sock`).start());
    const agent = await start(['--probes', 'cgroup,oom', '--runtime-socket', docker.socket, '--name-wait', '10s']);
    const kills = async () =>
      (await agent.scrape('containers')).get('cgwatch_container_oom_kills_total', { container: 'hog' });
    for (const number of [1, 2]) {
      docker.containers.set(containerId(number), { name: 'hog' });
      const run = scope.make(`docker/${containerId(number)}`);
      run.limitMemory(16 * MIB);
      await run.start('hog').ended;
      await run.remove();
    }
    assert.deepEqual(await eventually('the series', async () => [await kills()].filter(Number.isFinite).join()), '0');
    await eventually('both kills', async () => (await kills()) === 2);
  });
});
