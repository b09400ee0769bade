// An everyday Kubernetes node. The chart's requests are set from this.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { MockRuntime } from '../test/support/cri.js';
import { POD_SLICE } from '../test/support/fixtures.js';
import { temporaryFolder } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, kernelMebibytes, mebibytes, report } from './measure.js';
import { countingClient } from './named-container.js';
import { countSeries, INTERVAL_MS, timedScrape } from './scraper.js';

const [PODS, BUSY_PODS] = [110, 10];
/** Requests a second. */
const [BUSY, QUIET] = [10, 0.2];

const idOf = (name) => createHash('sha256').update(name).digest('hex');

/** A sandbox with a network of its own, and a container that serves requests there; see service.c. */
async function startPod({ scope, keep }, runtime, number) {
  const [sandbox, container, random] = ['sandbox', 'container', 'pod'].map((part) => idOf(`${part}${number}`));
  const uid = random.replace(/(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
  const app = `app${number % 25}`;
  runtime.addPod(sandbox, `team${number % 6}`, `${app}-7d9f8b6c5-${random.slice(-5)}`, {}, uid);
  runtime.addContainer(container, sandbox, 'server', `images.test/shop/${app}:2.14.1`);
  const pod = scope.make(POD_SLICE.replace(/pod[\w]+\.slice$/, `pod${uid.replaceAll('-', '_')}.slice`));
  const pause = keep(pod.make(`cri-containerd-${sandbox}.scope`).start('namespace'));
  await eventually('a sandbox', () => pause.lines.length > 0);
  const server = pod.make(`cri-containerd-${container}.scope`);
  if (number % 2 === 0 && server.has('memory.stat')) {
    server.limitMemory(256 * 2 ** 20);
    server.limitCpu(50_000);
  }
  return keep(server.start('service', pause.pid, number < BUSY_PODS ? BUSY : QUIET, number / PODS));
}

/** Default flags and the journal, with one client of all events and a scraper of all groups. */
export function node({ rounds }) {
  return inScope(async (box) => {
    const runtime = box.keep(await new MockRuntime(`${temporaryFolder()}/cri.sock`).start());
    const services = [];
    for (let number = 0; number < PODS; number++) services.push(await startPod(box, runtime, number));
    const agent = await box.start(['--runtime-socket', runtime.socket, '--journal-dir', temporaryFolder()]);
    const client = box.keep(await countingClient(agent));
    await eventually('names', async () => (await agent.metric('cgwatch_unnamed_containers')) === 0);

    const turns = [];
    for (let round = 0; round <= rounds; round++) {
      const [cpu, events, start] = [cpuSeconds(agent.pid), client.events, performance.now()];
      const [scrape] = await Promise.all([timedScrape(`${agent.url}/metrics`), sleep(INTERVAL_MS)]);
      const seconds = (performance.now() - start) / 1000;
      const millicores = (1000 * (cpuSeconds(agent.pid) - cpu)) / seconds;
      turns.push({ ...scrape, millicores, rate: (client.events - events) / seconds });
    }
    assert.equal(services.find(({ hasEnded }) => hasEnded)?.stderr, undefined);
    const each = (figure) => turns.slice(1).map((turn) => turn[figure]);
    const [peak, kernel] = [mebibytes(agent.pid, 'VmHWM'), kernelMebibytes(agent.pid)];
    report('events to the client', each('rate'), '/s');
    report('events lost', (await agent.scrape('agent')).sum('cgwatch_events_lost_total'));
    report('series', countSeries(turns.at(-1).body));
    report('response', turns.at(-1).body.length / 1024, 'KiB');
    report('scrape time', each('milliseconds'), 'ms');
    report('CPU in the first interval', turns[0].millicores, 'mCPU');
    report('CPU after it', each('millicores'), 'mCPU');
    report('peak resident memory', peak, 'MiB');
    report('with BPF maps and held files', peak + kernel, 'MiB');
  });
}
