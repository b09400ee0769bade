// Dropping caches slows whatever follows, so this file's name puts it last.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { boxOf } from '../support/agent.js';
import { HIERARCHIES, makeScope } from '../support/cgroups.js';
import { containerId } from '../support/fixtures.js';
import { assertNear } from '../support/metrics.js';
import { usuallyOn } from '../support/places.js';
import { sleep } from '../support/wait.js';

const setOnline = (online) => fs.writeFileSync('/sys/devices/system/cpu/cpu1/online', online ? '1' : '0');

// Before Linux 5.19 the agent finds an offline CPU another way.
describe(
  'an agent that starts after the inode cache was dropped and a CPU went offline',
  usuallyOn('5.10', '6.1-v1'),
  () => {
    let box;
    let agent;
    let worker;
    const dated = [];

    before(async () => {
      box = boxOf(makeScope());
      const note = async (make) => {
        const from = Date.now() / 1000;
        dated.push({ cgroup: await make(), from, to: Date.now() / 1000 });
      };
      await note(() => box.scope.make('empty'));
      await note(async () => {
        // Without the memory controller, only its process tells its age.
        const hierarchies = [HIERARCHIES[0]];
        const cgroup = box.scope
          .make('bare', { hierarchies })
          .make(`docker/${containerId(1)}`, { hierarchies, controllers: [] });
        await cgroup.start('wait').line();
        return cgroup;
      });
      worker = box.scope.make('parent/worker');
      await worker.run('exec', 'taskset', '-c', 1, WORKLOAD, 'use', 300, 0);
      // A start time is in whole seconds, so the wrong one must be some way from the right one.
      await sleep(2000);
      fs.writeFileSync('/proc/sys/vm/drop_caches', '2');
      setOnline(false);
      agent = await box.start(['--probes', 'cgroup']);
    });
    after(async () => {
      setOnline(true);
      await box.close();
    });

    test('gives the true start times', async () => {
      const scrape = await agent.scrape('resources');
      for (const { cgroup, from, to } of dated) {
        assert.ok(fs.statSync(`${cgroup.folders[0]}/cgroup.procs`).mtimeMs / 1000 > to + 2, 'the file kept its time');
        const ours = scrape.get('container_start_time_seconds', { id: cgroup.path });
        assert.ok(ours > from - 1.5 && ours < to + 0.5, `${cgroup.path} started at ${ours}, not from ${from} to ${to}`);
      }
    });

    test("counts that CPU's time, while the cgroup lives and at its end", async () => {
      const cpuSeconds = async () =>
        (await agent.scrape('resources')).get('container_cpu_usage_seconds_total', { id: worker.path });
      assertNear(await cpuSeconds(), worker.cpuSeconds, 0.01);
      setOnline(true);
      await worker.run('exec', 'taskset', '-c', 1, WORKLOAD, 'use', 100, 0);
      await worker.remove();
      assertNear(await cpuSeconds(), box.scope.make('parent').cpuSeconds, 0.01);
    });
  },
);
