import { sleep } from '../test/support/wait.js';
import { cpuSeconds, inScope, mebibytes, median, report } from './measure.js';

/** Times a workload under each set-up in turn, many times over, and returns each round's times by set-up. */
async function alternate(setUps, rounds, time) {
  const results = [];
  for (let round = 0; round < rounds; round++) {
    const times = [];
    for (const index of round % 2 ? [...setUps.keys()].reverse() : setUps.keys()) {
      const running = await setUps[index]();
      await time();
      times[index] = median([await time(), await time(), await time()]);
      await running?.stop();
      // The kernel takes a moment to let go of a stopped agent's programs.
      await sleep(300);
    }
    results.push(times);
  }
  return results;
}

const secondsOf = async (child) => (await child).json[0].seconds;

export function execs({ rounds }) {
  return inScope(async ({ scope, start }) => {
    const cgroup = scope.make('work');
    const count = 600;
    const results = await alternate([() => {}, () => start()], 3 * rounds, () =>
      secondsOf(cgroup.run('execs', count, '/bin/true')),
    );
    report(
      'fork, exec and wait for /bin/true with no agent',
      results.map(([bare]) => (1e6 * bare) / count),
      'us',
    );
    report(
      'slowdown with the default probes',
      results.map(([bare, watched]) => 100 * (watched / bare - 1)),
      '%',
    );
  });
}

export function switches({ rounds }) {
  return inScope(async ({ scope, start }) => {
    const cgroup = scope.make('work');
    const count = 50_000;
    const emptyHook = async () => {
      const holder = cgroup.start('emptyhook', 'sched_switch');
      await holder.line();
      return holder;
    };
    const results = await alternate([() => {}, emptyHook, () => start(['--probes', 'sched'])], 2 * rounds, () =>
      secondsOf(cgroup.run('switches', 0, count)),
    );
    const nanoseconds = (pick) => results.map((times) => (1e9 * pick(times)) / (2 * count));
    report(
      'a context switch through a pipe with no program',
      nanoseconds(([bare]) => bare),
      'ns',
    );
    report(
      'added by an empty program',
      nanoseconds(([bare, empty]) => empty - bare),
      'ns',
    );
    report(
      'added by the sched probe beyond that',
      nanoseconds(([, empty, ours]) => ours - empty),
      'ns',
    );
  });
}

export function syscalls({ rounds }) {
  return inScope(async ({ scope, start }) => {
    const cgroup = scope.make('work');
    const calls = 1_100_000;
    const lastResort = [
      '--probes',
      'process,namespace,unix,bpf',
      '--probe-variant',
      'process=syscalls,namespace=syscalls,unix=syscalls,bpf=syscalls',
    ];
    const setUps = [() => {}, () => start(lastResort), () => start(['--probes', 'syscalls'])];
    const results = await alternate(setUps, rounds, () => secondsOf(cgroup.run('syscalls', 1_000_000)));
    const nanoseconds = (pick) => results.map((times) => (1e9 * pick(times)) / calls);
    report(
      'a trivial syscall with no agent',
      nanoseconds(([bare]) => bare),
      'ns',
    );
    report(
      'added by all four "syscalls" variants',
      nanoseconds(([bare, variants]) => variants - bare),
      'ns',
    );
    report(
      'added by the syscalls probe',
      nanoseconds(([bare, , probe]) => probe - bare),
      'ns',
    );
  });
}

export function idle({ rounds }) {
  return inScope(async ({ start }) => {
    const agent = await start();
    await sleep(15_000);
    const shares = [];
    for (let round = 0; round < Math.min(rounds, 3); round++) {
      const before = cpuSeconds(agent.pid);
      await sleep(10_000);
      shares.push(10 * (cpuSeconds(agent.pid) - before));
    }
    report('CPU with no events and no scrapes', shares, '% of core');
    report('resident memory', mebibytes(agent.pid, 'VmRSS'), 'MiB');
  });
}
