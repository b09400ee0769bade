// Attempts to break the agent. The tests run each briefly and `npm run soak` at full size.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { WORKLOAD } from '../harness/paths.js';
import { httpGet } from './agent.js';
import { HIERARCHIES } from './cgroups.js';
import { containerId } from './fixtures.js';
import { run } from './processes.js';
import { decodeResponse, rawStream } from './raw-stream.js';
import { eventually, sleep } from './wait.js';

/** Scrapes without pause until `work` ends. Every scrape must succeed. Returns their number. */
async function scrapingDuring(agent, work) {
  let [done, scrapes] = [false, 0];
  const scraper = async () => {
    for (; !done; scrapes++)
      assert.equal((await httpGet(`${agent.url}/metrics`, { headers: { 'accept-encoding': 'gzip' } })).status, 200);
  };
  await Promise.all([scraper(), work.finally(() => (done = true))]);
  return scrapes;
}

/** Three rounds of containers that each run a process and go. Returns what the agent holds after each. */
export async function churn({ scope, start }, count, withScraper) {
  const parent = scope.make('churn', { hierarchies: [HIERARCHIES[0]] });
  const agent = await start(['--exited-retention', '1s', '--replay-size', '1MiB'], {
    env: { NODE_OPTIONS: '--inspect=127.0.0.1:0' },
  });
  const levels = [];
  for (const round of [1, 2, 3]) {
    const work = run([
      WORKLOAD,
      'cgroups',
      'churn',
      `${parent.folders[0]}/${containerId(round).slice(8)}%2508d`,
      count,
    ]);
    await (withScraper ? scrapingDuring(agent, work) : work);
    // Long enough for the retention to end with no scrape to prompt it.
    await sleep(3500);
    const scrape = await agent.scrape();
    levels.push({
      series: scrape.series.length,
      cgroups: scrape.sum('cgwatch_cgroups'),
      mapEntries: scrape.sum('cgwatch_map_entries'),
      descriptors: agent.descriptors,
      heapMebibytes: Number(((await liveHeap(agent)) / 2 ** 20).toFixed(1)),
      residentMebibytes: Math.round(scrape.get('process_resident_memory_bytes') / 2 ** 20),
    });
    assert.equal(scrape.get('cgwatch_cgroup_removals_total', { id: parent.path }), round * count);
  }
  for (const level of levels) {
    assert.equal(level.cgroups, 2);
    assert.ok(level.mapEntries <= 6 && level.series <= levels[0].series + 20, JSON.stringify(levels));
    assert.ok(level.descriptors <= levels[0].descriptors + 2, JSON.stringify(levels));
  }
  assert.deepEqual(
    agent.log.filter(({ level }) => level === 'error'),
    [],
  );
  return levels;
}

/** The agent's heap after a full collection, through Node's inspector. */
async function liveHeap(agent) {
  const [, address] = /Debugger listening on ws:\/\/([\d.:]+)/.exec(agent.stderr);
  const script = `const socket = new WebSocket((await (await fetch('http://${address}/json')).json())[0].webSocketDebuggerUrl);
    socket.onopen = () => socket.send('{"id":1,"method":"HeapProfiler.collectGarbage"}');
    socket.onmessage = () => process.exit();`;
  await run([process.execPath, '--experimental-websocket', '--input-type=module', '-e', script]);
  return agent.metric('nodejs_heap_size_used_bytes');
}

/** Forks and connections at full speed while scraping, under the default rate limit and a small ring. */
export async function storms({ scope, start, keep }, count) {
  const [forks, connections] = [scope.make('forks'), scope.make('connections')];
  const agent = await start(['--probes', 'process,tcp', '--ring-size', '256KiB']);
  const seen = { delivered: 0, lost: 0 };
  keep(await rawStream(agent.socket)).read((bytes) => {
    for (const { payload } of decodeResponse(bytes).events) {
      if (payload.case === 'gap') seen.lost += Number(payload.value.count);
      else seen.delivered++;
    }
  });
  const scrapes = await scrapingDuring(
    agent,
    Promise.all([forks.run('forks', count), connections.run('connections', count)]),
  );
  // A fork and an exit for each child; a connect, an accept and two closes for each connection; a listen and two more exits.
  const produced = 6 * count + 3;
  const scrape = await agent.scrape();
  await eventually('every event', () => seen.delivered + seen.lost >= produced);
  // Skipped hooks are counted for the whole machine, so that reason alone can overstate.
  const skipped = scrape.get('cgwatch_events_lost_total', { reason: 'recursion' });
  assert.ok(seen.delivered + seen.lost - produced <= skipped, JSON.stringify({ ...seen, produced, skipped }));
  assert.equal(scrape.get('cgwatch_process_forks_total', { id: forks.path }), count);
  assert.equal(scrape.get('cgwatch_tcp_accepts_total', { id: connections.path }), count);
  return { produced, ...seen, scrapes };
}

/** Fewer descriptors than cgroups, and then none at all for a while. */
export async function fewDescriptors({ scope, start }, count) {
  for (let index = 0; index < count; index++) scope.make(`c${index}`);
  const agent = await start(['--probes', 'process,cgroup'], { wrapper: ['prlimit', '--nofile=100'] });
  assert.equal((await agent.scrape()).all('container_cpu_usage_seconds_total').length, count + 1);

  const [host, port] = agent.ready.metrics.split(':');
  const first = net.connect(port, host);
  await once(first, 'connect');
  const crowd = Array.from({ length: 100 }, () => net.connect(port, host).on('error', () => {}));
  await eventually('the descriptors to run out', () => agent.descriptors >= 99);
  first.write('GET /metrics HTTP/1.0\r\n\r\n');
  assert.match(Buffer.concat(await first.toArray()).toString(), /^HTTP\/1.1 200/);
  for (const socket of crowd) socket.destroy();

  const scrape = await eventually('recovery', () => agent.scrape());
  assert.equal(scrape.all('container_last_seen').length, count + 1);
  assert.ok(scrape.get('cgwatch_read_errors_total') > 0 && agent.log.length < 30);
  return { readErrors: scrape.get('cgwatch_read_errors_total'), logLines: agent.log.length };
}

/** More cgroups at work than the maps have room for. */
export async function fullMaps({ scope, start }, count) {
  const cgroups = Array.from({ length: count }, (_, index) => scope.make(`c${index}`));
  const agent = await start(['--max-cgroups', '4']);
  const linesAtStart = agent.log.length;
  await agent.whileFrozen(async () => {
    for (const cgroup of cgroups) await cgroup.run('execs', 2);
  });
  const scrape = await eventually('every exec to be counted', async () => {
    const latest = await agent.scrape();
    return latest.sum('cgwatch_process_execs_total') === 2 * count && latest;
  });
  const overflows = ['cgroup_events', 'sched_waits'].map((map) => scrape.get('cgwatch_map_overflows_total', { map }));
  assert.ok(Math.min(...overflows) > 0, String(overflows));
  assert.ok(agent.log.length - linesAtStart < 6, agent.stderr);
  assert.deepEqual(
    [scrape.all('container_last_seen').length, scrape.get('cgwatch_cgroups_overflow_total')],
    [4, count - 3],
  );
  return { overflows };
}

/** HTTP clients that stall, vanish, never finish asking, or ask too much. */
export async function rudeClients({ scope, start }, count) {
  await run([WORKLOAD, 'cgroups', 'make', `${scope.make('many').folders[0]}/${'n'.repeat(200)}%25d`, 1500]);
  const agent = await start(['--probes', 'process,cgroup']);
  const [host, port] = agent.ready.metrics.split(':');
  const send = async (text) => {
    const socket = net.connect(port, host).on('error', () => {});
    await once(socket, 'connect');
    socket.write(text);
    return socket;
  };
  const open = [];
  for (let index = 0; index < count; index++) {
    open.push((await send('GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n')).pause(), await send('GET /metr'));
    (await send('GET /metrics HTTP/1.1\r\nHost: x\r\nAccept-Encoding: gzip\r\n\r\n')).resetAndDestroy();
  }
  const [tooLarge] = await once(await send(`GET /${'x'.repeat(20_000)} HTTP/1.1\r\n\r\n`), 'data');
  const [posted] = await once(
    await send('POST /metrics HTTP/1.1\r\nHost: x\r\nContent-Length: 999999999\r\n\r\n'),
    'data',
  );
  assert.deepEqual([String(tooLarge).slice(9, 12), String(posted).slice(9, 12)], ['431', '405']);

  const failures = await eventually('the stalled clients to be dropped', async () => {
    const series = (await agent.scrape()).all('cgwatch_http_failures_total');
    const counts = Object.fromEntries(series.map(({ labels, value }) => [labels.reason, value]));
    return counts.evicted > 0 && counts.abandoned > 0 && counts;
  });
  for (const socket of open) socket.destroy();
  assert.ok(failures.bad_request >= 2 && failures.internal === 0, JSON.stringify(failures));
  assert.ok(agent.log.length < 6);
  return failures;
}
