import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { emptySample, Field } from '../../dist/workloads/resources/fields.js';
import { UsageLedger } from '../../dist/workloads/resources/ledger.js';
import { makeTable } from '../support/models.js';
import { fc, holds } from '../support/property.js';

const stepsOf = (...changes) => fc.array(fc.oneof(fc.nat(100), fc.constantFrom(...changes)), { maxLength: 40 });

describe('counts that begin again', () => {
  test('a row has all that was counted, whichever of the cgroup and its counters are replaced', () => {
    holds(stepsOf('new counters', 'new cgroup', 'expire'), (steps) => {
      const table = makeTable();
      const ledger = new UsageLedger(table);
      let cgroup = table.add(2, '/service');
      let [origin, count, total] = [1, 0, 0];
      for (const step of steps) {
        if (step === 'new counters') [origin, count] = [origin + 1, 0];
        else if (step === 'new cgroup') cgroup = table.add(cgroup.id + 1, '/service');
        else if (step === 'expire') table.expire(performance.now() + 1e9);
        else {
          [count, total] = [count + step, total + step];
          const sample = emptySample();
          for (const field of [Field.CpuUsage, Field.Periods, Field.Faults]) sample.values[field] = count;
          for (const field of [Field.CpuTimeOrigin, Field.CpuOrigin, Field.MemoryOrigin, Field.IoOrigin])
            sample.values[field] = origin;
          sample.values[Field.Quota] = 1000;
          sample.devices = new Map([['8:0', [count, 2 * count]]]);
          ledger.update(cgroup, sample);
          const { values, devices } = ledger.forRow(cgroup.row);
          assert.deepEqual(
            [values[Field.CpuUsage], values[Field.Periods], values[Field.Faults], ...devices.get('8:0')],
            [total, total, total, total, 2 * total],
          );
        }
      }
    });
  });

  test('a device that the new counters do not list at first goes on from its old count', () => {
    const table = makeTable();
    const ledger = new UsageLedger(table);
    const read = (origin, devices) => {
      const sample = { ...emptySample(), devices: new Map(Object.entries(devices)) };
      sample.values[Field.IoOrigin] = origin;
      ledger.update(table.root, sample);
      return Object.fromEntries(ledger.forRow(table.root.row).devices);
    };
    read(1, { a: [10], b: [20] });
    assert.deepEqual(read(2, { a: [11] }), { a: [21] });
    assert.deepEqual(read(2, { a: [11], b: [30] }), { a: [21], b: [50] });
  });

  test("a name that is taken before its last owner's rename is seen keeps a counter that does not fall", () => {
    const table = makeTable();
    const ledger = new UsageLedger(table);
    const read = (id, seconds) => {
      const sample = emptySample();
      sample.values[Field.CpuUsage] = seconds;
      sample.values[Field.CpuTimeOrigin] = id;
      ledger.update(table.get(id), sample);
      return ledger.forRow(table.get(id).row).values[Field.CpuUsage];
    };
    table.add(2, '/old');
    assert.equal(read(2, 70), 70);
    table.add(3, '/old');
    table.add(2, '/new');
    assert.deepEqual([read(3, 5), read(2, 71)], [75, 71]);
  });

  test('a cgroup that is renamed there and back has one row, which outlasts the old ones', () => {
    const table = makeTable();
    for (const path of ['/a', '/b', '/a'])
      table.reconcile(
        new Map([
          [1, '/'],
          [2, path],
        ]),
      );
    assert.deepEqual([...table.rows.keys()], ['/', '/a']);
    table.expire(performance.now() + 1e9);
    assert.deepEqual([...table.rows.keys(), table.get(2).path], ['/', '/a', '/a']);
  });
});
