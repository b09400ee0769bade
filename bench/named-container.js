import { Agent } from '../test/support/agent.js';
import { MockRuntime } from '../test/support/cri.js';
import { containerId, POD_SLICE } from '../test/support/fixtures.js';
import { temporaryFolder } from '../test/support/processes.js';
import { encodeRequest, rawStream } from '../test/support/raw-stream.js';
import { eventually, sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope } from './measure.js';

export const WINDOW = 16 * 2 ** 20;

/** An agent with default probes and no rate limit, and a container that has all its names. */
export async function namedContainer({ keep }, scope, flags = []) {
  const runtime = keep(await new MockRuntime(`${temporaryFolder()}/cri.sock`).start());
  runtime.addPod(containerId(1), 'checkout', 'payments-7d9f8b6c5-x2k4q');
  runtime.addContainer(containerId(2), containerId(1), 'server', 'images.test/shop/payments:2.14.1');
  const container = scope.make(`${POD_SLICE}/cri-containerd-${containerId(2)}.scope`);
  const agent = keep(
    await Agent.start(scope, ['--event-rate-limit', '0', '--runtime-socket', runtime.socket, ...flags]),
  );
  await eventually('names', async () => (await agent.metric('cgwatch_unnamed_containers')) === 0);
  return { agent, container, keep };
}

export function withNamedContainer(action, flags) {
  return inScope(async (box) => action(await namedContainer(box, box.scope, flags)));
}

/** A client that counts the events as their bytes come, without decoding or keeping them. */
export async function countingClient(agent, fields = {}) {
  const stream = await rawStream(agent.socket, { window: WINDOW, request: encodeRequest(fields) });
  const client = Object.assign(stream, { events: 0, bytes: 0 });
  // Every field of a response has a tag of one byte and a length. Each message has five bytes before it, the first 0.
  let [skip, length, shift] = [0, 0, -1];
  stream.call.on('data', (bytes) => {
    client.bytes += bytes.length;
    let at = skip;
    while (at < bytes.length) {
      const byte = bytes[at++];
      if (shift >= 0) {
        length |= (byte & 127) << shift;
        shift = byte > 127 ? shift + 7 : -1;
        if (shift < 0) at += length;
      } else if (byte === 0) at += 4;
      else {
        if (byte === 0x0a) client.events++;
        length = shift = 0;
      }
    }
    skip = at - bytes.length;
  });
  return client;
}

/** Waits until a count has stopped growing. What was lost never comes, so no benchmark waits for a number. */
export async function settled(count) {
  for (let last; last !== count(); await sleep(200)) last = count();
}

/** One thread makes events as fast as it can. Measures what reaches a client, from a moment after the first. */
export async function flood(agent, container, client, ms) {
  const read = async () => {
    const lost = (await agent.scrape('agent')).sum('cgwatch_events_lost_total');
    return { lost, events: client.events, bytes: client.bytes, cpu: cpuSeconds(agent.pid), ms: performance.now() };
  };
  const first = client.events;
  const load = container.start('renames', 1e12);
  await eventually('an event', () => client.events > first);
  await sleep(ms / 2);
  const before = await read();
  await sleep(ms);
  const after = await read();
  await load.stop();
  await settled(() => client.events);
  const [events, lost, bytes, cpu, elapsed] = ['events', 'lost', 'bytes', 'cpu', 'ms'].map(
    (key) => after[key] - before[key],
  );
  const lostPercent = (100 * lost) / (events + lost);
  return { rate: (1000 * events) / elapsed, perCpuSecond: events / cpu, lostPercent, size: bytes / events };
}
