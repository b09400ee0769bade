import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { CgroupOrder } from '../../dist/client/index.js';
import { Agent, CGWATCH, sandbox } from '../support/agent.js';
import { Cgroup, HIERARCHIES, LAYOUT, makeScope } from '../support/cgroups.js';
import { MIB, Rack, tool } from '../support/disks.js';
import { onlyOn, sizeFor, usuallyOn } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const V2 = LAYOUT === 'v2';
const PROBES = ['--probes', 'cgroup,block', '--strict'];
const MODULES = [
  'loop',
  'dm-crypt',
  'dm-thin-pool',
  'dm-round-robin',
  'dm-mirror',
  'dm-raid',
  'raid0',
  'raid1',
  'raid10',
];

const dd = (cgroup, ...args) => cgroup.run('exec', 'dd', 'conv=notrunc', ...args);
/** Direct I/O in blocks of 64 KiB. */
const write = (cgroup, { path }, bytes, ...more) =>
  dd(cgroup, 'if=/dev/zero', `of=${path}`, 'oflag=direct', 'bs=64k', `count=${bytes / 65536}`, ...more);
const read = (cgroup, { path }, bytes, ...more) =>
  dd(cgroup, `if=${path}`, 'of=/dev/null', 'iflag=direct', 'bs=64k', `count=${bytes / 65536}`, ...more);

/** Newer kernels keep v1's counts for a disk only once a limit has been set for it. */
function countOn(cgroup, disks) {
  for (const { number } of V2 ? [] : disks)
    for (const way of ['read', 'write']) cgroup.write(`blkio.throttle.${way}_bps_device`, `${number} ${2 ** 40}`);
  return cgroup;
}

/** Read and written, in MiB. */
async function totalsOf(agent, { path }) {
  const [{ usage }] = (await agent.client.listCgroups({ path, order: CgroupOrder.SELF, includeUsage: true })).cgroups;
  return [usage.readBytes / MIB, usage.writtenBytes / MIB];
}

const nonZero = (series) =>
  Object.fromEntries(series.filter(({ value }) => value > 0).map(({ labels, value }) => [labels.device, value]));

describe('disks', usuallyOn('newest'), () => {
  const early = { rack: new Rack() };
  let agent;
  let scope;
  let made = 0;
  before(async () => {
    tool('modprobe', '-a', ...MODULES);
    scope = makeScope();
    early.mirror = early.rack.raid(1, [early.rack.loop(), early.rack.loop()]);
    early.volume = early.rack.map(`linear ${early.mirror.path} 0`);
    // The programs are read from disk here, and not by a cgroup whose reads are checked.
    await write(scope.make('warm'), early.volume, MIB);
    early.cgroup = countOn(scope.make('early'), early.rack.disks);
    await write(early.cgroup, early.volume, MIB);
    agent = await Agent.start(scope, PROBES);
  });
  after(async () => {
    await agent?.stop();
    await early.rack.close();
    await scope.remove();
  });

  function rackFor(t) {
    const rack = new Rack();
    t.after(() => rack.close());
    return rack;
  }
  const cgroupFor = (rack) => countOn(scope.make(`case${made++}`), rack.disks);

  const totals = (cgroup) => totalsOf(agent, cgroup);

  async function requests({ path: id }, { path: device }, operation) {
    const scrape = await agent.scrape('block');
    const [count, seconds, bytes, errors] = [
      'latency_seconds_count',
      'latency_seconds_sum',
      'bytes_total',
      'errors_total',
    ].map((name) => scrape.get(`cgwatch_block_io_${name}`, { id, device, operation }));
    return { count, seconds, bytes, errors };
  }

  const bytesByDevice = async ({ path: id }, operation) =>
    nonZero((await agent.scrape('block')).all('cgwatch_block_io_bytes_total', { id, operation }));

  /** Checks the requests that `action` makes against the disk's own counts, and returns how those grew. */
  async function assertAsDiskstats(cgroup, disk, operation, action) {
    const start = disk.stat[operation];
    await action();
    const grown = Object.fromEntries(Object.entries(disk.stat[operation]).map(([key, now]) => [key, now - start[key]]));
    const { count, bytes, errors } = await requests(cgroup, disk, operation);
    assert.deepEqual([count, bytes, errors], [grown.requests, grown.bytes, 0]);
    return grown;
  }

  const crypt = (rack, disk) => rack.map(`crypt cipher_null-ecb - 0 ${disk.path} 0`);
  const linear = (rack, disk) => rack.map(`linear ${disk.path} 0`);
  const loops = (rack, count) => Array.from({ length: count }, () => rack.loop());
  const STACKS = {
    'a partition': (rack) => rack.partition(rack.loop(), 1),
    'a volume on a partition': (rack) => linear(rack, rack.partition(rack.loop(), 2)),
    'a volume on dm-crypt': (rack) => linear(rack, crypt(rack, rack.loop())),
    'a striped volume': (rack) => rack.map(`striped 2 128 ${rack.loop().path} 0 ${rack.loop().path} 0`),
    'a thin volume'(rack) {
      const pool = rack.map(`thin-pool ${rack.loop().path} ${rack.loop().path} 128 0`);
      tool('dmsetup', 'message', pool.read('dm/name'), 0, 'create_thin 0');
      return rack.map(`thin ${pool.path} 0`);
    },
    'dm-mirror': (rack) => rack.map(`mirror core 2 1024 nosync 2 ${rack.loop().path} 0 ${rack.loop().path} 0`),
    'a dm-raid mirror': (rack) => rack.map(`raid raid1 2 0 nosync 2 - ${rack.loop().path} - ${rack.loop().path}`),
    "RAID 10 from LVM's parts"(rack) {
      const part = (disk, name, start) =>
        rack.map(`linear ${disk.path} ${start}`, { name: `vg-lv_${name}`, options: ['--uuid', `LVM-${name}`] }).path;
      const legs = loops(rack, 4).flatMap((disk, n) => [part(disk, `rmeta_${n}`, 0), part(disk, `rimage_${n}`, 32768)]);
      return rack.map(`raid raid10 2 128 nosync 4 ${legs.join(' ')}`);
    },
    'a volume on multipath': (rack) => linear(rack, rack.multipath(loops(rack, 2))),
    'md RAID 0': (rack) => rack.raid(0, loops(rack, 2)),
    'md RAID 1 of three': (rack) => rack.raid(1, loops(rack, 3)),
    'md RAID 1 of two partitions of one disk'(rack) {
      const disk = rack.loop();
      return rack.raid(1, [rack.partition(disk, 1), rack.partition(disk, 2)]);
    },
    'md RAID 5': (rack) => rack.raid(5, loops(rack, 3)),
    'md RAID 10': (rack) => rack.raid(10, loops(rack, 4)),
    'a loop device on a disk': (rack) => rack.loop(rack.loop().path, '--direct-io=on'),
    'a loop device on a file on a volume'(rack) {
      const file = `${rack.mount(linear(rack, rack.loop()))}/image`;
      tool('dd', 'if=/dev/zero', `of=${file}`, 'bs=1M', 'count=4', 'conv=fsync');
      return rack.loop(file, '--direct-io=on');
    },
    zram: (rack) => rack.zram(),
  };
  const usual = ['a volume on dm-crypt', 'a dm-raid mirror', 'md RAID 10', 'a loop device on a file on a volume'];
  for (const name of sizeFor(Object.keys(STACKS), usual)) {
    test(`the totals count I/O through ${name} once`, async (t) => {
      const rack = rackFor(t);
      const top = STACKS[name](rack);
      const cgroup = cgroupFor(rack);
      await write(cgroup, top, 2 * MIB);
      await read(cgroup, top, MIB);
      assert.deepEqual(await totals(cgroup), [1, 2]);
    });
  }

  test('I/O from before the agent is counted once, and so is what follows it', async () => {
    assert.deepEqual(await totals(early.cgroup), [0, 1]);
    await write(early.cgroup, early.volume, MIB);
    assert.deepEqual(await totals(early.cgroup), [0, 2]);
  });

  test('I/O straight to a disk counts beside that through the stack on it', async (t) => {
    const rack = rackFor(t);
    const [shared, leg, path] = loops(rack, 3);
    const beside = rack.partition(shared, 1);
    const pairs = [
      [linear(rack, rack.partition(shared, 2)), beside],
      [rack.raid(1, [leg, rack.loop()]), leg],
      [rack.multipath([path]), path],
    ];
    for (const pair of pairs) {
      const cgroup = cgroupFor(rack);
      for (const disk of pair) await write(cgroup, disk, MIB);
      for (const disk of pair) await read(cgroup, disk, MIB);
      assert.deepEqual(await totals(cgroup), [2, 2], pair[0].name);
    }
  });

  test('every layer has the series that cAdvisor gives it, and requests join them by the disk', async (t) => {
    const rack = rackFor(t);
    const disk = rack.loop();
    const volume = linear(rack, rack.partition(disk, 1));
    const cgroup = cgroupFor(rack);
    await write(cgroup, volume, MIB);
    const scrape = await agent.scrape('resources');
    const layers = { [volume.path]: MIB, [disk.path]: MIB };
    assert.deepEqual(nonZero(scrape.all('container_fs_writes_bytes_total', { id: cgroup.path })), layers);
    assert.deepEqual(nonZero(scrape.all('container_blkio_device_usage_total', { id: cgroup.path })), layers);
    assert.deepEqual(await bytesByDevice(cgroup, 'write'), { [disk.path]: MIB });
  });

  test('totals follow a stack that is renamed, replaced under the same number, and removed', async (t) => {
    const rack = rackFor(t);
    const disk = rack.loop();
    const first = rack.multipath([disk]);
    const cgroup = cgroupFor(rack);
    await write(cgroup, first, MIB);
    assert.deepEqual(await totals(cgroup), [0, 1]);
    tool('dmsetup', 'rename', first.read('dm/name'), 'renamed');
    await write(cgroup, first, MIB);
    assert.deepEqual(await totals(cgroup), [0, 2]);

    await rack.remove(first);
    const second = rack.multipath([disk]);
    assert.equal(second.number, first.number);
    await write(countOn(cgroup, [second]), second, 3 * MIB);
    assert.deepEqual(await totals(cgroup), [0, 5]);
    await rack.remove(second);
    await write(cgroup, disk, MIB);
    assert.deepEqual(await totals(cgroup), [0, 6]);
    assert.deepEqual(await bytesByDevice(cgroup, 'write'), { [first.path]: 5 * MIB, [disk.path]: MIB });
  });

  test('a volume that is reloaded onto other disks counts once, whether or not it was read before', async (t) => {
    const rack = rackFor(t);
    const [first, second, third] = loops(rack, 3);
    const volume = linear(rack, first);
    const cgroup = cgroupFor(rack);
    await write(cgroup, volume, MIB);
    rack.reload(volume, `linear ${second.path} 0`);
    await write(cgroup, volume, 2 * MIB);
    assert.deepEqual(await totals(cgroup), [0, 3]);
    await write(cgroup, volume, MIB);
    rack.reload(volume, `linear ${third.path} 0`);
    await write(cgroup, second, 2 * MIB);
    assert.deepEqual(await totals(cgroup), [0, 6]);
  });

  test("a parent's totals stay as they are when a child is removed", async (t) => {
    const rack = rackFor(t);
    const volume = linear(rack, rack.loop());
    const parent = countOn(scope.make('parent'), rack.disks);
    const [going, staying] = ['going', 'staying'].map((name) => countOn(parent.make(name), rack.disks));
    for (const child of [going, staying]) await write(child, volume, MIB);
    assert.deepEqual(await totals(parent), [0, 2]);
    await going.remove();
    // On v1 the kernel takes the child's bytes from the parent a moment later.
    const total = `Total ${2 * MIB}`;
    if (!V2)
      await eventually('the fall', () =>
        parent.read('blkio.throttle.io_service_bytes_recursive').trim().endsWith(total),
      );
    assert.deepEqual(await totals(parent), [0, 2]);
    await write(staying, volume, MIB);
    assert.deepEqual(await totals(parent), [0, 3]);
  });

  test("a removed cgroup's figures keep the names of removed devices, and its successor's totals go on", async (t) => {
    const rack = rackFor(t);
    const disk = rack.loop();
    const volume = linear(rack, disk);
    const cgroup = countOn(scope.make('restarted'), rack.disks);
    await write(cgroup, volume, MIB);
    assert.deepEqual(await totals(cgroup), [0, 1]);
    await cgroup.remove();
    await rack.remove(volume);
    const last = (await agent.scrape('resources')).all('container_fs_writes_bytes_total', { id: cgroup.path });
    assert.deepEqual(nonZero(last), { [volume.path]: MIB, [disk.path]: MIB });
    await write(countOn(scope.make('restarted'), rack.disks), disk, 2 * MIB);
    assert.deepEqual(await totals(cgroup), [0, 3]);
  });

  test('multipath requests count once, for the map, and a path that fails over is no error', async (t) => {
    const rack = rackFor(t);
    const paths = [await rack.scsi(), rack.loop()];
    const map = rack.map(`multipath 0 0 2 1 ${paths.map(({ path }) => `round-robin 0 1 1 ${path} 1`).join(' ')}`);
    const cgroup = cgroupFor(rack);
    await assertAsDiskstats(cgroup, map, 'write', () => write(cgroup, map, MIB, 'oflag=dsync'));
    await assertAsDiskstats(cgroup, map, 'read', async () => {
      await read(cgroup, map, MIB);
      paths[0].write('device/state', 'offline\n');
      await read(cgroup, map, MIB);
    });
    assert.equal(paths[1].stat.read.bytes >= MIB, true);
    assert.deepEqual(await bytesByDevice(cgroup, 'read'), { [map.path]: 2 * MIB });
    assert.deepEqual(await bytesByDevice(cgroup, 'write'), { [map.path]: MIB });
  });

  test("NVMe's hidden paths count under the namespace", async (t) => {
    const rack = rackFor(t);
    const namespace = await rack.nvme();
    assert.ok(fs.readdirSync('/sys/block').some((name) => /^nvme\d+c\d+n1$/.test(name)));
    const cgroup = countOn(scope.make('nvme'), [namespace]);
    await write(cgroup, namespace, MIB);
    assert.deepEqual(await bytesByDevice(cgroup, 'write'), { [namespace.path]: MIB });
    assert.deepEqual(await totals(cgroup), [0, 1]);
  });

  test('synchronous writes count as in diskstats, whether or not the disk can force one write through', async (t) => {
    const rack = rackFor(t);
    const [loop, scsi] = [rack.loop(), await rack.scsi()];
    assert.deepEqual([loop.read('queue/fua'), scsi.read('queue/fua')], ['0', '1']);
    for (const disk of [loop, scsi]) {
      const cgroup = cgroupFor(rack);
      const grown = await assertAsDiskstats(cgroup, disk, 'write', () =>
        write(cgroup, disk, 50 * 65536, 'oflag=dsync'),
      );
      assert.ok(grown.requests >= 50);
    }
  });

  test('discards, zeroing, merged requests and commands for the driver count as in diskstats', async (t) => {
    const rack = rackFor(t);
    const disk = await rack.scsi();
    for (const [operation, ...command] of [
      ['discard', 'blkdiscard', '--length', MIB, disk.path],
      ['write', 'blkdiscard', '--zeroout', '--length', MIB, disk.path],
    ]) {
      const cgroup = cgroupFor(rack);
      const grown = await assertAsDiskstats(cgroup, disk, operation, () => cgroup.run('exec', ...command));
      assert.equal(grown.bytes, MIB);
    }
    const cgroup = cgroupFor(rack);
    const buffered = () => dd(cgroup, 'if=/dev/zero', `of=${disk.path}`, 'bs=4k', 'count=256', 'conv=fsync');
    assert.ok((await assertAsDiskstats(cgroup, disk, 'write', buffered)).merges > 0);
    await cgroup.run('exec', 'sh', '-c', `echo 1 >/sys/block/${disk.name}/device/rescan`);
    assert.deepEqual(await bytesByDevice(cgroup, 'other'), {});
  });

  test('a request that the disk turns away for a while counts once, and one that fails has one error', async (t) => {
    const rack = rackFor(t);
    const disk = await rack.scsi('medium_error_start=64', 'medium_error_count=1');
    const inject = (name, value) => fs.writeFileSync(`/sys/bus/pseudo/drivers/scsi_debug/${name}`, String(value));
    const [MEDIUM_ERROR, HOST_BUSY] = [2, 0x8000];
    const busy = cgroupFor(rack);
    inject('opts', HOST_BUSY);
    inject('every_nth', 3);
    await assertAsDiskstats(busy, disk, 'read', () => read(busy, disk, MIB));

    const failing = cgroupFor(rack);
    inject('every_nth', 0);
    inject('opts', MEDIUM_ERROR);
    await assert.rejects(read(failing, disk, 65536), /error reading/);
    const { count, bytes, errors } = await requests(failing, disk, 'read');
    assert.deepEqual([count, bytes, errors], [1, 0, 1]);
  });

  test('with iostats off there are bytes and no latency, and back on the latency is true', async (t) => {
    const rack = rackFor(t);
    const disk = rack.loop();
    const settings = [
      ['none', 0],
      ['mq-deadline', 0],
      ['none', 75_000],
    ];
    for (const [scheduler, throttling] of settings.slice(0, sizeFor(3, 1))) {
      disk.write('queue/scheduler', scheduler);
      disk.write('queue/wbt_lat_usec', throttling);
      const cgroup = cgroupFor(rack);
      const start = performance.now();
      for (const iostats of [1, 0, 1]) {
        disk.write('queue/iostats', iostats);
        await read(cgroup, disk, 200 * 65536);
      }
      const { count, bytes, seconds } = await requests(cgroup, disk, 'read');
      assert.deepEqual([count, bytes], [400, 600 * 65536], scheduler);
      assert.ok(seconds > 0 && seconds < (performance.now() - start) / 1000);
    }
  });
});

describe('a scope with no blkio cgroup', onlyOn('6.1-v1'), () => {
  const blkio = HIERARCHIES.filter(({ controllers }) => controllers?.includes('blkio'));
  const others = HIERARCHIES.filter((hierarchy) => !blkio.includes(hierarchy));
  const disk = { path: '/dev/vda' };
  const written = async (agent) =>
    (await agent.scrape('block')).all('cgwatch_block_io_bytes_total').map(({ labels, value }) => [labels.id, value]);

  test('is no failure, and is counted from the moment that it has one, each time', async (t) => {
    const { scope, keep } = sandbox(t);
    const inner = scope.make('inner', { hierarchies: others });
    const agent = keep(await Agent.start(inner, PROBES));
    const caveat = async () =>
      (await agent.client.getStatus()).probes.find(({ name }) => name === 'block').parts[0].caveat;
    assert.match(await caveat(), /counts nothing until the scope has a cgroup in \/sys\/fs\/cgroup\/blkio/);

    await agent.whileFrozen(async () => {
      await write(scope.make('inner/work'), disk, MIB);
      for (const path of ['outer', 'other/inner']) await write(scope.make(path), disk, MIB);
      await write(scope.make('inner/work'), disk, MIB);
    });
    const work = `${inner.path}/work`;
    await eventually('the count', async () => assert.deepEqual(await written(agent), [[work, 2 * MIB]]) ?? true);
    assert.equal(await caveat(), '');

    await new Cgroup(inner.path, blkio).remove();
    await write(scope.make('inner/work'), disk, MIB);
    await eventually('the count', async () => assert.deepEqual(await written(agent), [[work, 3 * MIB]]) ?? true);

    tool('modprobe', '-a', 'loop', 'dm-mod');
    const rack = new Rack();
    t.after(() => rack.close());
    const volume = rack.map(`linear ${rack.loop().path} 0`);
    const stacked = countOn(scope.make('inner/stacked'), rack.disks);
    await write(stacked, volume, MIB);
    assert.deepEqual(await totalsOf(agent, stacked), [0, 1]);
  });

  test('doctor passes and says why there is nothing to count', async (t) => {
    const { scope } = sandbox(t);
    const inner = scope.make('inner', { hierarchies: others });
    const root = temporaryFolder();
    fs.symlinkSync('/sys/fs/cgroup/memory', `${root}/memory`);
    const cases = [
      ['/sys/fs/cgroup', /it counts nothing until the scope has a cgroup/],
      [root, /because no blkio hierarchy is mounted/],
    ];
    for (const [cgroupRoot, reason] of cases.slice(0, sizeFor(2, 1))) {
      const where = ['--scope', inner.path, '--cgroup-root', cgroupRoot, '--runtime-socket', 'none'];
      const { stdout } = await run([...CGWATCH, 'doctor', '--probes', 'block', ...where]);
      assert.match(stdout, /^block +requests +tracepoint/m);
      assert.match(stdout, reason);
    }
  });
});
