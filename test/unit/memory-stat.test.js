import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { absentValues, Field } from '../../dist/workloads/resources/fields.js';
import { KeptMemoryStat } from '../../dist/workloads/resources/memory-stat.js';
import { planSources } from '../../dist/workloads/resources/sources.js';

const hashed = (hash) => absentValues().with(Field.MemoryStatHash, hash);

describe('a kept memory.stat', () => {
  test('is used only after two readings agree, and only while the hash stays', () => {
    const kept = new KeptMemoryStat();
    const scrape = (hash, mappedInFile) => {
      const values = hashed(hash);
      if (kept.recall(values)) return `kept ${values[Field.MappedFile]}`;
      kept.note(values.with(Field.MappedFile, mappedInFile));
      return 'read';
    };
    // The first reading catches a change that came after the hashing, and was undone before the next.
    assert.deepEqual(
      [scrape(1, 9), scrape(1, 5), scrape(1, 5), scrape(1, 5), scrape(2, 6), scrape(1, 5), scrape(1, 5), scrape(1, 5)],
      ['read', 'read', 'read', 'kept 5', 'read', 'read', 'read', 'kept 5'],
    );
  });

  test('is used at once if the hash just after the reading is the one from before', () => {
    const recalled = [1, 2].map((after) => {
      const kept = new KeptMemoryStat();
      kept.note(hashed(1));
      kept.confirm(after);
      return kept.recall(hashed(1));
    });
    assert.deepEqual(recalled, [true, false]);
  });

  test('has every figure that the file gives', () => {
    const v1 = { folder: '/m', controllers: ['memory'] };
    const keys =
      `pgscan pgsteal workingset_refault_file workingset_refault_anon anon file kernel file_mapped active_file
      inactive_file file_dirty file_writeback pgfault pgmajfault rss cache swap mapped_file dirty writeback`.split(
        /\s+/,
      );
    const file = Buffer.from(keys.map((key, index) => `${key} ${index}\ntotal_${key} 1${index}\n`).join(''));
    for (const layout of [{ v1: [v1] }, { v1: [], v2: { folder: '/u', controllers: [] } }]) {
      const sources = planSources({ ...layout, withController: () => layout.v1[0] }, {});
      const [kept, read, recalled] = [new KeptMemoryStat(), hashed(1), hashed(1)];
      sources.find((source) => source.file === 'memory.stat').parse(file, file.length, { values: read });
      kept.note(read);
      kept.note(read);
      assert.ok(kept.recall(recalled) && read.filter(Number.isFinite).length > 14);
      assert.deepEqual(recalled, read);
    }
  });
});
