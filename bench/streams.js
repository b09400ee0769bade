import { decodeResponse, rawStream } from '../test/support/raw-stream.js';
import { eventually, sleep } from '../test/support/wait.js';
import { cpuSeconds, mebibytes, median, percentile, report } from './measure.js';
import { countingClient, withNamedContainer } from './named-container.js';

const totalLost = async (agent) => (await agent.scrape('agent')).sum('cgwatch_events_lost_total');

/** The highest of the offered rates that arrives whole, for three seconds, every time. */
async function highestRate(agent, container, received, rates, rounds) {
  let best = [0];
  await container.run('renames', 100_000, 50_000);
  await sleep(500);
  for (const rate of rates) {
    const achieved = [];
    for (let round = 0; round < rounds; round++) {
      const [lostBefore, before, count] = [await totalLost(agent), received(), 3 * rate];
      const start = performance.now();
      await container.run('renames', count, rate);
      await eventually(
        'the events',
        async () => received() - before >= count || (await totalLost(agent)) > lostBefore,
        10,
      );
      const seconds = (performance.now() - start) / 1000;
      if ((await totalLost(agent)) > lostBefore || seconds > 3.3) return best;
      achieved.push(count / seconds);
    }
    best = achieved;
  }
  return best;
}

export function throughput() {
  return withNamedContainer(async ({ agent, container, keep }) => {
    const client = keep(await countingClient(agent));
    const rates = [150, 220, 300, 400, 600, 1000].map((thousands) => 1000 * thousands);
    report(
      'events to one counting client with no loss',
      await highestRate(agent, container, () => client.events, rates, 3),
      '/s',
    );
    report('size of an event', client.bytes / client.events, 'B');
    report('peak resident memory', mebibytes(agent.pid, 'VmHWM'), 'MiB');
    client.stop();

    const command = keep(agent.command('events', '--output', 'json'));
    let lines = 0;
    command.process.stdout.removeAllListeners('data').on('data', (text) => {
      for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) lines++;
    });
    await sleep(1500);
    report(
      'events through cgwatch events --output json',
      await highestRate(agent, container, () => lines, [50_000, 100_000, 150_000, 220_000], 2),
      '/s',
    );
  });
}

export function clients({ rounds }) {
  return withNamedContainer(async ({ agent, container }) => {
    const cpuWith = async (count, rate) => {
      const connected = await Promise.all(Array.from({ length: count }, () => countingClient(agent)));
      const before = cpuSeconds(agent.pid);
      const [{ seconds }] = (await container.run('renames', 2 * rate, rate)).json;
      await eventually('the events', () => connected.every(({ events }) => events >= 2 * rate));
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
  });
}

export function latency({ rounds }) {
  return withNamedContainer(async ({ agent, container, keep }) => {
    let delays = [];
    keep(await rawStream(agent.socket)).read((bytes) => {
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
    report('kernel to client at 1,000 events/s: median', runs.map(median), 'ms');
    report(
      'kernel to client at 1,000 events/s: p99',
      runs.map((run) => percentile(run, 0.99)),
      'ms',
    );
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
    await eventually('the last events', async () => reader.events + (await totalLost(agent)) >= 3_000_000);
    report('events that the reading client missed', await totalLost(agent));
  });
}
