import { Agent, httpGet } from '../test/support/agent.js';
import { launchBrowser, openTab } from '../test/support/browser.js';
import { Pods } from '../test/support/pods.js';
import { eventually, sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, mebibytes, percentile, report } from './measure.js';

const CONTAINERS = 1000;

/** Two containers to a pod, each with a limit and a sleeping process. */
async function populate(scope, pods) {
  const cgroups = Array.from({ length: CONTAINERS }, (_, index) =>
    pods.add(`team-${(index >> 1) % 20}`, `service-${index >> 1}-6d8f7b5c9d-x2k4p`, index % 2 ? 'proxy' : 'app'),
  );
  for (const cgroup of cgroups) if (cgroup.has('memory.stat')) cgroup.limitMemory(2 ** 26);
  const sleepers = scope.make('starter').start('sleepers', ...scope.folders);
  sleepers.process.stdin.write(`${cgroups.map(({ path }) => path.slice(scope.path.length)).join('\n')}\n\n`);
  await sleepers.line();
}

async function percentOfCore({ pid }, ms) {
  const [cpu, start] = [cpuSeconds(pid), performance.now()];
  await sleep(ms);
  return (100_000 * (cpuSeconds(pid) - cpu)) / (performance.now() - start);
}

/** In the browser: gives the page ten minutes of history, by repeating a real snapshot with earlier times. */
function prefillHistory() {
  const { fetch } = window;
  let first;
  let ago = 600;
  window.fetch = async (...parameters) => {
    if (ago <= 0) return fetch(...parameters);
    first ??= await (await fetch(...parameters)).json();
    const uptimeSeconds = first.uptimeSeconds - ago;
    ago -= first.intervalMs / 1000;
    window.isFull = ago <= 0;
    return new Response(JSON.stringify({ ...first, uptimeSeconds, intervalMs: 1 }));
  };
}

/** In the browser: the milliseconds between frames, while it scrolls through the table and the figures go on coming. */
async function scrollFrames(seconds) {
  const frames = [];
  for (let last = performance.now(), end = last + 1000 * seconds; last < end; ) {
    window.scrollTo(0, (frames.length * 40) % document.body.scrollHeight);
    await new Promise(requestAnimationFrame);
    frames.push(performance.now() - last);
    last += frames.at(-1);
  }
  window.scrollTo(0, 0);
  return frames;
}

/** In the browser: the milliseconds from each of some actions until its result is painted. */
async function responses() {
  const timed = async (action) => {
    await new Promise((resolve) => setTimeout(resolve, 100));
    const start = performance.now();
    await action();
    await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    return performance.now() - start;
  };
  const go = (fragment) => () =>
    new Promise((resolve) => {
      window.addEventListener('hashchange', resolve, { once: true });
      window.location.hash = fragment;
    });
  const field = document.querySelector('[type=search]');
  const times = { sort: [], key: [], open: [] };
  for (const key of ['cpu', 'memory', 'memory', 'name', 'name', 'wait', 'oom', 'status'])
    times.sort.push(await timed(() => document.querySelector(`button[value=${key}]`).click()));
  for (let length = 1; length <= 11; length++) {
    const value = 'service-123'.slice(0, length);
    times.key.push(await timed(() => Object.assign(field, { value }).dispatchEvent(new Event('input'))));
  }
  await go('')();
  for (const { hash } of [...document.querySelectorAll('tbody a')].slice(0, 5)) {
    times.open.push(await timed(go(hash)));
    await go('')();
  }
  return times;
}

/** What the live page costs the agent, and how quick it is in Chromium without a GPU. */
export function page() {
  return inScope(async ({ scope, keep }) => {
    const pods = keep(await Pods.in(scope));
    await populate(scope, pods);
    const agent = keep(await Agent.start(scope, pods.flags));
    await eventually('names', async () => (await agent.metric('cgwatch_unnamed_containers')) === 0);
    await agent.scrape();
    const browser = await launchBrowser();
    keep({ stop: () => browser.close() });
    report('agent: CPU before anyone looks', await percentOfCore(agent, 4000), '% of core');
    const resident = mebibytes(agent.pid, 'VmRSS');

    const tab = await openTab(browser, `${agent.url}/ui/`);
    await tab.getByText('1,000 running').or(tab.getByText('1,001 running')).waitFor();
    report('from opening the page to its table', await tab.evaluate(() => performance.now()), 'ms');
    const { headers, body } = await httpGet(`${agent.url}/ui/data`, { headers: { 'accept-encoding': 'gzip' } });
    const { rows, intervalMs } = JSON.parse(body);
    report(`a snapshot of ${rows.length} cgroups, every ${intervalMs} ms`, headers['content-length'] / 1024, 'KiB');
    await sleep(intervalMs);
    report('agent: CPU with one viewer', await percentOfCore(agent, 3 * intervalMs), '% of core');
    report('agent: added resident memory', mebibytes(agent.pid, 'VmRSS') - resident, 'MiB');

    await tab.addInitScript(prefillHistory);
    await tab.reload();
    await tab.waitForFunction(() => window.isFull);
    await sleep(intervalMs);
    const frames = await tab.evaluate(scrollFrames, 10);
    report('with ten minutes of history: frames a second while scrolling', frames.length / 10);
    report('  the 99th percentile of a frame', percentile(frames, 0.99), 'ms');
    report('  the longest frame', Math.max(...frames), 'ms');
    const { sort, key, open } = await tab.evaluate(responses);
    report('  a sort', sort, 'ms');
    report('  a key in the search', key, 'ms');
    report("  opening a workload's plots", open, 'ms');
    const session = await tab.context().newCDPSession(tab);
    await session.send('HeapProfiler.collectGarbage');
    const { usedSize, backingStorageSize } = await session.send('Runtime.getHeapUsage');
    report("  the page's heap and arrays", (usedSize + backingStorageSize) / 2 ** 20, 'MiB');
    if (tab.faults.length > 0) throw new Error(tab.faults.join('\n'));
  });
}
