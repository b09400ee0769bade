import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { describe, test } from 'node:test';
import { crc32, gunzipSync, gzipSync } from 'node:zlib';
import { expose } from '../../dist/metrics/exposition.js';
import { family, gauge } from '../../dist/metrics/family.js';
import { BlockStore } from '../../dist/metrics/gzip/block-store.js';
import { factorFor, followedBy } from '../../dist/metrics/gzip/checksum.js';
import { GzipWriter } from '../../dist/metrics/gzip/gzip-writer.js';
import { label, NO_ROW, RowLabels, WITHHELD } from '../../dist/metrics/labels.js';
import { familyOf } from '../../dist/metrics/subjects.js';
import { NO_NAMES, Row } from '../../dist/workloads/cgroups/cgroup.js';
import { Scrape } from '../support/metrics.js';
import { fc, holds, madeOf } from '../support/property.js';

const joined = (chunks) => Buffer.concat(Array.from(chunks, (chunk) => Buffer.from(chunk)));
const plain = (families) => joined(expose(families));
const packed = (families) => joined(expose(families, new GzipWriter()));
const hex = (seed) => createHash('sha256').update(String(seed)).digest('hex');

/** zlib also checks the length and the CRC. */
function assertSameText(families) {
  assert.equal(gunzipSync(packed(families)).toString('latin1'), plain(families).toString('latin1'));
}

function podRow(index) {
  const [pod, id] = [index >> 1, hex(index)];
  const uid = hex(`pod${pod}`).slice(0, 36);
  const row = new Row(`/kubepods.slice/kubepods-burstable-pod${uid}.slice/cri-containerd-${id}.scope`);
  const [container, image] = index & 1 ? ['server', `registry.example/shop/app${pod % 7}:1.4`] : ['', 'pause:3.10'];
  row.names = { ...NO_NAMES, container, image, name: id, namespace: 'shop', pod: `app${pod % 7}-${uid.slice(0, 5)}` };
  return row;
}

describe('a compressed scrape', () => {
  const word = madeOf(
    'a',
    'ab',
    '0',
    'deadbeef',
    '/kubepods/',
    '",',
    'é',
    '\u{1f600}',
    'z'.repeat(300),
    '\x00',
    '\x7f',
  );
  const rowBytes = fc.oneof(
    { weight: 30, arbitrary: word.map((text) => Buffer.from(`id="${text.slice(0, 1000)}"`)) },
    { weight: 10, arbitrary: fc.uint8Array({ minLength: 3, maxLength: 300 }).map(Buffer.from) },
    { weight: 3, arbitrary: fc.constant(WITHHELD) },
  );
  const value = fc.oneof(fc.constantFrom(0, -0, 1, 4096, Number.NaN, Number.NaN, 2 ** 53, -1), fc.double(), fc.nat());
  const further = fc.oneof(
    fc.constant(''),
    fc.constantFrom('a', 'b', 'é"\n').map((text) => label('device', text)),
  );
  const subject = fc.record({ row: fc.nat(), extra: further, values: fc.array(value, { maxLength: 3 }) });
  const metric = fc.record({
    name: fc.constantFrom('a', 'container_memory_rss', 'n'.repeat(255), 'n'.repeat(256)),
    set: fc.nat(),
    columns: fc.array(fc.tuple(fc.nat(2), further), { minLength: 1, maxLength: 4 }),
    kind: fc.constantFrom('table', 'table', 'table', 'histogram', 'plain'),
  });
  const scrape = fc.record({
    sets: fc.array(fc.array(subject, { minLength: 12, maxLength: 40 }), { minLength: 1, maxLength: 2 }),
    metrics: fc.array(metric, { maxLength: 6 }),
  });

  function familiesOf(rows, { sets, metrics }) {
    const subjects = sets.map((set) => set.map((one) => ({ ...one, row: rows[one.row % rows.length] })));
    return metrics.map(({ name, set, columns, kind }) => {
      const [described, chosen] = [gauge(name, 'Help, née aid.'), subjects[set % sets.length]];
      if (kind === 'table') return familyOf([described, ...columns], chosen);
      return family(described, chosen, ({ row, extra, values }, out) =>
        kind === 'plain'
          ? out.plain(values[0] ?? 0, extra)
          : out.histogram(row, { bounds: [1], counts: [2, 3], sum: 4 }, extra),
      );
    });
  }

  test('is the plain one, whatever rows come, go or change places from one scrape to the next', () => {
    const rowSets = fc.array(rowBytes, { minLength: 1, maxLength: 20 });
    holds(rowSets, fc.array(scrape, { minLength: 1, maxLength: 3 }), (rows, scrapes) => {
      for (const one of scrapes) assertSameText(familiesOf(rows, one));
    });
  });

  test('is the plain one when a scrape differs from the last in one thing or in nothing', () => {
    const changes = {
      nothing() {},
      value: (subjects, at, to) => (subjects[at].values[at % 2] = to),
      swap: (subjects, at) => subjects[at].values.reverse(),
      name: (subjects, at) => (subjects[at].row = Buffer.from(`id="renamed${at}"`)),
      withheld: (subjects, at) => (subjects[at].row = WITHHELD),
      device: (subjects, at) => (subjects[at].extra = label('device', 'b')),
      gone: (subjects, at) => subjects.splice(at, 1),
      moved: (subjects, at) => subjects.push(...subjects.splice(at, 1)),
      // The first lines are then in the second part, which must take over the comments.
      firstPartAbsent: (subjects) => subjects.slice(0, 256).map(({ values }) => values.fill(Number.NaN)),
    };
    const change = fc.tuple(fc.constantFrom(...Object.keys(changes)), fc.nat(), value);
    holds(fc.constantFrom(24, 258), fc.array(change, { minLength: 2, maxLength: 6 }), (count, steps) => {
      const subjects = Array.from({ length: count }, (_, n) => ({
        row: Buffer.from(`id="${n}"`),
        extra: '',
        values: [n >> 2, 0],
      }));
      for (const [kind, at, to] of [['nothing', 0], ...steps]) {
        changes[kind](subjects, at % subjects.length, to);
        assertSameText([
          familyOf([gauge('a', 'A.'), 0], subjects),
          familyOf([gauge('b', 'B.'), 1, [0, ',x="y"']], subjects),
        ]);
      }
    });
  });

  test('is right for each of two clients that take their chunks in turn', () => {
    const rows = Array.from({ length: 3000 }, (_, index) => Buffer.from(`id="${hex(index)}"`));
    const scrapes = [1, 2].map((moment) => {
      const subjects = rows.map((row, index) => ({ row, extra: '', values: [index * moment, 7] }));
      const families = [0, 1, 0, 1].map((index, n) => familyOf([gauge(`m${n}`, 'M.'), index], subjects));
      return { families, source: expose(families, new GzipWriter()), chunks: [] };
    });
    for (let turn = 0; turn < 20; turn++)
      for (const { source, chunks } of scrapes) chunks.push(Buffer.from(source.next().value ?? []));
    for (const { families, chunks } of scrapes) assert.ok(gunzipSync(Buffer.concat(chunks)).equals(plain(families)));
  });

  test('keeps the blocks whose values stand still, and only for the first 2,048 subjects', () => {
    const store = new BlockStore();
    const rows = Array.from({ length: 20 }, (_, index) => Buffer.from(`id="${index}"`));
    const blockOf = (first, value) => {
      const subjects = rows.map((row) => ({ row, extra: '', values: [value] }));
      return store.blockOf('', 'm', { subjects, first }, [{ index: 0, own: '' }]);
    };
    const isKept = (first, value) => new Set([blockOf(first, value), blockOf(first, value)]).size === 1;
    blockOf(0, 1);
    assert.ok(isKept(0, 1));
    blockOf(0, 2);
    assert.ok(!isKept(0, 2), 'values that have just changed are likely to change again');
    assert.ok(isKept(0, 2));
    blockOf(2048, 1);
    assert.ok(!isKept(2048, 1));
  });

  test("has zlib's checksum for two texts together", () => {
    holds(fc.uint8Array(), fc.nat(300_000), (first, length) => {
      const second = Buffer.alloc(length, 'text');
      const both = followedBy(crc32(first) | 0, crc32(second) | 0, factorFor(length));
      assert.equal(both >>> 0, crc32(second, crc32(first)));
    });
  });

  test('holds for labels of every length around the limits of a match, a row and the window', () => {
    const lengths = [1, 2, 3, 4, 5, 6, ...Array.from({ length: 24 }, (_, more) => 246 + more), 516, 4096, 4097, 40_000];
    const noise = Buffer.from(Array.from({ length: 1300 }, (_, index) => hex(index)).join(''), 'hex');
    for (const length of lengths) {
      const rows = [Buffer.alloc(length, 'x'), Buffer.alloc(length, 'x'), noise.subarray(0, length)];
      const extra = (index) => (index % 30 === 0 ? label('rare', '€'.repeat(240)) : '');
      const subjects = Array.from({ length: 140 }, (_, n) => ({ row: rows[n % 3], extra: extra(n), values: [n >> 3] }));
      const withRowless = [...subjects, { row: NO_ROW, extra: '', values: [1] }];
      assertSameText([subjects, withRowless].map((set) => familyOf([gauge('m', 'M.'), 0, [0, ',x="y"']], set)));
    }
  });

  test('has the new labels of a row that was renamed, and of the row after it', () => {
    const [labels, rows] = [new RowLabels(), Array.from({ length: 20 }, (_, index) => podRow(index))];
    const pods = () => {
      const subjects = rows.map((row, index) => ({ row: labels.of(row), extra: '', values: [index] }));
      const scraped = new Scrape(String(gunzipSync(packed([familyOf([gauge('m', 'M.'), 0], subjects)]))));
      return rows.map(({ path, names }) => scraped.get('m', { id: path, pod: names.pod }));
    };
    assert.deepEqual(pods(), [...rows.keys()]);
    rows[4].names = { ...rows[4].names, pod: 'another' };
    assert.deepEqual(pods(), [...rows.keys()]);
  });

  test('of many pods comes in bounded chunks, is read by GNU gzip too, and is not much larger than zlib makes it', () => {
    const labels = new RowLabels();
    const subjects = Array.from({ length: 1500 }, (_, index) => ({
      row: labels.of(podRow(index)),
      extra: '',
      values: [index * 4096, 0, index % 3 ? Number.NaN : index / 7],
    }));
    const families = Array.from({ length: 9 }, (_, n) => familyOf([gauge(`container_m${n}`, 'M.'), n % 3], subjects));
    const [text, ours] = [plain(families), packed(families)];
    assert.ok(execFileSync('gzip', ['--decompress'], { input: ours, maxBuffer: 2 ** 26 }).equals(text));
    const ratio = ours.length / gzipSync(text, { level: 1 }).length;
    assert.ok(ratio < 1.5, `${ratio} times zlib's size`);
    const sizes = Array.from(expose(families, new GzipWriter()), ({ length }) => length);
    assert.ok(sizes.length > 3 && Math.max(...sizes) < 256 * 1024, String(sizes));
  });
});
