import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { expose } from '../../dist/metrics/exposition.js';
import { machineFamilies } from '../../dist/metrics/machine.js';
import { FileSystems } from '../../dist/workloads/machine/file-systems.js';
import { Hardware } from '../../dist/workloads/machine/hardware.js';
import { deviceOf, MountTree, parseMounts } from '../../dist/workloads/machine/mounts.js';
import { containerId, UID, writeTree } from '../support/fixtures.js';
import { Scrape } from '../support/metrics.js';
import { temporaryFolder } from '../support/processes.js';
import { fc, holds } from '../support/property.js';
import { skippableTime } from '../support/time.js';

const escaped = (text) => text.replace(/[ \t\n\\]/g, (c) => `\\${c.charCodeAt(0).toString(8).padStart(3, '0')}`);
const mountInfo = (mounts) =>
  mounts
    .map(([id, parent, number, point, type, source]) =>
      [id, parent, number, '/', escaped(point), 'rw shared:1 -', type, escaped(source), 'rw\n'].join(' '),
    )
    .join('');
const MOUNTS = [
  [5, 2, '0:5', '/dev', 'devtmpfs', 'udev'],
  [2, 1, '8:1', '/', 'ext4', '/dev/sda1'],
  [6, 5, '0:6', '/dev/shm', 'tmpfs', 'tmpfs'],
  [7, 2, '8:1', '/bound', 'ext4', '/dev/sda1'],
  [8, 2, '0:6', '/shm again', 'tmpfs', 'tmpfs'],
  [9, 2, '8:2', '/stacked', 'ext4', '/dev/sda2'],
  [10, 9, '8:3', '/stacked/inside', 'ext4', '/dev/sda3'],
  [11, 9, '8:4', '/stacked', 'xfs', '/dev/sda4'],
  [12, 2, '8:5', '/buried/deep', 'ext4', '/dev/sda5'],
  [13, 2, '0:13', '/buried', 'nfs4', 'server:/'],
  [14, 13, '8:6', '/buried/beyond', 'ext4', '/dev/sda6'],
  [15, 2, '8:7', '/ntfs', 'fuseblk', '/dev/sda7'],
  [16, 2, '0:16', '/auto', 'autofs', 'systemd-1'],
  [17, 16, '0:17', '/auto', 'btrfs', '/dev/sdb'],
  [18, 2, '0:18', `/run/containerd/${containerId(1)}/rootfs`, 'overlay', 'overlay'],
  [19, 2, '0:19', `/var/lib/kubelet/pods/${UID}/volumes/token`, 'tmpfs', 'tmpfs'],
  [20, 2, '8:32', `/var/lib/kubelet/pods/${UID}/volumes/claim`, 'ext4', '/dev/sdc'],
];

describe('mounts', () => {
  test('are parsed whatever their names', () => {
    holds(fc.tuple(fc.string(), fc.constantFrom('', '-', 'a - b', '\\040', 'a\nb')), ([point, source]) => {
      const [mount, ...rest] = parseMounts(mountInfo([[2, 1, '8:1', `/${point}`, 'ext4', source]]));
      assert.deepEqual([mount.point, mount.type, mount.source, rest], [`/${point}`, 'ext4', source, []]);
    });
    holds(fc.string(), (text) => assert.ok(new MountTree(parseMounts(text)).fileSystems.length <= 1));
  });

  test('give each local file system once, if a path leads to it that cannot hang', () => {
    const { fileSystems } = new MountTree(parseMounts(mountInfo(MOUNTS)));
    assert.deepEqual(fileSystems.map(deviceOf).sort(), ['/dev/sda1', '/dev/sda4', '/dev/sdb', '/dev/sdc', '/dev/shm']);
  });

  test("hold a path through the host's links, which are not read below a server's mount", async () => {
    const tree = new MountTree(parseMounts(mountInfo(MOUNTS)));
    const links = { '/var/lib/a': '/stacked/a', '/var/lib/b': '../../auto', '/loop': '/loop', '/far': 'buried/x' };
    const readLink = async (path) => (path.startsWith('/buried') ? assert.fail(path) : links[path]);
    const paths = ['/var/lib/a/x', '/var/lib/b/', '/stacked/inside', '/stackedx', '/far/y', '/loop'];
    assert.deepEqual(await Promise.all(paths.map(async (path) => (await tree.holderOf(path, readLink))?.source)), [
      '/dev/sda4',
      '/dev/sdb',
      '/dev/sda4',
      '/dev/sda1',
      'server:/',
      undefined,
    ]);
  });

  test('one that hangs is asked once, loses its figures after a minute, and costs the others nothing', async (t) => {
    const skip = skippableTime(t);
    const folder = writeTree(temporaryFolder(), { '1/mountinfo': mountInfo(MOUNTS) });
    const stuck = [];
    let hangs = false;
    const ask = async (path) => {
      if (hangs && String(path) === '/host/stacked') await new Promise((resolve) => stuck.push(resolve));
      return { blocks: 1 };
    };
    const fileSystems = new FileSystems({ hostRoot: () => '/host', pathOf: (name) => `${folder}/${name}` }, ask);
    const silent = async () =>
      (await fileSystems.read(() => true)).flatMap(({ device, stats }) => (stats ? [] : device));
    assert.deepEqual(await silent(), []);
    hangs = true;
    assert.deepEqual(await silent(), []);
    skip(61_000);
    assert.deepEqual([await silent(), stuck.length], [['/dev/sda4'], 1]);
    stuck[0]();
    hangs = false;
    assert.deepEqual(await silent(), []);
  });
});

test('machine_* count cores in each socket, follow CPUs going offline, and sum memory modules', () => {
  const cpus = ['0,4', '1,5', '2,6', '3,7', '0,4', '1,5', '2,6', '3,7'].flatMap((siblings, cpu) => [
    [`devices/system/cpu/cpu${cpu}/topology/thread_siblings_list`, `${siblings}\n`],
    [`devices/system/cpu/cpu${cpu}/topology/physical_package_id`, `${(cpu >> 1) & 1}\n`],
  ]);
  const modules = ['mc0/dimm0', 'mc1/dimm0'].flatMap((module) => [
    [`devices/system/edac/mc/${module}/dimm_mem_type`, 'Registered-DDR4\n'],
    [`devices/system/edac/mc/${module}/size`, '16384\n'],
  ]);
  const root = writeTree(temporaryFolder(), {
    ...Object.fromEntries([...cpus, ...modules]),
    'devices/system/cpu/online': '0-7\n',
    'class/dmi/id/product_uuid': 'u"1\n',
    'etc/machine-id': '',
    'var/lib/dbus/machine-id': 'm1\n',
  });
  const files = { readText: (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'latin1') : undefined) };
  const proc = { read: () => 'b1\n', hostRoot: () => root, memoryInfo: () => new Map([['MemTotal', 1]]) };
  const hardware = new Hardware(files, proc, root);
  const figures = (...names) => {
    const scrape = new Scrape([...expose(machineFamilies(hardware, proc))].join(''));
    return names.map((name) => scrape.get(`machine_${name}`, { machine_id: 'm1', system_uuid: 'u"1', boot_id: 'b1' }));
  };
  assert.deepEqual(figures('cpu_cores', 'cpu_physical_cores', 'cpu_sockets'), [8, 4, 2]);
  assert.deepEqual(figures('dimm_count', 'dimm_capacity_bytes', 'swap_bytes'), [2, 2 ** 35, undefined]);
  writeTree(root, { 'devices/system/cpu/online': '0-1,4\n' });
  assert.deepEqual(figures('cpu_cores', 'cpu_physical_cores', 'cpu_sockets'), [3, 2, 1]);
});
