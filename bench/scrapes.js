import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { Agent } from '../test/support/agent.js';
import { Child } from '../test/support/processes.js';
import { sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, kernelMebibytes, mapMebibytes, mebibytes, median, report } from './measure.js';
import { startCadvisor } from './peers.js';
import { countSeries, INTERVAL_MS, timedScrape } from './scraper.js';

const SETTLING_MS = 10_000;
/** The first scrapes cost most, so a longer run also gives the ratio for this many. */
const EARLY_SCRAPES = 6;

/** Containers with one sleeping process each. */
async function populate(scope, count) {
  const cgroups = Array.from({ length: count }, (_, index) =>
    scope.make(createHash('sha256').update(String(index)).digest('hex')),
  );
  const sleepers = scope.make('starter').start('sleepers', ...scope.folders);
  sleepers.process.stdin.write(`${cgroups.map(({ path }) => path.slice(scope.path.length)).join('\n')}\n\n`);
  while (sleepers.lines.length === 0) await sleep(100);
}

/**
 * All sides run at once on the same 1,000 containers, and are scraped in turn every 15 s. An agent with nothing to
 * watch and a bare Node process idle beside them.
 */
export function resources({ cadvisor, rounds }) {
  return inScope(async ({ scope, start, keep }) => {
    await populate(scope, 1000);
    const idle = keep(await Agent.start(scope.make('empty')));
    const bare = keep(new Child([process.execPath, '--eval', 'setInterval(() => {}, 1000)']));
    const agent = await start();
    const sides = [{ name: 'cgwatch', pid: agent.pid, url: `${agent.url}/metrics?collect[]=resources` }];
    for (const [index, program] of cadvisor.entries()) sides.push(keep(await startCadvisor(program, 18_080 + index)));
    // Neither side's start is counted, nor the garbage collection that follows it.
    await sleep(SETTLING_MS);
    // The rings may not have been mapped yet at that peak, so all maps are added to it.
    const starts = sides.map(({ pid }) => mebibytes(pid, 'VmHWM') + mapMebibytes(pid));
    // Peaks count for the idle ones too, since a machine may take cold pages from them at any time.
    for (const { pid } of [...sides, idle, bare]) fs.writeFileSync(`/proc/${pid}/clear_refs`, '5');

    // Each side's CPU time is read before each of its scrapes, and once more a whole interval after the last.
    const runs = sides.map(() => ({ marks: [], scrapes: [] }));
    for (let round = 0; round <= rounds + 1; round++) {
      for (const [index, { pid, url }] of sides.entries()) {
        const { marks, scrapes } = runs[index];
        const isLast = round > rounds && index === sides.length - 1;
        const turn = sleep(isLast ? 0 : INTERVAL_MS / sides.length);
        marks.push({ cpu: cpuSeconds(pid), time: performance.now() / 1000 });
        if (round <= rounds) scrapes.push(await timedScrape(url));
        await turn;
      }
    }
    const [ours, ...peers] = sides.map(({ name, pid }, index) => {
      const { marks, scrapes } = runs[index];
      const share = (from, to = marks.at(-1)) => (100 * (to.cpu - from.cpu)) / (to.time - from.time);
      const [cpu, laterCpu, earlyCpu] = [share(marks[0]), share(marks[1]), share(marks[0], marks[EARLY_SCRAPES])];
      const times = scrapes.map(({ milliseconds }) => milliseconds);
      const [peak, kernel] = [mebibytes(pid, 'VmHWM'), kernelMebibytes(pid)];
      report(`${name}: CPU from the first scrape on`, cpu, '% of core');
      const each = marks.slice(1).map((mark, round) => Math.round(1000 * (mark.cpu - marks[round].cpu)));
      console.log(`  ${name}: CPU in each interval: ${each.join(', ')} ms`);
      report(`${name}: scrape time`, times, 'ms');
      report(`${name}: the first scrape`, times[0], 'ms');
      report(`${name}: peak resident memory while scraped`, peak, 'MiB');
      report(`${name}: BPF maps and held files that are not resident`, kernel, 'MiB');
      report(`${name}: peak memory while starting, with BPF maps`, starts[index], 'MiB');
      report(`${name}: series`, countSeries(scrapes.at(-1).body));
      report(`${name}: response`, scrapes.at(-1).body.length / 1024, 'KiB');
      const memory = peak + kernel;
      const mostMemory = Math.max(memory, starts[index]);
      return { name, cpu, laterCpu, earlyCpu, time: median(times), memory, mostMemory };
    });
    for (const [name, { pid }] of Object.entries({ 'idle cgwatch': idle, 'bare Node': bare })) {
      report(`${name}: peak resident memory`, mebibytes(pid, 'VmHWM'), 'MiB');
      report(`${name}: anonymous memory`, mebibytes(pid, 'RssAnon'), 'MiB');
    }
    for (const peer of peers) {
      report(`CPU against ${peer.name}, from the first scrape on (target: 0.05)`, ours.cpu / peer.cpu, 'x');
      if (rounds >= EARLY_SCRAPES)
        report(`  over the first ${EARLY_SCRAPES} scrapes`, ours.earlyCpu / peer.earlyCpu, 'x');
      report('  from the second on', ours.laterCpu / peer.laterCpu, 'x');
      report(`scrape time against ${peer.name} (target: 0.1)`, ours.time / peer.time, 'x');
      report(`memory against ${peer.name}, with maps and held files (target: 0.8)`, ours.memory / peer.memory, 'x');
      report('  with the peak of the start too', ours.mostMemory / peer.mostMemory, 'x');
    }
    report(
      'idle resident memory against bare Node (target: 1.35)',
      mebibytes(idle.pid, 'VmHWM') / mebibytes(bare.pid, 'VmHWM'),
      'x',
    );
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
