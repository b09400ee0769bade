import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { gunzipSync } from 'node:zlib';
import { Agent } from '../test/support/agent.js';
import { sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, mapMebibytes, mebibytes, median, report } from './measure.js';
import { startCadvisor } from './peers.js';

const INTERVAL_MS = 15_000;

/** Containers with one sleeping process each. */
async function populate(scope, count) {
  const cgroups = Array.from({ length: count }, (_, index) =>
    scope.make(createHash('sha256').update(String(index)).digest('hex')),
  );
  const sleepers = scope.make('starter').start('sleepers', ...scope.folders);
  sleepers.process.stdin.write(`${cgroups.map(({ path }) => path.slice(scope.path.length)).join('\n')}\n\n`);
  while (sleepers.lines.length === 0) await sleep(100);
}

async function timedScrape(url) {
  const start = performance.now();
  const [response] = await once(http.get(url, { agent: false, headers: { 'accept-encoding': 'gzip' } }), 'response');
  const body = Buffer.concat(await response.toArray());
  return { milliseconds: performance.now() - start, body };
}

function countSeries(body) {
  const text = gunzipSync(body);
  let lines = 0;
  for (let start = 0; start < text.length; start = text.indexOf(10, start) + 1) lines += text[start] === 35 ? 0 : 1;
  return lines;
}

/** All sides run at once on the same 1,000 containers, and are scraped in turn every 15 s. */
export function resources({ cadvisor, rounds }) {
  return inScope(async ({ scope, start, keep }) => {
    await populate(scope, 1000);
    const sides = [];
    for (const [name, query] of [
      ['cgwatch, resources', '?collect[]=resources'],
      ['cgwatch, all groups', ''],
    ]) {
      const agent = await start();
      sides.push({ name, pid: agent.pid, url: `${agent.url}/metrics${query}`, agent });
    }
    for (const [index, program] of cadvisor.entries()) sides.push(keep(await startCadvisor(program, 18_080 + index)));

    const samples = sides.map(() => []);
    for (let round = 0; round <= rounds; round++) {
      for (const [index, { pid, url }] of sides.entries()) {
        const turn = sleep(INTERVAL_MS / sides.length);
        const scrape = await timedScrape(url);
        samples[index].push({ ...scrape, cpu: cpuSeconds(pid), time: performance.now() / 1000 });
        await turn;
      }
    }
    const results = sides.map(({ name, pid }, index) => {
      const [first, ...rest] = samples[index];
      const result = {
        cpu: rest.map(
          ({ cpu, time }, round) => (100 * (cpu - samples[index][round].cpu)) / (time - samples[index][round].time),
        ),
        time: rest.map(({ milliseconds }) => milliseconds),
        peak: [mebibytes(pid, 'VmHWM')],
      };
      // Housekeeping and scrapes have different periods, so CPU is compared over the whole run.
      result.meanCpu = (100 * (rest.at(-1).cpu - first.cpu)) / (rest.at(-1).time - first.time);
      report(`${name}: CPU`, result.cpu, '% of core');
      report(`${name}: scrape time`, result.time, 'ms');
      report(`${name}: peak resident memory`, result.peak, 'MiB');
      report(`${name}: series`, countSeries(rest[0].body));
      report(`${name}: response`, rest[0].body.length / 1024, 'KiB');
      return { name, ...result };
    });
    report('cgwatch: BPF maps, the rings included', mapMebibytes(sides[0].pid), 'MiB');
    report('cgwatch: files held open', await sides[0].agent.metric('cgwatch_held_files'));
    const [ours] = results;
    for (const peer of results.slice(2)) {
      report(`CPU against ${peer.name}`, ours.meanCpu / peer.meanCpu, 'x');
      report(`scrape time against ${peer.name}`, median(ours.time) / median(peer.time), 'x');
      report(`peak memory against ${peer.name}`, ours.peak[0] / peer.peak[0], 'x');
    }
  });
}

/** An agent for each size, scraped in turn so that all meet the same speed of the machine. */
export function scale({ rounds }) {
  return inScope(async ({ scope, keep }) => {
    const sides = [];
    for (const count of [0, 1000, 10_000]) {
      const cgroup = scope.make(String(count).padStart(5, '0'));
      await populate(cgroup, count);
      const agent = keep(await Agent.start(cgroup, ['--max-cgroups', '10010']));
      // Loading the probes makes a peak of its own, which would hide what the containers add.
      fs.writeFileSync(`/proc/${agent.pid}/clear_refs`, '5');
      sides.push({ count, agent, cpu: [] });
    }
    for (let round = -4; round < 4 * rounds; round++) {
      for (const { agent, cpu } of sides) {
        const before = cpuSeconds(agent.pid);
        await timedScrape(`${agent.url}/metrics`);
        await sleep(200);
        if (round >= 0) cpu.push(1000 * (cpuSeconds(agent.pid) - before));
      }
    }
    for (const side of sides) {
      side.peak = mebibytes(side.agent.pid, 'VmHWM');
      report(`${side.count} containers: CPU for a scrape of all groups`, side.cpu, 'ms');
      report(`${side.count} containers: peak resident memory while scraped`, side.peak, 'MiB');
    }
    const [none, some, many] = sides;
    report(
      '10,000 against 1,000: scrape CPU',
      many.cpu.map((cpu, round) => cpu / some.cpu[round]),
      'x',
    );
    report('10,000 against 1,000: added memory', (many.peak - none.peak) / (some.peak - none.peak), 'x');
  });
}
