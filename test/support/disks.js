// Block devices for tests in a guest, which has no udev.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

export const MIB = 2 ** 20;
const env = { ...process.env, DM_DISABLE_UDEV: '1', MDADM_NO_UDEV: '1' };
export const tool = (program, ...args) =>
  execFileSync(program, args.map(String), { env, stdio: 'pipe' }).toString().trim();

/** A block device, by its name in the kernel. */
export class Disk {
  constructor(name) {
    this.name = name;
    this.path = `/dev/${name}`;
    this.number = this.read('dev');
  }

  read(file) {
    return fs.readFileSync(`/sys/class/block/${this.name}/${file}`, 'latin1').trim();
  }

  write(file, value) {
    fs.writeFileSync(`/sys/class/block/${this.name}/${file}`, String(value));
  }

  /** The kernel's own counts of completed requests. */
  get stat() {
    const fields = this.read('stat').split(/ +/).map(Number);
    const from = (index) => ({ requests: fields[index], merges: fields[index + 1], bytes: 512 * fields[index + 2] });
    return { read: from(0), write: from(4), discard: from(11) };
  }
}

let made = 0;

/** Makes devices, and `close` takes them down again, the newest first. */
export class Rack {
  disks = [];
  #undo = new Map();
  #folder = temporaryFolder();

  /** Over a new file of 64 MiB in memory, unless it is given a file. */
  loop(file = this.#file(), ...options) {
    const disk = new Disk(path.basename(tool('losetup', '--find', '--show', '--partscan', ...options, file)));
    return this.#keep(disk, () => tool('losetup', '--detach', disk.path));
  }

  /** Partitions are of 24 MiB. */
  partition(disk, number) {
    tool('addpart', disk.path, number, 2048 + (number - 1) * 49152, 49152);
    return new Disk(`${disk.name}p${number}`);
  }

  /** A device-mapper device of 16 MiB with one target. */
  map(target, { name = `volume${made++}`, options = [] } = {}) {
    tool('dmsetup', 'create', name, ...options, '--table', `0 32768 ${target}`);
    const disk = new Disk(`dm-${tool('dmsetup', 'info', '-c', '--noheadings', '-o', 'minor', name)}`);
    return this.#keep(disk, () => tool('dmsetup', 'remove', '--retry', disk.read('dm/name')));
  }

  reload(disk, target) {
    tool('dmsetup', 'reload', disk.read('dm/name'), '--table', `0 32768 ${target}`);
    tool('dmsetup', 'resume', disk.read('dm/name'));
  }

  multipath(paths) {
    const list = paths.map((disk) => `${disk.path} 1`).join(' ');
    return this.map(`multipath 0 0 1 1 round-robin 0 ${paths.length} 1 ${list}`);
  }

  /** With no metadata on the members, so that it does no I/O of its own. */
  raid(level, members) {
    const name = `md${made++}`;
    const kind = level <= 1 ? ['--build'] : ['--create', '--run'];
    const options = ['--assume-clean', `--level=${level}`, `--raid-devices=${members.length}`];
    tool('mdadm', kind[0], `/dev/${name}`, ...kind.slice(1), ...options, ...members.map((disk) => disk.path));
    // The first to open it reads its partition table.
    fs.closeSync(fs.openSync(`/dev/${name}`));
    return this.#keep(new Disk(name), () => tool('mdadm', '--stop', `/dev/${name}`));
  }

  /** A SCSI disk in memory, which can discard and write zeroes. */
  async scsi(...options) {
    tool('modprobe', 'sd_mod');
    const disk = await this.#appearing(/^sd/, () =>
      tool('modprobe', 'scsi_debug', 'dev_size_mb=16', 'delay=0', 'lbpu=1', 'lbpws=1', ...options),
    );
    return this.#keep(disk, () => eventually('scsi_debug to unload', () => tool('rmmod', 'scsi_debug') === ''));
  }

  /** A namespace with two paths, served by this kernel over the loopback. */
  async nvme() {
    tool('modprobe', '-a', 'nvmet-tcp', 'nvme-tcp');
    const config = `${this.#folder}/config`;
    fs.mkdirSync(config);
    tool('mount', '-t', 'configfs', 'configfs', config);
    const [subsystem, port] = [`${config}/nvmet/subsystems/test`, `${config}/nvmet/ports/1`];
    for (const [folder, settings] of [
      [subsystem, { attr_allow_any_host: 1 }],
      [`${subsystem}/namespaces/1`, { device_path: this.loop().path, enable: 1 }],
      [port, { addr_trtype: 'tcp', addr_adrfam: 'ipv4', addr_traddr: '127.0.0.1', addr_trsvcid: 4420 }],
    ]) {
      fs.mkdirSync(folder);
      for (const [file, value] of Object.entries(settings)) fs.writeFileSync(`${folder}/${file}`, String(value));
    }
    fs.symlinkSync(subsystem, `${port}/subsystems/test`);
    const disk = await this.#appearing(/^nvme\d+n\d+$/, () => {
      const address = 'transport=tcp,traddr=127.0.0.1,trsvcid=4420,nqn=test,duplicate_connect';
      for (let count = 0; count < 2; count++) fs.writeFileSync('/dev/nvme-fabrics', address);
    });
    return this.#keep(disk, () => {
      for (const name of fs.readdirSync('/sys/class/nvme'))
        fs.writeFileSync(`/sys/class/nvme/${name}/delete_controller`, '1');
      fs.unlinkSync(`${port}/subsystems/test`);
      for (const folder of [port, `${subsystem}/namespaces/1`, subsystem]) fs.rmdirSync(folder);
      tool('umount', config);
    });
  }

  zram() {
    tool('modprobe', 'zram');
    const disk = new Disk('zram0');
    disk.write('disksize', 16 * MIB);
    return this.#keep(disk, () => disk.write('reset', 1));
  }

  /** Makes a file system on the disk, and returns where it is mounted. */
  mount(disk) {
    const folder = `${this.#folder}/with space ${made++}`;
    fs.mkdirSync(folder);
    tool('mkfs.ext4', '-q', '-O', '^has_journal', disk.path);
    tool('mount', disk.path, folder);
    this.#undo.set(folder, () => eventually('the unmount', () => tool('umount', folder) === ''));
    return folder;
  }

  async remove(thing) {
    await this.#undo.get(thing)();
    this.#undo.delete(thing);
    this.disks = this.disks.filter((disk) => disk !== thing);
  }

  async close() {
    for (const thing of [...this.#undo.keys()].reverse()) await this.remove(thing);
  }

  async #appearing(pattern, make) {
    make();
    const name = await eventually('the disk', () =>
      fs.readdirSync('/sys/block').find((entry) => pattern.test(entry) && fs.existsSync(`/dev/${entry}`)),
    );
    // Opening it waits for the kernel's own reads of the partition table.
    await eventually('the disk to open', () => fs.closeSync(fs.openSync(`/dev/${name}`)) ?? true);
    return new Disk(name);
  }

  #file() {
    const file = `${this.#folder}/${made++}`;
    fs.writeFileSync(file, '');
    fs.truncateSync(file, 64 * MIB);
    return file;
  }

  #keep(disk, undo) {
    this.disks.push(disk);
    this.#undo.set(disk, undo);
    return disk;
  }
}
