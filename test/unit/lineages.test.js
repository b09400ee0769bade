import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { expose } from '../../dist/metrics/exposition.js';
import { Lineages } from '../../dist/metrics/lineages.js';
import { NO_NAMES } from '../../dist/workloads/cgroups/cgroup.js';
import { emptySample, Field } from '../../dist/workloads/resources/fields.js';
import { containerId } from '../support/fixtures.js';
import { Scrape } from '../support/metrics.js';
import { makeTable } from '../support/models.js';
import { fc } from '../support/property.js';
import { skippableTime } from '../support/time.js';

/** `before` makes the containers that are older than the agent. */
function node(before = () => {}, options = {}) {
  const table = makeTable({ maxCgroups: 1000, retentionMs: 0 });
  let ids = 1;
  const start = (pod, cpu, kills = 0, names = {}) => {
    const cgroup = table.add(++ids, `/${containerId(ids)}`);
    Object.assign(cgroup.row, { cpu, kills, names: { ...NO_NAMES, pod, container: 'app', name: `${ids}`, ...names } });
    return cgroup;
  };
  const early = before(start);
  const sampleOf = ({ cpu }) => ({ values: emptySample().values.with(Field.CpuUsage, cpu) });
  const lineages = new Lineages({
    rows: table.rows.values(),
    read: async () => [...table.rows.values()].map((row) => [row, sampleOf(row)]),
    oomKills: () => (row) => row.kills,
    killsAreKept: false,
    awaitsNames: (row) => row.isAwaited,
    mostSeries: 100,
    ...options,
  });
  const scrape = async (scraper = 'a') => {
    const reading = await lineages.read();
    const scraped = new Scrape([...expose(reading.familiesFor(scraper))].join(''));
    reading.deliveredTo(scraper);
    const names = ['cpu_seconds', 'oom_kills', 'starts'].map((name) => `cgwatch_container_${name}_total`);
    const pods = scraped.all(names[0]).map(({ labels }) => labels.pod);
    return Object.fromEntries(pods.map((pod) => [pod, names.map((name) => scraped.get(name, { pod }))]));
  };
  const forget = (cgroup) => {
    table.remove(cgroup);
    table.expire();
  };
  return { start, scrape, forget, early };
}

describe("the counters of a container's runs", () => {
  test('start at 0 for each client, go on through restarts, and leave out sandboxes', async () => {
    const { start, scrape, forget } = node();
    assert.deepEqual([await scrape('a'), await scrape('b')], [{}, {}]);
    const first = start('loop', 2, 1);
    start('loop', 9, 0, { sandbox: true });
    assert.deepEqual([await scrape('a'), await scrape('a')], [{ loop: [0, 0, 0] }, { loop: [2, 1, 1] }]);
    forget(first);
    start('loop', 3, 1);
    assert.deepEqual([await scrape('b'), await scrape('b')], [{ loop: [0, 0, 0] }, { loop: [5, 2, 2] }]);
  });

  test('count nothing twice after a restart of the agent or a move of the client', async (t) => {
    const skip = skippableTime(t);
    const { scrape, early } = node((start) => start('old', 500));
    early.row.kills++;
    await scrape();
    early.row.cpu += 2;
    assert.deepEqual(await scrape(), { old: [2, 1, 0] });
    skip(121_000);
    assert.deepEqual(await scrape('moved'), { old: [2, 1, 0] });
  });

  test("leave out the kills that an earlier agent's pinned counters bring, however late", async () => {
    const { scrape, early } = node((start) => start('old', 500), { killsAreKept: true });
    early.row.kills = 4;
    await scrape();
    early.row.kills++;
    assert.deepEqual(await scrape(), { old: [0, 1, 0] });
  });

  test('give all of a run to its names when those come late', async () => {
    const { start, scrape } = node();
    const { row } = start('', 2, 1);
    row.isAwaited = true;
    assert.deepEqual(await scrape(), {});
    Object.assign(row, { isAwaited: false, names: { ...row.names, pod: 'job' } });
    assert.deepEqual([await scrape(), await scrape()], [{ job: [0, 0, 0] }, { job: [2, 1, 1] }]);
  });

  test('outlast the longest wait for a restart, and are bounded', async (t) => {
    const skip = skippableTime(t);
    const { start, scrape, forget } = node(undefined, { mostSeries: 2 });
    for (const pod of ['a', 'b', 'c']) {
      const cgroup = start(pod, 1);
      await scrape();
      forget(cgroup);
    }
    skip(290_000);
    assert.deepEqual(Object.keys(await scrape()), ['b', 'c']);
    skip(11_000);
    assert.deepEqual(await scrape(), {});
  });

  test("gain, between a client's first and last sample, all that was used", async () => {
    const steps = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'x', 'y'), fc.nat(9)), { maxLength: 30 });
    for (const sequence of fc.sample(steps, { seed: 1, numRuns: 50 })) {
      const { start, scrape } = node();
      const [used, seen] = [{}, { a: {}, b: {} }];
      for (const [name, cpu] of [...sequence, ['a'], ['a'], ['b'], ['b']]) {
        if (name in seen) {
          for (const [pod, [value]] of Object.entries(await scrape(name)))
            seen[name][pod] = [...(seen[name][pod] ?? []), value];
        } else {
          start(name, cpu);
          used[name] = (used[name] ?? 0) + cpu;
        }
      }
      for (const samples of Object.values(seen)) {
        const gains = Object.entries(samples).map(([pod, values]) => [pod, values.at(-1) - values[0]]);
        assert.deepEqual(Object.fromEntries(gains), used);
      }
    }
  });
});
