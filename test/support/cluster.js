import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { projectFile } from '../harness/paths.js';
import { Agent, CGWATCH, sandbox } from './agent.js';
import { writeTree } from './fixtures.js';
import { Child, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

/** Set it to another build's executable to try the client against that build's agents. */
const SERVER = process.env.AGENT_PROGRAM ? [process.execPath, process.env.AGENT_PROGRAM] : CGWATCH;

/** Prints the exported client's batches and notices as lines of JSON. */
const CONSUMER = `import { ClusterClient, GapReason } from '${projectFile('dist/client/index.js')}';
  const { servers, ...options } = JSON.parse(process.argv[1]);
  const print = (line) => console.log(JSON.stringify(line));
  const client = new ClusterClient({ servers, lookupMs: 100 });
  for await (const { node, events, position } of client.batches({ ...options, onNotice: print })) {
    const told = events.map(({ payload: { value } }) => value.newComm ?? GapReason[value.reason].toLowerCase());
    print({ from: node, told, position });
  }`;

class Follower extends Child {
  /** The new names of renamed threads and the reasons of gaps, from one node or all. */
  told(node) {
    return this.json.flatMap(({ from, told }) => (told && (!node || from === node) ? told : []));
  }

  get position() {
    return this.json.findLast(({ position }) => position).position;
  }

  notices(kind) {
    return this.json.filter((line) => line.kind === kind);
  }

  hears(name) {
    return eventually(name, () => this.told().includes(name) || Promise.reject(new Error(this.stdout + this.stderr)));
  }

  /** Waits until it has had a batch from this many agents. */
  meets(count) {
    return eventually(`${count} agents`, () => JSON.parse(this.position).sources.length >= count);
  }

  notes(kind, count = 1) {
    return eventually(`a notice: ${kind}`, () => this.notices(kind)[count - 1]);
  }
}

/** Agents at 127.0.0.N on one port, and clients in a mount namespace where the name "agents.test" stands for them. */
export async function makeCluster(t) {
  const { scope, keep } = sandbox(t);
  const reserved = net.createServer().listen(0, '127.0.0.1');
  await once(reserved, 'listening');
  t.after(() => reserved.close());
  const { port } = reserved.address();
  const folder = writeTree(temporaryFolder(), {
    hosts: '',
    'host.conf': 'multi on\n',
    // An unknown name must not go on to a DNS server.
    'nsswitch.conf': 'hosts: files\n',
  });
  const mounts = ['hosts', 'nsswitch.conf'].map((name) => `mount --bind ${folder}/${name} /etc/${name}`).join(' && ');
  const inside = ['unshare', '--mount', 'sh', '-c', `${mounts} && exec "$@"`, '-'];
  const env = { RESOLV_HOST_CONF: `${folder}/host.conf` };
  const hostOf = (host) => (typeof host === 'number' ? `127.0.0.${host}` : host);
  const address = (host) => (net.isIPv6(host) ? `[${host}]:${port}` : `${hostOf(host)}:${port}`);
  const name = `agents.test:${port}`;

  return {
    address,
    name,

    /** Overwrites the file in one write, so that a lookup never finds it empty by chance. */
    list(...hosts) {
      const text = hosts.map((host) => `${hostOf(host)} agents.test\n`).join('');
      fs.writeFileSync(`${folder}/hosts`, text.padEnd(512, '\n'), { flag: 'r+' });
    },

    /** Makes an event in the cgroups that agents of this machine watch. */
    emit: (machine, comm) => scope.make(machine).run('rename', comm),
    storm: (machine, count) => scope.make(machine).run('renames', count),

    async agent(machine, hosts, ...args) {
      const listen = hosts.flatMap((host) => ['--grpc-listen', address(host)]);
      const flags = ['--probes', 'process', '--grpc-plaintext', '--node-name', machine, ...listen, ...args];
      return keep(await Agent.start(scope.make(machine), flags, { program: SERVER }));
    },

    /** Passes connections on to an agent. While `frozen` it passes nothing and closes nothing, like a lost network. */
    async relay(host, agent) {
      const sockets = new Set();
      const server = net.createServer((near) => {
        const far = net.connect(agent.socket);
        for (const [from, to] of [
          [near, far],
          [far, near],
        ]) {
          sockets.add(from.on('error', () => {}));
          from.on('data', (bytes) => relay.frozen || to.write(bytes)).on('close', () => relay.frozen || to.destroy());
        }
      });
      await once(server.listen(port, hostOf(host)), 'listening');
      const stop = () => {
        server.close();
        for (const socket of sockets) socket.destroy();
      };
      const relay = keep({ frozen: false, stop });
      return relay;
    },

    follow(options) {
      const all = JSON.stringify({ servers: [name], include: [{ kinds: ['commChange'] }], ...options });
      return keep(new Follower([...inside, process.execPath, '--input-type=module', '-e', CONSUMER, all], { env }));
    },

    command: (...args) => keep(new Child([...inside, ...CGWATCH, ...args, '--server', name], { env })),
  };
}
