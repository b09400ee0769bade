import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Rivalry } from '../../dist/probes/sched/rivalry.js';
import { ProcessTable } from '../../dist/workloads/processes/table.js';
import { emptySample, Field } from '../../dist/workloads/resources/fields.js';
import { UsageLedger } from '../../dist/workloads/resources/ledger.js';
import { containerId } from '../support/fixtures.js';
import { makeProcess, makeTable } from '../support/models.js';
import { fc, holds } from '../support/property.js';

const LATER = performance.now() + 1e9;
const livePaths = (table) => [...table.live()].map(({ path }) => path).sort();

function sampleOf(fields) {
  const sample = emptySample();
  for (const [name, value] of Object.entries(fields)) sample.values[Field[name]] = value;
  return sample;
}

describe('the cgroup table', () => {
  test('whichever events are lost, a listing makes it true, and expiry leaves nothing behind', () => {
    const steps = fc.array(fc.tuple(fc.constantFrom('/a', '/b', '/a/x', '/a/y', '/a/x/z'), fc.boolean()), {
      maxLength: 40,
    });
    holds(steps, (changes) => {
      const table = makeTable();
      const kernel = new Map([['/', 1]]);
      for (const [index, [path, delivered]] of changes.entries()) {
        const id = kernel.get(path) ?? index + 2;
        if (!kernel.has(path) && kernel.has(path.replace(/\/\w$/, '') || '/')) {
          kernel.set(path, id);
          if (delivered) table.add(id, path);
        } else if (
          ![...kernel.keys()].some((other) => other.startsWith(`${path}/`)) &&
          kernel.delete(path) &&
          delivered &&
          table.get(id)
        ) {
          table.remove(table.get(id));
        }
      }
      table.reconcile(new Map([...kernel].map(([path, id]) => [id, path])));
      table.expire(LATER);
      assert.deepEqual(livePaths(table), [...kernel.keys()].sort());
      assert.deepEqual([...table.rows.keys()].sort(), livePaths(table));
      for (const cgroup of table.live()) {
        assert.equal(cgroup.id, kernel.get(cgroup.path));
        assert.ok(cgroup === table.root || table.findLive(cgroup.parent.rawPath).children.has(cgroup));
      }
    });
  });

  test("one listing adds a cgroup whose ID is below its parent's", () => {
    const table = makeTable();
    table.reconcile(
      new Map([
        [1, '/'],
        [9, '/a'],
        [5, '/a/x'],
      ]),
    );
    assert.deepEqual(livePaths(table), ['/', '/a', '/a/x']);
  });

  test('a late event for an older cgroup of the same path leaves the newer one live', () => {
    const table = makeTable();
    const [newer, older] = [table.add(9, '/a'), table.add(5, '/a')];
    assert.deepEqual(
      [table.findLive('/a') === newer, newer.row.live === newer, older.removedAt > 0],
      [true, true, true],
    );
  });

  test('removed cgroups make room for live ones, and only then are live ones refused', () => {
    const table = makeTable({ maxCgroups: 3 });
    table.remove(table.add(2, '/gone'));
    for (const id of [3, 4, 5, 5]) table.add(id, `/c${id}`);
    assert.deepEqual([livePaths(table), table.rows.size, table.evicted, table.refused], [['/', '/c3', '/c4'], 3, 1, 1]);
  });
});

describe('the ledger', () => {
  test("a row's counters never fall, through restarts, lower readings and expiry", () => {
    holds(fc.array(fc.oneof(fc.nat(100), fc.constantFrom('restart', 'expire'))), (steps) => {
      const table = makeTable();
      const ledger = new UsageLedger(table);
      let cgroup = table.add(2, '/service');
      let [finished, highest] = [0, 0];
      for (const step of steps) {
        if (step === 'restart') {
          cgroup = table.add(cgroup.id + 1, '/service');
          [finished, highest] = [finished + highest, 0];
        } else if (step === 'expire') table.expire(LATER);
        else {
          ledger.update(cgroup, sampleOf({ CpuUsage: step, Memory: step }));
          highest = Math.max(highest, step);
          assert.equal(ledger.forRow(cgroup.row).values[Field.Memory], step);
        }
        assert.equal(ledger.forRow(cgroup.row)?.values[Field.CpuUsage] || 0, finished + highest);
      }
    });
  });
});

describe('the process table', () => {
  test('a reused PID or a missed exec gives no executable rather than a wrong one', () => {
    const table = new ProcessTable();
    table.learn(makeProcess(), 'java\0bin\0usr\0');
    const executables = [{}, { startNs: 9000 }, { execId: 2 }].map((change) => table.executableOf(makeProcess(change)));
    assert.deepEqual(executables, ['/usr/bin/java', '', '']);
  });

  test('a process that ended just before a listing still has its executable, also for the next agent', () => {
    const [table, next] = [new ProcessTable(), new ProcessTable()];
    table.learn(makeProcess(), 'true\0');
    table.forgetLive();
    next.restore(table.save());
    assert.deepEqual([table.executableOf(makeProcess()), next.executableOf(makeProcess())], ['/true', '/true']);
  });

  test('a program is remembered for its connections through an exec, a fresh listing and its exit', () => {
    const table = new ProcessTable();
    table.learn(makeProcess(), 'inetd\0');
    for (let count = 0; count < 2; count++) table.noteConnect(makeProcess());
    table.forgetLive();
    table.learn(makeProcess(), 'inetd\0');
    table.learn(makeProcess({ execId: 2 }), 'echo\0');
    for (const pid of [makeProcess().pid, ...Array.from({ length: 2000 }, (_, index) => 10_000 + index)]) {
      if (pid >= 10_000) table.learn(makeProcess({ pid }), 'sh\0');
      table.noteExit(makeProcess({ pid }));
    }
    const closers = [1, 2, 3].map(() => makeProcess({ executable: '' }));
    for (const closer of closers) table.noteClose(closer);
    assert.deepEqual(
      closers.map(({ executable }) => executable),
      ['/inetd', '/inetd', ''],
    );
  });

  test('exits free their entries, and lost exits cannot grow it without bound', () => {
    const table = new ProcessTable();
    for (let pid = 1; pid <= 5000; pid++) {
      table.learn(makeProcess({ pid }), 'sh\0');
      table.noteExit(makeProcess({ pid }));
    }
    assert.equal(table.size, 1024);
    for (let pid = 1; pid <= 200_000; pid++) table.learn(makeProcess({ pid }), 'sh\0');
    assert.ok(table.size <= 131_072);
  });
});

describe('neighbours', () => {
  test('the three worst of late are named, and old blame fades', () => {
    const table = makeTable();
    const rivalry = new Rivalry(table);
    const [victim, ...others] = Array.from({ length: 30 }, (_, index) =>
      table.add(index + 2, `/${containerId(index)}`),
    );
    const worst = () =>
      rivalry.neighboursOf(victim.row).map(({ cgroup, seconds }) => [others.indexOf(cgroup), seconds]);
    for (const [index, other] of others.entries()) rivalry.add(victim.row, other, 1, index);
    rivalry.add(victim.row, table.root, 1, 1000);
    assert.deepEqual(worst(), [
      [28, 28],
      [27, 27],
      [26, 26],
    ]);
    assert.deepEqual(rivalry.preemptionsOf(victim.row), { self: 0, container: 29, host: 1 });
    rivalry.fade(performance.now() + 3_600_000);
    rivalry.add(victim.row, others[20], 0, 1);
    assert.deepEqual(worst(), [[20, 21]]);
  });
});
