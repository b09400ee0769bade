import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { parseAddress } from '../../dist/common/address.js';
import { projectFile } from '../harness/paths.js';
import { Agent, CGWATCH, sandbox } from './agent.js';
import { writeTree } from './fixtures.js';
import { ModelAgent } from './model-agent.js';
import { Child, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

/** Set it to another build's executable to try the client against that build's agents. */
export const OTHER_BUILD = process.env.AGENT_PROGRAM;

/** Prints the exported client's batches and notices as lines of JSON. */
const CONSUMER = `import { ClusterClient, GapReason } from '${projectFile('dist/client/index.js')}';
  const { servers, pauseMs = 0, ...options } = JSON.parse(process.argv[1]);
  const print = (line) => console.log(JSON.stringify(line));
  const client = new ClusterClient({ servers, lookupMs: 100 });
  for (const name of ['since', 'until']) options[name] &&= new Date(options[name]);
  for await (const { node, events, position } of client.batches({ ...options, onNotice: print })) {
    const told = events.map(({ payload: { value } }) => value.newComm ?? GapReason[value.reason].toLowerCase());
    print({ from: node, told, position });
    await new Promise((resolve) => setTimeout(resolve, pauseMs));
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

/** Real agents, each of which watches a cgroup that stands for its machine. */
function realMachines({ scope, keep }) {
  return {
    emit: (machine, comm) => scope.make(machine).run('rename', comm),
    storm: (machine, count) => scope.make(machine).run('renames', count),
    async start(machine, addresses, { node, replaySize }) {
      const flags = ['--probes', 'process', '--event-rate-limit', '0', '--grpc-plaintext', '--node-name', node];
      flags.push('--replay-size', replaySize, ...addresses.flatMap((address) => ['--grpc-listen', address]));
      const program = OTHER_BUILD ? [process.execPath, OTHER_BUILD] : CGWATCH;
      return keep(await Agent.start(scope.make(machine), flags, { program }));
    },
  };
}

/** The same with no kernel below, so that a start costs nothing and a clock can be wrong. */
function modelMachines({ keep }) {
  const agents = [];
  const emit = (machine, comm) => {
    for (const agent of agents) if (agent.scope === `/${machine}`) agent.emit(comm);
  };
  return {
    emit,
    storm(machine, count) {
      for (let index = 0; index < count; index++) emit(machine, 'storm');
    },
    async start(machine, addresses, options) {
      const agent = keep(new ModelAgent({ scope: `/${machine}`, ...options }));
      agents.push(agent);
      return agent.listen(addresses.map(parseAddress));
    },
  };
}

/** Agents at 127.0.0.N on one port, and clients in a mount namespace where the name "agents.test" stands for them. */
export async function makeCluster(t, { real = false } = {}) {
  const box = sandbox(t);
  const { keep } = box;
  const { start, emit, storm } = (real || OTHER_BUILD ? realMachines : modelMachines)(box);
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

    /** Makes an event that every agent of this machine sees. */
    emit,
    storm,
    agent: (machine, hosts, options) =>
      start(machine, hosts.map(address), { node: machine, replaySize: 2 ** 24, ...options }),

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
