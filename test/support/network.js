import fs from 'node:fs';
import { GUEST } from './places.js';
import { run } from './processes.js';
import { eventually } from './wait.js';

/** A network namespace, which a process in the cgroup keeps. It reaches nothing but other such namespaces. */
export class Namespace {
  static async in(cgroup) {
    const { pid, netns } = await cgroup.start('namespace').line();
    return Object.assign(new Namespace(), { cgroup, pid, inode: netns });
  }

  /** Gives a script to `ip` or `nft`. */
  async configure(program, script) {
    const child = this.cgroup.start('within', this.pid, '', program, program === 'ip' ? '-batch' : '-f', '-');
    child.process.stdin.end(`${script}\n`);
    await child.succeeded();
  }

  /** Joins it by a veth to `router`, which has the addresses 10.0.N.1 and fd00:N::1. Its own end in 2. */
  async link(router, number, { isBridged = false } = {}) {
    const addresses = (device, host) =>
      `addr add 10.0.${number}.${host}/24 dev ${device}\naddr add fd00:${number}::${host}/64 dev ${device} nodad`;
    const [port, bridge] = [`veth${number}`, `bridge${number}`];
    await router.configure(
      'ip',
      `link add ${port} up type veth peer name eth0 netns ${this.pid}
       ${isBridged ? `link add ${bridge} up type bridge mcast_snooping 0\nlink set ${port} master ${bridge}` : ''}
       ${addresses(isBridged ? bridge : port, 1)}`,
    );
    await this.configure('ip', `link set eth0 up\n${addresses('eth0', 2)}\nroute add default via 10.0.${number}.1`);
    // The kernel starts a link's queue and its IPv6 a moment later.
    await eventually('the link', () => [this, router].every((end) => end.read('if_inet6').includes('fe80')));
  }

  /** Starts a dnsmasq that knows only what its flags say, and logs each query. */
  async dnsmasq(cgroup, ...flags) {
    const alone = [
      '--no-daemon',
      '--conf-file=/dev/null',
      '--no-resolv',
      '--no-hosts',
      '--log-queries',
      '--log-facility=-',
    ];
    const server = cgroup.start('within', this.pid, '', 'dnsmasq', ...alone, ...flags);
    await eventually('dnsmasq', () => server.stderr.includes('started') || server.hasEnded);
    if (server.hasEnded) throw new Error(server.stderr);
    return server;
  }

  read(file) {
    return fs.readFileSync(`/proc/${this.pid}/net/${file}`, 'latin1');
  }

  /** One of the kernel's counters, named as `nstat` does. */
  counter(name) {
    const lines = (this.read('snmp') + this.read('netstat')).split('\n').map((line) => line.split(' '));
    for (const [index, [group, ...names]] of lines.entries()) {
      const column = names.findIndex((own) => group.slice(0, -1) + own === name);
      if (column >= 0) return Number(lines[index + 1][column + 1]);
    }
    return Number(new RegExp(`^${name}\\s+(\\d+)`, 'm').exec(this.read('snmp6'))[1]);
  }
}

/** One call is quicker than the kernel's one for each. */
export async function loadNetworkModules() {
  if (GUEST) await run(['modprobe', '-a', 'veth', 'bridge', 'nft_chain_nat', 'nft_nat', 'nft_masq']);
}
