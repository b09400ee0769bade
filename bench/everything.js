// A workload for guests that touches disks, file systems, sockets, the scheduler and the OOM killer.
import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import { WORKLOAD } from '../test/harness/paths.js';
import { Cgroup } from '../test/support/cgroups.js';
import { Child, temporaryFolder } from '../test/support/processes.js';

/** ebpf_exporter's examples look for these. A guest has neither, so this process serves them. */
const WATCHED_SOCKETS = ['/run/dbus/system_bus_socket', '/var/run/docker.sock'];

const SET_UP = `
mkdir -p /run/dbus
modprobe -a xfs ceph loop
ip link set lo mtu 1500
truncate -s 320M "$1/image" && mkfs.xfs -q "$1/image" && mkdir "$1/xfs" && mount -o loop "$1/image" "$1/xfs"`;

const STEPS = `
"$2" connections 50
"$2" retransmits
"$2" direct /dev/vda 30 20
"$2" forks 100
"$2" syscalls 1000
"$2" bpf everything
for folder in /run/fast "$1/xfs"; do dd if=/dev/zero of="$folder/file" bs=4k count=25 conv=fsync && cat "$folder/file"; done
for address in 127.0.0.1 ::1; do busybox ping -c 1 -s 5000 $address; done
cat /sys/bus/pci/devices/*/config /sys/fs/cgroup/system.slice/{cpu,memory}.stat
for cpu in 0 1 0 1; do taskset -pc $cpu $$; done
/usr/bin/python3 -S -c 'import errno, stat'
echo 2 >/proc/sys/vm/drop_caches`;

async function useSockets(path) {
  const server = net.createServer((socket) => socket.end()).listen(path);
  for (let count = 0; count < 10; count++) await once(net.connect(path).resume(), 'close');
  server.close();
  // It has room for only a few, and reads none until this process returns to its loop.
  const full = dgram.createSocket({ type: 'udp4', recvBufferSize: 1 });
  await once(full.bind(5300, '127.0.0.1'), 'listening');
  await Promise.all(
    Array.from({ length: 20 }, () => new Promise((sent) => full.send('x'.repeat(1000), 5300, '127.0.0.1', sent))),
  );
  await once(full.close(), 'close');
}

/** Returns what runs it. A step that fails, as for want of mkfs.xfs, only leaves some probe without events. */
export async function prepareEverything() {
  const folder = temporaryFolder();
  process.env.PATH = `/usr/bin:${process.env.PATH}`;
  const { stderr } = await new Child(['bash', '-c', SET_UP, '-', folder]).ended;
  process.stdout.write(stderr);
  const [plain, throttled, small] = ['plain', 'throttled', 'small'].map((name) =>
    new Cgroup('').make(`system.slice/${name}.service`),
  );
  throttled.limitCpu(20_000);
  small.limitMemory(2 ** 24);
  return async () => {
    await plain.start('exec', 'bash', '-c', `{ ${STEPS}\n} >/dev/null`, '-', folder, WORKLOAD).ended;
    for (const path of WATCHED_SOCKETS) await useSockets(path);
    await throttled.run('use', 200, 1);
    await small.start('hog').ended;
  };
}
