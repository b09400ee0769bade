import { spawn } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { CGWATCH } from '../test/support/agent.js';
import { Child, temporaryFolder } from '../test/support/processes.js';
import { decodeResponse, encodeRequest, rawStream } from '../test/support/raw-stream.js';
import { sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, mebibytes, median, percentile, report } from './measure.js';
import { countingClient, flood, namedContainer, settled, withNamedContainer } from './named-container.js';

const totalLost = async (agent) => (await agent.scrape('agent')).sum('cgwatch_events_lost_total');

/** Counts the lines that the command writes into a socket. Like `wc`, it reads into one buffer, so it makes no garbage. */
async function jsonClient(agent) {
  const client = { events: 0, bytes: 0 };
  const count = (size, buffer) => {
    const bytes = buffer.subarray(0, size);
    client.bytes += size;
    for (let at = bytes.indexOf(10); at >= 0; at = bytes.indexOf(10, at + 1)) client.events++;
  };
  const server = net.createServer().listen(`${temporaryFolder()}/output.sock`);
  net.connect({ path: server.address(), onread: { buffer: Buffer.alloc(65_536), callback: count } });
  const [output] = await once(server, 'connection');
  const args = [...CGWATCH.slice(1), 'events', '--server', agent.server, '--output', 'json'];
  const command = spawn(CGWATCH[0], args, { stdio: ['ignore', output, 'inherit'] });
  output.destroy();
  server.close();
  return Object.assign(client, { stop: () => command.kill() });
}

export function throughput({ rounds }) {
  return withNamedContainer(async ({ agent, container }) => {
    const clients = {
      compact: () => countingClient(agent, { compact: true }),
      whole: () => countingClient(agent),
      'cgwatch events --output json': () => jsonClient(agent),
    };
    const turns = [];
    for (let round = -1; round < rounds; round++) {
      const turn = {};
      for (const [name, connect] of Object.entries(clients)) {
        const client = await connect();
        turn[name] = await flood(agent, container, client, 1500);
        client.stop();
      }
      if (round >= 0) turns.push(turn);
    }
    for (const name of Object.keys(clients)) {
      const each = (figure) => turns.map((turn) => turn[name][figure]);
      report(`${name}: events that arrive in a flood`, each('rate'), '/s');
      report(`${name}: for a second of the agent's CPU (target: 1,000,000)`, each('perCpuSecond'));
      report(`${name}: reported lost`, each('lostPercent'), '%');
      report(`${name}: size of one`, each('size'), 'B');
    }
    const shares = turns.map((turn) => turn['cgwatch events --output json'].rate / turn.compact.rate);
    report("the command's rate against the compact client's (target: 0.5 or more)", shares, 'x');
    report('peak resident memory', mebibytes(agent.pid, 'VmHWM'), 'MiB');
  });
}

/**
 * What an everyday rate costs, beside a Node process that does nothing but wake each millisecond. V8 takes minutes to
 * compile what runs only once for each batch, so it goes minute by minute, with an agent for each form of events.
 */
export function everyday({ rounds }) {
  return inScope(async (box) => {
    const bare = box.keep(new Child([process.execPath, '-e', 'setInterval(() => {}, 1)']));
    const sides = [];
    for (const [form, compact] of Object.entries({ compact: true, whole: false })) {
      const { agent, container } = await namedContainer(box, box.scope.make(form));
      box.keep(container.start('renames', 1e9, 1000));
      sides.push({ form, compact, agent, client: box.keep(await countingClient(agent, { compact })) });
    }
    const measure = async (when, seconds) => {
      const read = () => [bare, ...sides.map(({ agent }) => agent)].map(({ pid }) => cpuSeconds(pid));
      const [before, start, counts] = [read(), performance.now(), sides.map(({ client }) => client.events)];
      await sleep(1000 * seconds);
      const [ofBare, ...ofAgents] = read().map((cpu, at) => (1e5 * (cpu - before[at])) / (performance.now() - start));
      for (const [at, { form, client }] of sides.entries()) {
        const details = `${ofAgents[at].toFixed(2)}% of a core, ${Math.round((client.events - counts[at]) / seconds)}/s`;
        report(`${form}, ${when}: CPU against the bare process`, ofAgents[at] / ofBare, `x         (${details})`);
      }
    };
    for (let minute = 1; minute <= rounds; minute++) await measure(`minute ${minute}`, 60);
    await measure(`minute ${rounds + 1} (target: under 0.5)`, 60);
    for (const side of sides) {
      side.client.stop();
      side.client = box.keep(await countingClient(side.agent, { compact: side.compact, lowLatency: true }));
    }
    await sleep(5000);
    await measure('with low latency', 10);
  });
}

export function clients({ rounds }) {
  return withNamedContainer(async ({ agent, container }) => {
    const cpuWith = async (count, rate) => {
      const connected = await Promise.all(Array.from({ length: count }, () => countingClient(agent)));
      const before = cpuSeconds(agent.pid);
      const [{ seconds }] = (await container.run('renames', 2 * rate, rate)).json;
      await settled(() => connected.reduce((total, { events }) => total + events, 0));
      const cpu = (100 * (cpuSeconds(agent.pid) - before)) / seconds;
      for (const client of connected) client.stop();
      return cpu;
    };
    await cpuWith(10, 20_000);
    for (const rate of [1000, 10_000, 50_000]) {
      const pairs = [];
      for (let round = 0; round < Math.min(rounds, 3); round++)
        pairs.push([await cpuWith(1, rate), await cpuWith(10, rate)]);
      report(
        `${rate} events/s: CPU with 1 client`,
        pairs.map(([one]) => one),
        '% of core',
      );
      report(
        `${rate} events/s: CPU with 10 clients against 1`,
        pairs.map(([one, ten]) => ten / one),
        'x',
      );
    }
    report('events reported lost', await totalLost(agent));
  });
}

export function latency({ rounds }) {
  return withNamedContainer(async ({ agent, container }) => {
    for (const [name, lowLatency] of Object.entries({ 'by default': false, 'with low latency': true })) {
      let delays = [];
      const stream = await rawStream(agent.socket, { request: encodeRequest({ lowLatency }) });
      stream.read((bytes) => {
        const now = performance.timeOrigin + performance.now();
        for (const { time } of decodeResponse(bytes).events)
          delays.push(now - Number(time.seconds) * 1000 - time.nanos / 1e6);
      });
      const runs = [];
      for (let round = -1; round < rounds; round++) {
        delays = [];
        await container.run('renames', 2000, 1000);
        await sleep(100);
        if (round >= 0) runs.push(delays);
      }
      stream.stop();
      const slowest = runs.map((run) => percentile(run, 0.99));
      report(`kernel to client at 1,000 events/s, ${name}: median`, runs.map(median), 'ms');
      report(`kernel to client at 1,000 events/s, ${name}: p99`, slowest, 'ms');
    }
  });
}

export function stuckClient() {
  return withNamedContainer(async ({ agent, container, keep }) => {
    const reader = keep(await countingClient(agent));
    const residentAfterLoad = async () => {
      const samples = [];
      for (let round = 0; round < 5; round++) {
        await container.run('renames', 200_000, 200_000);
        samples.push(mebibytes(agent.pid, 'VmRSS'));
      }
      return median(samples);
    };
    await residentAfterLoad();
    const without = await residentAfterLoad();
    keep(await rawStream(agent.socket));
    report(
      'resident memory after 1,000,000 events, with a stuck client against none',
      (await residentAfterLoad()) / without,
      'x',
    );
    await settled(() => reader.events);
    report('events that the reading client missed', await totalLost(agent));
  });
}
