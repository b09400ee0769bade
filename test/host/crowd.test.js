import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { sandbox } from '../support/agent.js';
import { GUEST, onlyOn, sizeFor, usuallyOn } from '../support/places.js';
import { needing, VARIANT_SETS, variantFlags } from '../support/variants.js';
import { eventually } from '../support/wait.js';

const PROCESSES = 8;
const ROUNDS = sizeFor(300, 25);
const ID_CHANGES = 20;
const PROBES = ['process', 'namespace', 'tcp', 'unix'];
const NO_LIMITS = ['--ring-size', '32MiB', '--event-rate-limit', '0'];
const ALL = PROCESSES * ROUNDS;

/** What the workload does, by counter. Its first process joins the cgroup after its own start, and makes a namespace. */
const EXPECTED = {
  process_forks: ALL + PROCESSES,
  process_execs: ALL,
  process_exits: ALL + PROCESSES + 1,
  process_uid_changes: ALL * ID_CHANGES,
  process_comm_changes: ALL,
  namespace_changes: ALL + 1,
  tcp_connects: ALL,
  tcp_accepts: ALL,
  tcp_closes: 2 * ALL,
  unix_connects: ALL,
};

async function runCrowd(agent, cgroup) {
  await cgroup.run('crowd', PROCESSES, ROUNDS, ID_CHANGES);
  const scrape = await agent.scrape(...PROBES, 'syscalls');
  const counts = Object.keys(EXPECTED).map((what) => [what, scrape.get(`cgwatch_${what}_total`, { id: cgroup.path })]);
  return { scrape, counts: Object.fromEntries(counts) };
}

/** Runs crowds until the kernel has skipped a change of user. */
async function assertGapsCoverSkips(agent, events, scope) {
  let [missing, runs] = [0, 0];
  await eventually('a skipped change of user', async () => {
    const { counts } = await runCrowd(agent, scope.make(`skipped${runs++}`));
    for (const what in EXPECTED) missing += EXPECTED[what] - counts[what];
    return counts.process_uid_changes < EXPECTED.process_uid_changes;
  });
  await eventually(`gaps for ${missing} events`, () => events.lost >= missing);
}

describe('processes that preempt each other', usuallyOn('newest', 'rt'), () => {
  for (const name of Object.keys(VARIANT_SETS)) {
    test(`are counted exactly through ${name}, each with its own arguments`, async (t) => {
      const { scope, start } = sandbox(t);
      const agent = await start([...variantFlags(name, [...PROBES, 'syscalls']), ...NO_LIMITS]);
      if (!(await needing(t, agent, 'process'))) return;
      const events = await agent.events({ include: [{ kinds: ['exec'] }] });
      const cgroup = scope.make('crowd');
      const { scrape, counts } = await runCrowd(agent, cgroup);
      assert.deepEqual(counts, EXPECTED);
      assert.equal(scrape.get('cgwatch_syscalls_total', { id: cgroup.path, syscall: 'setresuid' }), ALL * ID_CHANGES);

      const seen = (await events.wait('exec', cgroup, ALL)).map(({ process, exec }) => [
        process.executable,
        ...exec.args,
      ]);
      const started = Array.from({ length: ALL }, (_, index) => [
        WORKLOAD,
        `@member${index % PROCESSES}`,
        'exit',
        '0',
        String(Math.floor(index / PROCESSES)),
      ]);
      assert.deepEqual(seen.sort(), started.sort());
      assert.equal(events.lost, 0);

      // The window that no copy closes: no kprobe runs on a CPU where a task was preempted while reading a map.
      if (name !== 'kprobes' || GUEST !== 'rt') return;
      await scope.make('reader').start('read_map').line();
      await assertGapsCoverSkips(agent, events, scope);
    });
  }

  test(
    'with one copy of each program, gaps cover what the kernel skips, at the syscall gate too',
    onlyOn('newest'),
    async (t) => {
      const { scope, start } = sandbox(t);
      const agent = await start([...variantFlags('tracepoints', PROBES), ...NO_LIMITS, '--hook-copies', '1']);
      const events = await agent.events({ include: [{ kinds: ['coredump'] }] });
      await assertGapsCoverSkips(agent, events, scope);
      assert.ok((await agent.metric('cgwatch_probe_skipped_total', { probe: 'syscall_gate' })) > 0);
    },
  );
});
