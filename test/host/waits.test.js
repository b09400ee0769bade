import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { sandbox, sharedAgent } from '../support/agent.js';
import { WITH_CONTROLLERS } from '../support/cgroups.js';
import { containerId } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { GUEST, ONCE_PER_KERNEL, usuallyOn } from '../support/places.js';
import { measureWaits } from '../support/run-queue.js';

/** Runs one process in each cgroup on CPU 0. */
const compete = (agent, entrants, enough) =>
  measureWaits(
    agent,
    entrants.map(([cgroup, style]) => [cgroup, cgroup.start('compete', 0, style)]),
    enough,
  );

for (const variant of ['sched_info', 'wakeups']) {
  describe(
    `run-queue waits by ${variant}`,
    variant === 'wakeups' ? usuallyOn('5.10') : usuallyOn('5.10', '6.12'),
    () => {
      const shared = sharedAgent(() => ['--probes', 'cgroup,sched', '--probe-variant', `sched=${variant}`]);
      // The fallback reads the clock later in a switch than the scheduler does, and an emulated CPU can stop for
      // milliseconds in between. Its total is checked on the host.
      const timesAgree = !(variant === 'wakeups' && GUEST);
      let numbers = 0;
      const container = () => shared.scope.make(`docker/${containerId(++numbers)}`);

      test('totals match schedstat for a spinner and a sleeper', async () => {
        const [spinner, sleeper] = [container(), container()];
        const results = await compete(shared.agent, [
          [spinner, 'spin'],
          [sleeper, 'doze'],
          [container(), 'spin'],
        ]);
        for (const { kernel, agent } of results) {
          if (timesAgree)
            assertNear(agent('cgwatch_runqueue_wait_seconds_sum'), kernel('seconds'), 0.05, 'the total wait');
          assertNear(agent('cgwatch_runqueue_wait_seconds_count'), kernel('waits'), 0.05, 'the number of waits');
          assertNear(agent('cgwatch_preemptions_total'), kernel('preemptions'), 0.05, 'the number of preemptions', 2);
        }
      });

      test('two containers on one CPU name each other', async () => {
        const pair = [container(), container()];
        const results = await compete(
          shared.agent,
          pair.map((cgroup) => [cgroup, 'spin']),
        );
        for (const [index, { neighbours, agent }] of results.entries()) {
          assert.deepEqual(neighbours, [pair[1 - index].path]);
          assert.ok(agent('cgwatch_preemptions_total', { by: 'container' }) > 20);
          assert.equal(agent('cgwatch_preemptions_total', { by: 'quota' }), 0);
        }
        const [{ usage }] = (await shared.agent.client.listCgroups({ path: pair[0].path, includeUsage: true })).cgroups;
        assert.equal(usage.neighbours[0].workload.cgroupPath, pair[1].path);
      });

      test('a container preempts itself, and a service counts as the host', async () => {
        const crowded = container();
        const service = shared.scope.make('cron.service');
        const [alone] = await compete(shared.agent, [
          [crowded, 'spin'],
          [crowded, 'spin'],
        ]);
        assert.ok(alone.agent('cgwatch_preemptions_total', { by: 'self' }) > 10);
        assert.deepEqual(alone.neighbours, []);
        const [{ agent, neighbours }] = await compete(shared.agent, [
          [crowded, 'spin'],
          [service, 'spin'],
        ]);
        const by = (cause) => agent('cgwatch_preemptions_total', { by: cause });
        assert.deepEqual([by('host') > 20, by('self'), by('container'), neighbours], [true, 0, 0, [service.path]]);
      });

      test('a container that only hits its own quota blames none', WITH_CONTROLLERS, async (t) => {
        const throttled = async () => {
          const limited = container();
          limited.limitCpu(10_000);
          const enough = (kernel) => kernel('runSeconds') > 0.06 && limited.stat('cpu.stat', 'nr_throttled') > 6;
          return (await compete(shared.agent, [[limited, 'spin']], enough))[0];
        };
        const { neighbours, agent, kernel } = await throttled();
        // One stop can span several periods, so the kernel's count of throttled periods is no count of these.
        const byQuota = agent('cgwatch_preemptions_total', { by: 'quota' });
        assert.ok(byQuota > 0 && byQuota <= kernel('preemptions'), `${byQuota} by quota`);
        assert.deepEqual(neighbours, []);

        // This neighbour has the CPU all the while that the other is throttled, and now and then a turn of its own.
        const idler = container();
        if (!idler.has('cpu.idle')) return;
        const background = idler.start('compete', 0, 'spin');
        t.after(() => background.stop());
        await background.line();
        idler.write('cpu.idle', 1);
        background.go();
        const crowded = await throttled();
        const blamed = crowded.agent('cgwatch_neighbour_wait_seconds_total');
        assert.ok(blamed <= crowded.kernel('seconds') / 3, `${blamed} s blamed of ${crowded.kernel('seconds')}`);
      });
    },
  );
}

describe('syscalls', ONCE_PER_KERNEL, () => {
  test('10,000 known calls count as 10,000, in the chosen cgroup and below it only', async (t) => {
    const { scope, start } = sandbox(t);
    const agent = await start(['--probes', 'cgroup,syscalls', '--syscall-cgroup', scope.make('chosen').path]);
    const cgroup = scope.make('chosen/below');
    await scope.make('other').run('syscalls', 100);
    const [{ seconds }] = (await cgroup.run('syscalls', 10_000)).json;
    await cgroup.remove();
    const scrape = await agent.scrape('syscalls');
    const of = (name, syscall) => scrape.get(name, { id: cgroup.path, syscall });
    assert.deepEqual(
      [of('cgwatch_syscalls_total', 'getppid'), of('cgwatch_syscall_errors_total', 'getppid')],
      [10_000, 0],
    );
    assert.deepEqual(
      [of('cgwatch_syscalls_total', 'chdir'), of('cgwatch_syscall_errors_total', 'chdir')],
      [1000, 1000],
    );
    assert.equal(of('cgwatch_syscalls_total', 'exit_group'), 1);
    assert.ok(
      of('cgwatch_syscall_seconds_total', 'getppid') > 0 && of('cgwatch_syscall_seconds_total', 'getppid') < seconds,
    );
    assert.equal(scrape.sum('cgwatch_syscalls_total', { syscall: 'getppid' }), 10_000);
    assert.equal(await agent.metric('cgwatch_map_entries', { map: 'syscall_totals' }), 0);
  });
});
