import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { EXHAUSTIVE } from '../support/places.js';
import { cached, DAEMONSET_INPUTS, harnessFile, ROOT } from './paths.js';

/** The longest to test comes first. */
export const GUESTS = {
  '5.10': { suite: 'bullseye', layout: 'v2' },
  '6.1-v1': { suite: 'bookworm', layout: 'v1' },
  6.1: { suite: 'bookworm', layout: 'v2' },
  newest: { suite: 'trixie-backports', layout: 'v2' },
  rt: { suite: 'trixie', flavour: 'rt-amd64', layout: 'v2' },
  6.12: { suite: 'trixie', layout: 'v2' },
};

const MODULES = ['virtio_pci', 'virtio_blk', '9pnet_virtio', '9p', 'overlay', 'crc32c', 'ext4'];
const NOT_FOR_GUESTS = [
  '.git',
  path.basename(DAEMONSET_INPUTS),
  '.bin',
  '@biomejs',
  '@esbuild',
  '@typescript',
  'typescript',
  'esbuild',
  'buf',
  'buf-*',
  '*.map',
  '*.d.ts',
];
/** Only a hang should reach this. */
const TIME_LIMIT_MS = (EXHAUSTIVE ? 90 : 40) * 60_000;

const quote = (word) => `'${word.replaceAll("'", "'\\''")}'`;

/** Fetches the guest's kernel unless it is cached, and returns its folder. */
export function guestKernel(name) {
  const { suite, flavour = 'amd64' } = GUESTS[name];
  return cached(`kernel-${suite}-${flavour}`, (folder) => {
    execFileSync(harnessFile('guest-kernel.sh'), [suite, flavour, folder], { stdio: 'inherit' });
  });
}

function writeInitrd(work, kernel, release) {
  const root = path.join(work, 'initrd.d');
  for (const folder of ['bin', 'modules']) fs.mkdirSync(path.join(root, folder), { recursive: true });
  fs.copyFileSync('/bin/busybox', path.join(root, 'bin/busybox'));
  fs.copyFileSync(harnessFile('guest-init.sh'), path.join(root, 'init'));
  const plan = execFileSync('/sbin/modprobe', ['-d', kernel, '-S', release, '--show-depends', '-a', ...MODULES]);
  const modules = new Set(String(plan).match(/(?<=^insmod )\S+/gm));
  for (const [order, module] of [...modules].entries()) {
    const content = execFileSync('xz', ['-dcf', module], { maxBuffer: 2 ** 26 });
    fs.writeFileSync(path.join(root, 'modules', String(100 + order)), content);
  }
  execFileSync('sh', ['-c', 'find . | cpio --quiet -o -H newc > ../initrd'], { cwd: root });
}

/** Node and the project go on a disk of their own, because loading modules over 9p takes many times as long. */
function writeProjectDisk(work) {
  const staging = path.join(work, 'project.d');
  fs.mkdirSync(path.join(staging, 'project'), { recursive: true });
  fs.copyFileSync(process.execPath, path.join(staging, 'node'));
  const excluded = NOT_FOR_GUESTS.map((name) => `--exclude=${quote(name)}`).join(' ');
  execFileSync('sh', ['-c', `tar -ch ${excluded} . | tar -x -C ${quote(staging)}/project`], { cwd: ROOT });
  execFileSync(
    '/sbin/mkfs.ext4',
    ['-q', '-O', '^has_journal,^metadata_csum', '-d', staging, path.join(work, 'project'), '1G'],
    { stdio: 'ignore' },
  );
  fs.rmSync(staging, { recursive: true });
}

function accelerator(hasOwnClock) {
  const hasVirtualisation = /\b(vmx|svm)\b/.test(fs.readFileSync('/proc/cpuinfo', 'latin1'));
  // One thread: with two, guests sometimes die, and two guests at once need a core each.
  // An old CPU, because QEMU interprets most vector instructions.
  const emulated = ['-accel', 'tcg,thread=single,tb-size=1024', '-cpu', 'Nehalem'];
  if (hasOwnClock) emulated.push('-icount', 'shift=1');
  return hasVirtualisation && fs.existsSync('/dev/kvm') ? ['-accel', 'kvm', '-cpu', 'host'] : emulated;
}

/** Each instruction is a nanosecond of the guest's time, whatever else this machine is doing. */
const COUNTING = ['-accel', 'tcg,tb-size=1024', '-cpu', 'Nehalem', '-icount', 'shift=0,sleep=off', '-smp', '1'];

/**
 * Runs a command as root in a fresh guest, in a copy of the project, and resolves to its exit status.
 * The guest has an empty disk (/dev/vda) with one unreadable sector at 255 MiB, and no network. Each line the command prints goes to `onLine`.
 * With `isInit` the command is the guest's first process, and has no time limit. `devices` are further options for QEMU.
 * `signal` cuts the power. With `hasOwnClock`, time in a busy emulated guest passes by the instructions that it runs.
 * With `countsInstructions` it has one CPU and no other time.
 */
export async function runInGuest(
  name,
  command,
  onLine,
  { isInit = false, hasOwnClock = false, countsInstructions = false, devices = [], signal } = {},
) {
  const kernel = guestKernel(name);
  const [release] = fs.readdirSync(path.join(kernel, 'lib/modules'));
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'cgwatch-guest-'));
  const file = (part) => path.join(work, part);
  try {
    writeInitrd(work, kernel, release);
    writeProjectDisk(work);
    fs.writeFileSync(file('disk'), '');
    fs.truncateSync(file('disk'), 256 * 2 ** 20);
    fs.writeFileSync(file('faults'), `[inject-error]\nevent = "read_aio"\nerrno = "5"\nsector = "${255 * 2048}"\n`);
    const job = [
      `export PATH=/run/fast:${quote(process.env.PATH)}:/usr/sbin:/sbin HOME=${quote(os.homedir())} TMPDIR=/run/tmp`,
      `export GUEST=${name} GUEST_KERNEL=${quote(kernel)} HOST_PROJECT=${quote(ROOT)} EXHAUSTIVE=${EXHAUSTIVE}`,
      `mkdir -p /lib/modules && ln -s ${quote(kernel)}/lib/modules/${release} /lib/modules/`,
      'ulimit -n 65536',
      'cd /run/fast/project',
      ...(isInit ? [`exec ${command.map(quote).join(' ')}`] : []),
      // Should the command leave a process that keeps the pipe open, the timer ends the guest.
      `{ ${command.map(quote).join(' ')}; echo $? >/run/shared/status; (sleep 3; busybox poweroff -f) &>/dev/null & } 2>&1 </dev/null | cat`,
      'busybox poweroff -f',
    ];
    fs.writeFileSync(file('job'), job.join('\n'));
    const options = [
      countsInstructions ? COUNTING : [...accelerator(hasOwnClock), '-smp', '2'],
      ['-m', '4G', '-nodefaults', '-display', 'none', '-serial', 'stdio', '-no-reboot'],
      ['-kernel', path.join(kernel, 'image'), '-initrd', file('initrd')],
      [
        '-append',
        `console=ttyS0 loglevel=1 panic=-1 mitigations=off init_on_alloc=0 norandmaps layout=${GUESTS[name].layout}`,
      ],
      ['-drive', `file=blkdebug:${file('faults')}:${file('disk')},format=raw,if=virtio,cache=unsafe`],
      ['-drive', `file=${file('project')},format=raw,if=virtio,cache=unsafe`],
      ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
      ['-virtfs', `local,path=${work},mount_tag=shared,security_model=none`],
      devices,
    ];
    const stdio = ['ignore', 'pipe', 'inherit'];
    const qemu = spawn('qemu-system-x86_64', options.flat(), { stdio, timeout: isInit ? 0 : TIME_LIMIT_MS });
    signal?.addEventListener('abort', () => qemu.kill('SIGKILL'));
    let rest = '';
    qemu.stdout.setEncoding('utf8').on('data', (text) => {
      const lines = (rest + text).split(/\r*\n/);
      rest = lines.pop();
      for (const line of lines) onLine(line);
    });
    await once(qemu, 'close');
    if (fs.existsSync(file('status'))) return Number(fs.readFileSync(file('status'), 'utf8'));
    onLine(`guest ${name} stopped before its command ended`);
    return 125;
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}
