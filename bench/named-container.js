import { MockRuntime } from '../test/support/cri.js';
import { containerId, POD_SLICE } from '../test/support/fixtures.js';
import { temporaryFolder } from '../test/support/processes.js';
import { rawStream } from '../test/support/raw-stream.js';
import { eventually } from '../test/support/wait.js';
import { inScope } from './measure.js';

export const WINDOW = 16 * 2 ** 20;

/** An agent with default probes and no rate limit, and a container that has all its names. */
export function withNamedContainer(action, flags = []) {
  return inScope(async ({ scope, start, keep }) => {
    const runtime = keep(await new MockRuntime(`${temporaryFolder()}/cri.sock`).start());
    runtime.addPod(containerId(1), 'checkout', 'payments-7d9f8b6c5-x2k4q');
    runtime.addContainer(containerId(2), containerId(1), 'server', 'images.test/shop/payments:2.14.1');
    const container = scope.make(`${POD_SLICE}/cri-containerd-${containerId(2)}.scope`);
    const agent = await start(['--event-rate-limit', '0', '--runtime-socket', runtime.socket, ...flags]);
    await eventually('names', async () => (await agent.metric('cgwatch_unnamed_containers')) === 0);
    await action({ agent, container, keep });
  });
}

/** A client that counts the events in each response without decoding them. */
export async function countingClient(agent) {
  const client = Object.assign(await rawStream(agent.socket, { window: WINDOW }), { events: 0, bytes: 0 });
  client.read((bytes) => {
    client.bytes += bytes.length;
    for (let at = 0; at < bytes.length; ) {
      if (bytes[at++] === 0x0a) client.events++;
      let length = 0;
      for (let shift = 0, more = true; more; shift += 7) {
        more = bytes[at] > 127;
        length |= (bytes[at++] & 127) << shift;
      }
      at += length;
    }
  });
  return client;
}
