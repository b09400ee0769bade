import assert from 'node:assert/strict';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { Agent, sharedAgent } from '../support/agent.js';
import { CHARGED_AHEAD, HIERARCHIES, LAYOUT, WITH_CONTROLLERS } from '../support/cgroups.js';
import { containerId, writeTree } from '../support/fixtures.js';
import { HAS_CGROUP_ITERATOR } from '../support/kernel.js';
import { assertNear } from '../support/metrics.js';
import { HOST_ONLY } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually, sleep } from '../support/wait.js';

const MIB = 2 ** 20;
const V2 = LAYOUT === 'v2';
const CHARGED = /memory_(usage|working_set)/;
/** v1's file gives user and system time in hundredths, and two scrapes are at different times. */
const SLACKS = [
  [/cpu_(user|system)/, 0.011],
  [/last_seen/, 60],
  [/pressure/, 0.001],
  [CHARGED, CHARGED_AHEAD],
];
const slackOf = (name) => SLACKS.find(([pattern]) => pattern.test(name))?.[1] ?? 0;

describe('resources', () => {
  const shared = sharedAgent(() => ['--probes', 'none']);

  test("the iterator, the files and the test's own reading of the kernel agree", WITH_CONTROLLERS, async (t) => {
    const { scope } = shared;
    const [limited, free] = [scope.make('limited'), scope.make('free')];
    limited.limitMemory(64 * MIB);
    limited.limitCpu(20_000);
    limited.write('pids.max', 77);
    limited.write(V2 ? 'cpu.weight' : 'cpu.shares', V2 ? 39 : 512);
    const reserved = limited.reserveMemory('memory.min', 8 * MIB);
    const agents = [shared.agent, await Agent.start(scope, ['--probes', 'none', '--cgroup-source', 'directories'])];
    t.after(() => agents[1].stop());
    for (const cgroup of [limited, free]) await cgroup.start('use', 150, 20, 'wait').line();
    // The kernel counts a period or two more after the last task has run.
    await sleep(500);

    const [fast, plain] = [await agents[0].scrape('resources'), await agents[1].scrape('resources')];
    for (const { path } of [limited, free]) {
      const byName = (scrape) =>
        new Map(scrape.of(path).map(({ name, labelText, value }) => [`${name}{${labelText}}`, value]));
      const [fromIterator, fromFiles] = [byName(fast), byName(plain)];
      assert.deepEqual([...fromIterator.keys()], [...fromFiles.keys()]);
      for (const [name, value] of fromFiles) {
        assertNear(fromIterator.get(name), value, /_time_seconds/.test(name) ? 0 : 0.01, name, slackOf(name));
      }
    }

    const expected = {
      container_cpu_usage_seconds_total: limited.cpuSeconds,
      container_cpu_cfs_periods_total: limited.stat('cpu.stat', 'nr_periods'),
      container_cpu_cfs_throttled_periods_total: limited.stat('cpu.stat', 'nr_throttled'),
      container_cpu_cfs_throttled_seconds_total: V2
        ? limited.stat('cpu.stat', 'throttled_usec') / 1e6
        : limited.stat('cpu.stat', 'throttled_time') / 1e9,
      container_memory_usage_bytes: limited.memoryBytes,
      container_memory_rss: limited.stat('memory.stat', V2 ? 'anon' : 'total_rss'),
      container_processes: 1,
      container_threads: 1,
      container_threads_max: 77,
      container_spec_cpu_period: 100_000,
      container_spec_cpu_quota: 20_000,
      container_spec_cpu_shares: V2 ? 998 : 512,
      container_spec_memory_limit_bytes: 64 * MIB,
      container_spec_memory_reservation_limit_bytes: reserved,
      ...(limited.has('cpu.pressure') &&
        V2 && { container_pressure_cpu_waiting_seconds_total: limited.stat('cpu.pressure', 'total') / 1e6 }),
    };
    assert.ok(expected.container_cpu_cfs_throttled_periods_total > 0);
    for (const [name, value] of Object.entries(expected))
      assertNear(fast.get(name, { id: limited.path }), value, 0.01, name, CHARGED.test(name) ? CHARGED_AHEAD : 0);
    assertNear(
      fast.get('container_start_time_seconds', { id: limited.path }),
      Date.now() / 1000,
      0,
      'the start time',
      120,
    );
    const unlimited = [
      'container_spec_memory_limit_bytes',
      'container_threads_max',
      'container_spec_cpu_quota',
      'container_cpu_cfs_periods_total',
    ];
    assert.deepEqual(
      unlimited.map((name) => fast.get(name, { id: free.path })),
      [0, 0, undefined, undefined],
    );
  });

  test("an idle cgroup's memory.stat is not read again, yet shows what others do to it", WITH_CONTROLLERS, async () => {
    const { agent } = shared;
    const top = shared.scope.make('idle');
    const [first, second] = [top.make('first'), top.make('second')];
    const file = `${temporaryFolder()}/cached`;
    await first.run('exec', 'dd', 'if=/dev/zero', `of=${file}`, 'bs=1M', 'count=8', 'conv=fsync');
    const cacheOf = (cgroup) => cgroup.stat('memory.stat', V2 ? 'file' : 'total_cache');
    // The scrape comes first, because reading the file could bring the kernel's counters up to date.
    const shows = (cgroup, isRight) =>
      eventually(`the cache of ${cgroup.path}`, async () => {
        const bytes = (await agent.scrape('resources')).get('container_memory_cache', { id: cgroup.path });
        return isRight(bytes) && bytes === cacheOf(cgroup);
      });
    const bytesRead = async () => {
      const total = () => Number(/rchar: (\d+)/.exec(fs.readFileSync(`/proc/${agent.pid}/io`, 'latin1'))[1]);
      const before = total();
      await agent.scrape('resources');
      return total() - before;
    };
    const settle = async () => {
      for (let turn = 0; turn < 3; turn++) await agent.scrape('resources');
    };

    await shows(first, (bytes) => bytes > 7 * MIB);
    if (HAS_CGROUP_ITERATOR && os.release().localeCompare('6.8', 'en', { numeric: true }) > 0) {
      for (let number = 0; number < 8; number++) top.make(`empty${number}`);
      const [atFirst, size] = [await bytesRead(), top.make('empty0').read('memory.stat').length];
      await eventually('idle files to be left alone', async () => (await bytesRead()) < atFirst - 7 * size);
    }
    await settle();
    if (!V2 && HIERARCHIES[0].isV2) {
      const [a, b] = [first, second].map((cgroup) => path.dirname(String(cgroup.file('memory.stat'))));
      for (const [from, to] of [
        [a, `${a}.old`],
        [b, a],
        [`${a}.old`, b],
      ])
        fs.renameSync(from, to);
      const scrape = await agent.scrape('resources');
      const caches = [first, second].map(({ path: id }) => scrape.get('container_memory_cache', { id }));
      assert.deepEqual(
        caches.map((bytes) => bytes > 7 * MIB),
        [false, true],
      );
      await settle();
    }
    const holder = cacheOf(first) > 7 * MIB ? first : second;
    fs.rmSync(file);
    await shows(holder, (bytes) => bytes < MIB);
    await top.remove();
  });

  test('v2 CPU time is flushed and read by the iterator, with no file opened for it', {
    skip: !(HAS_CGROUP_ITERATOR && LAYOUT !== 'v1') && 'needs the cgroup iterator and v2',
  }, async () => {
    const { scope, agent } = shared;
    const parent = scope.make('flushed', { hierarchies: [HIERARCHIES[0]] });
    const child = parent.make('child', { hierarchies: [HIERARCHIES[0]] });
    for (const round of [1, 2]) {
      await child.run('use', 100, 0);
      // Reading the file would flush, so the scrape comes first.
      const scrape = await agent.scrape('resources');
      for (const cgroup of [parent, child]) {
        for (const kind of ['usage', 'user', 'system']) {
          const ours = scrape.get(`container_cpu_${kind}_seconds_total`, { id: cgroup.path });
          assertNear(ours, cgroup.stat('cpu.stat', `${kind}_usec`) / 1e6, 0.01, `${kind} in round ${round}`, 0.001);
        }
      }
    }
    const held = agent.openFiles.filter((file) => file.includes(parent.path));
    assert.ok(held.length > 0);
    assert.deepEqual(
      held.filter((file) => file.endsWith('/cpu.stat')),
      [],
    );
  });

  test('processes are counted as cgroup.procs lists them, however their threads are arranged', async () => {
    const top = shared.scope.make('members');
    const settled = async (name, ...commands) => {
      const cgroup = top.make(name, { controllers: [] });
      for (const command of commands) await cgroup.start(...command).line();
      return cgroup;
    };
    const cgroups = [
      await settled('empty'),
      await settled('three', ['wait'], ['team', 3], ['wait']),
      await settled('crowded', ['team', 100], ['wait']),
      await settled('leaderless', ['team', 2, 'leave']),
    ];
    const expected = [0, 3, 2, 1];
    if (LAYOUT !== 'v1') {
      const domain = await settled('domain', ['wait']);
      const threaded = domain.make('threaded', { hierarchies: [HIERARCHIES[0]], controllers: [] });
      threaded.write('cgroup.type', 'threaded');
      threaded.write('cgroup.threads', domain.read('cgroup.procs'));
      cgroups.push(domain);
      expected.push(1);
    }
    const scrape = await shared.agent.scrape('resources');
    assert.deepEqual(
      cgroups.map((cgroup) => cgroup.read('cgroup.procs').match(/\d+/g)?.length ?? 0),
      expected,
    );
    assert.deepEqual(
      cgroups.map(({ path: id }) => scrape.get('container_processes', { id })),
      expected,
    );
  });

  test("pressure is the file's, both just after a wait and once the cgroup is idle", async (t) => {
    const { scope, agent } = shared;
    const cgroup = scope.make('pressed', { hierarchies: [HIERARCHIES[0]] });
    if (!cgroup.has('cpu.pressure')) return t.skip('this hierarchy has no pressure files');
    for (const round of [1, 2]) {
      await Promise.all([1, 2].map(() => cgroup.run('exec', 'taskset', '-c', 0, WORKLOAD, 'use', 100, 0)));
      // Reading a file collects the times, so the first scrape has to come before that and the second after.
      for (const when of ['uncollected', 'collected']) {
        const total = (scrape, name) =>
          Math.round(1e6 * scrape.get(`container_pressure_${name}_seconds_total`, { id: cgroup.path }));
        const scrape = await agent.scrape('resources');
        for (const resource of ['cpu', 'memory', 'io']) {
          const [some, full] = cgroup
            .read(`${resource}.pressure`)
            .match(/(?<=total=)\d+/g)
            .map(Number);
          assertNear(total(scrape, `${resource}_waiting`), some, 0.01, `${resource} ${when}`);
          if (full !== undefined)
            assertNear(total(scrape, `${resource}_stalled`), full, 0.01, `${resource} ${when}`, 100);
        }
        assert.ok(total(scrape, 'cpu_waiting') > 0, `round ${round}`);
      }
    }
  });

  test(
    "a tree of files gives cAdvisor's arithmetic, and odd io.stat lines cost only themselves",
    HOST_ONLY,
    async (t) => {
      const container = `docker/${containerId(1)}`;
      const devices = ['250:1 rbytes=10 wbytes=0 rios=1 wios=0', '250:2 rbytes=1000000 wbytes=0 rios=2 wios=0'];
      const odd =
        '7:3 7:2 7:1 rbytes=4096 wbytes=0 rios=1 wios=0\n(unknown) rbytes=5 rios=5\n(unknown) rbytes=6\n8:0 rbytes=1 wbytes=2 rios=3 wios=4 future.key=1.5 cost.usage=2500000\n253:0 ';
      const root = writeTree(temporaryFolder(), {
        'cgroup/cgroup.controllers': '',
        'cgroup/cpu.pressure': 'some avg10=0.00 avg60=0.00 avg300=0.00 total=0\n',
        'cgroup/memory.stat': 'anon 3000\nfile 2000\ninactive_file 500\n',
        [`cgroup/${container}/cpu.stat`]:
          'usage_usec 2500000\nuser_usec 2000000\nsystem_usec 500000\nnr_periods 9\nnr_throttled 4\nthrottled_usec 250000\n',
        [`cgroup/${container}/cpu.max`]: '50000 100000\n',
        [`cgroup/${container}/cpu.weight`]: '100\n',
        [`cgroup/${container}/memory.current`]: '1000\n',
        [`cgroup/${container}/memory.max`]: 'max\n',
        [`cgroup/${container}/memory.stat`]:
          'anon 1\nfile 2\nfile_mapped 3\ninactive_file 4000\npgfault 7\npgmajfault 8\n',
        [`cgroup/${container}/memory.events.local`]: 'oom 5\noom_kill 2\n',
        [`cgroup/${container}/io.pressure`]:
          'some avg10=0.00 avg60=0.00 avg300=0.00 total=1500000\nfull avg10=0.00 avg60=0.00 avg300=0.00 total=500000\n',
        [`cgroup/${container}/io.stat`]: `${devices.join('\n')}\n${odd}`,
        'cgroup/system.slice/var-lib-x.mount/cpu.stat': 'usage_usec 1\n',
        'proc/meminfo': 'MemTotal:  8000 kB\nSwapTotal:  100 kB\nSwapFree:  60 kB\n',
        'proc/diskstats': '   8       0 sda 1 2 3\n   7       1 loop1 1 2 3\n',
      });
      const agent = await Agent.start({ path: '/' }, [
        '--probes',
        'none',
        '--cgroup-root',
        `${root}/cgroup`,
        '--proc-root',
        `${root}/proc`,
      ]);
      t.after(() => agent.stop());
      const id = `/${container}`;
      const reads = (scrape) =>
        Object.fromEntries(
          scrape.all('container_fs_reads_bytes_total').map(({ labels, value }) => [labels.device, value]),
        );
      const scrape = await agent.scrape('resources');
      const expected = {
        cpu_usage_seconds_total: 2.5,
        cpu_system_seconds_total: 0.5,
        cpu_cfs_throttled_periods_total: 4,
        cpu_cfs_throttled_seconds_total: 0.25,
        spec_cpu_quota: 50_000,
        spec_cpu_shares: 2597,
        spec_memory_limit_bytes: 0,
        memory_working_set_bytes: 0,
        memory_mapped_file: 3,
        oom_events_total: 2,
        pressure_io_waiting_seconds_total: 1.5,
        pressure_io_stalled_seconds_total: 0.5,
        fs_io_cost_usage_seconds_total: 2.5,
        memory_swap: undefined,
        threads: undefined,
      };
      for (const [name, value] of Object.entries(expected))
        assert.equal(scrape.get(`container_${name}`, { id }), value, name);
      assert.equal(
        scrape.get('container_memory_failures_total', { id, failure_type: 'pgmajfault', scope: 'container' }),
        8,
      );
      assert.equal(
        scrape.get('container_blkio_device_usage_total', {
          device: '/dev/sda',
          major: '8',
          minor: '0',
          operation: 'Write',
        }),
        2,
      );
      assert.deepEqual(Object.keys(scrape.all('container_last_seen', { id })[0].labels), [
        'container',
        'id',
        'image',
        'name',
        'namespace',
        'pod',
      ]);
      const ofRoot = ['memory_usage_bytes', 'memory_working_set_bytes', 'memory_swap', 'spec_memory_limit_bytes'];
      assert.deepEqual(
        ofRoot.map((name) => scrape.get(`container_${name}`, { id: '/' })),
        [5000, 4500, 40 * 1024, 8000 * 1024],
      );
      assert.deepEqual(scrape.of('/system.slice/var-lib-x.mount'), []);
      assert.deepEqual(reads(scrape), { '250:1': 10, '250:2': 1_000_000, '/dev/loop1': 4096, '/dev/sda': 1 });

      fs.writeFileSync(`${root}/cgroup${id}/io.stat`, `${devices.reverse().join('\n')}\n${odd}`);
      fs.writeFileSync(`${root}/cgroup${id}/cpu.stat`, 'usage_usec 5\n');
      const later = await agent.scrape('resources');
      assert.deepEqual(reads(later), reads(scrape));
      assert.equal(later.get('container_cpu_usage_seconds_total', { id }), 2.5);
    },
  );
});
