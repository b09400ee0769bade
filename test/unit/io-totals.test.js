import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { IoTotals } from '../../dist/workloads/devices/io-totals.js';
import { DeviceNames } from '../../dist/workloads/devices/names.js';
import { DeviceField } from '../../dist/workloads/resources/fields.js';
import { fc, holds } from '../support/property.js';

const PLAIN = { lowers: [], copies: 1, possibleLegs: [], disowns: 'nothing', isInternal: false, canMove: false };

/** Returns a function that gives one cgroup a reading of bytes written by disk, and returns its total. */
function meterOn(layers, isV1 = false) {
  const layerOf = (disk) => ({ ...PLAIN, ...layers[disk] });
  const below = (disk) => layerOf(disk).lowers.flatMap((lower) => [lower, ...below(lower)]);
  const totals = new IoTotals({ identityOf: () => 1, layerOf, beneath: (disk) => new Set(below(disk)) }, isV1);
  const cgroup = { path: '/work', ownsRow: true, row: {} };
  return (written, seconds = 0) => {
    const counters = (bytes) => Object.assign([], { [DeviceField.WrittenBytes]: bytes });
    const devices = new Map(Object.entries(written).map(([disk, bytes]) => [disk, counters(bytes)]));
    totals.add(cgroup, devices, 1000 * seconds);
    return totals.of(cgroup.row).writtenBytes;
  };
}

describe('I/O totals', () => {
  test('are the bytes that went in, on any layer of any stack, whenever they are read', () => {
    const shapes = fc.array(fc.record({ isMirror: fc.boolean(), picks: fc.array(fc.nat(), { maxLength: 3 }) }), {
      minLength: 1,
      maxLength: 7,
    });
    const writes = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 9 }), fc.boolean()));
    holds(shapes, writes, (shapes, writes) => {
      const layers = shapes.map(({ isMirror, picks }, index) => {
        const lowers = index === 0 ? [] : picks.map((pick) => String(pick % index));
        return { lowers, copies: isMirror ? lowers.length : 1 };
      });
      const [meter, counts] = [meterOn(layers), {}];
      const submit = (disk, bytes) => {
        counts[disk] = (counts[disk] ?? 0) + bytes;
        const { lowers, copies } = layers[disk];
        for (const lower of copies > 1 ? lowers : lowers.slice(-1)) submit(lower, bytes);
      };
      let entered = 0;
      for (const [pick, bytes, isRead] of writes) {
        submit(pick % layers.length, bytes);
        entered += bytes;
        if (isRead) assert.equal(meter(counts), entered);
      }
      assert.equal(meter(counts), entered);
    });
  });

  test('do not count bytes again when they reach the disk some readings later', () => {
    const meter = meterOn({ loop: { lowers: ['disk'] } });
    assert.deepEqual([meter({ loop: 8 }), meter({ loop: 8, disk: 3 }, 15), meter({ loop: 8, disk: 8 }, 35)], [8, 8, 8]);
    assert.equal(meter({ loop: 8, disk: 9 }, 36), 9);
  });

  test('stop waiting for bytes that never reach the disk', () => {
    const meter = meterOn({ loop: { lowers: ['disk'] } });
    for (const seconds of [0, 40, 80]) meter({ loop: 8 }, seconds);
    assert.equal(meter({ loop: 8, disk: 5 }, 81), 13);
  });

  test('take a fall for a fresh start on v2, and for a removed child on v1', () => {
    const after = (meter) => [9, 4, 6].map((disk) => meter({ disk }));
    assert.deepEqual(after(meterOn({}, false)), [9, 13, 15]);
    assert.deepEqual(after(meterOn({}, true)), [9, 9, 11]);
  });
});

test('a removed device keeps its name until another takes the name or the number', () => {
  let listing;
  const names = new DeviceNames({ read: () => listing });
  const namesWith = (...lines) => {
    listing = lines.map((line) => ` ${line} 1 2 3\n`).join('');
    names.refresh();
    return ['259:0', '259:1'].map((number) => names.nameOf(number));
  };
  assert.deepEqual(namesWith('259 0 nvme0n1'), ['/dev/nvme0n1', '259:1']);
  assert.deepEqual(namesWith(), ['/dev/nvme0n1', '259:1']);
  assert.deepEqual(namesWith('259 1 nvme0n1'), ['259:0', '/dev/nvme0n1']);
  assert.deepEqual(namesWith('259 1 nvme1n1'), ['259:0', '/dev/nvme1n1']);
});
