import { mountBpffs } from '../test/support/pins.js';
import { sleep } from '../test/support/wait.js';
import { alternate, emptyPrograms, NOTHING, switchableAgent } from './alternation.js';
import { cpuSeconds, inScope, mebibytes, report } from './measure.js';

export function switches({ rounds }) {
  return inScope(async (box) => {
    const cgroup = box.scope.make('work');
    const count = 3000;
    const results = await alternate(
      [NOTHING, emptyPrograms(cgroup, 'sched_switch'), await switchableAgent(box, { probes: ['sched'] })],
      rounds,
      cgroup,
      'switches',
      0,
      count,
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
  return inScope(async (box) => {
    const gated = { probeVariant: ['process=syscalls,namespace=syscalls,unix=syscalls,bpf=syscalls'] };
    const setUps = [
      NOTHING,
      await switchableAgent(box),
      await switchableAgent(box, gated),
      await switchableAgent(box, { probes: ['syscalls'] }),
    ];
    const results = await alternate(setUps, rounds / 2, box.scope.make('work'), 'syscalls', 100_000);
    const nanoseconds = (pick) => results.map((times) => (1e9 * pick(times)) / 110_000);
    report(
      'a trivial syscall with no agent',
      nanoseconds(([bare]) => bare),
      'ns',
    );
    for (const [index, name] of ['the default probes', 'the "syscalls" variants', 'the syscalls probe'].entries())
      report(
        `added by ${name}`,
        nanoseconds(([bare, ...others]) => others[index] - bare),
        'ns',
      );
  });
}

export function copies({ rounds }) {
  return inScope(async (box) => {
    const cases = [
      ['a loop of fork, exec and wait', ['process,namespace'], 60, 'execs', 60, '/bin/true'],
      ['a syscall under the syscalls probe', ['syscalls'], 22_000, 'syscalls', 20_000],
    ];
    for (const [what, probes, calls, ...command] of cases) {
      // Forcing fentry keeps the hooks on every syscall out of the loop's figure.
      const flags = { probes, probeVariant: probes[0] === 'syscalls' ? [] : ['process=fentry,namespace=fexit'] };
      const agents = [];
      for (const count of ['1', '8']) agents.push(await switchableAgent(box, { ...flags, hookCopies: [count] }));
      const results = await alternate([NOTHING, ...agents], rounds / 2, box.scope.make('work'), ...command);
      const nanoseconds = (pick) => results.map((times) => (1e9 * pick(times)) / calls);
      report(
        `${what}, with no agent`,
        nanoseconds(([bare]) => bare),
        'ns',
      );
      report(
        'added with one copy',
        nanoseconds(([bare, one]) => one - bare),
        'ns',
      );
      report(
        'added with eight',
        nanoseconds(([bare, , eight]) => eight - bare),
        'ns',
      );
    }
  });
}

export function pins({ rounds }) {
  return inScope(async (box) => {
    const mount = await mountBpffs(box);
    const cases = [
      ['a loop of fork, exec and wait', '-syscalls', 60, 'execs', 60, '/bin/true'],
      ['a context switch', 'sched', 6000, 'switches', 0, 3000],
    ];
    for (const [what, probes, calls, ...command] of cases) {
      const plain = await switchableAgent(box, { probes: [probes] });
      const pinned = await switchableAgent(box, { probes: [probes], pinDir: [`${mount}/${command[0]}`] });
      const results = await alternate([plain, pinned], rounds, box.scope.make('work'), ...command);
      const nanoseconds = (pick) => results.map((times) => (1e9 * pick(times)) / calls);
      report(
        `${what}, with an agent`,
        nanoseconds(([without]) => without),
        'ns',
      );
      report(
        'added by pins',
        nanoseconds(([without, withPins]) => withPins - without),
        'ns',
      );
    }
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
