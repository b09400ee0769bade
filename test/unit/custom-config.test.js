import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { stringify } from 'yaml';
import { UserError } from '../../dist/common/errors.js';
import { formatBound } from '../../dist/custom/buckets.js';
import { layOut } from '../../dist/custom/key-layout.js';
import { projectFile } from '../harness/paths.js';
import { counters, label, metric, readConfig } from '../support/custom.js';
import { fc, holds, madeOf } from '../support/property.js';

const EXAMPLE = fs.readFileSync(projectFile('examples/custom/tasks.yaml'), 'utf8');
const histogram = (more, labels = [label('bucket')]) => ({ metrics: { histograms: [metric('h', labels, more)] } });

/** What a config means, without where it says so. */
function meaningOf(config) {
  const { metrics, warnings } = readConfig(config);
  const plain = (key, value) => (key === 'place' ? undefined : value instanceof Map ? [...value] : value);
  return JSON.parse(JSON.stringify({ metrics, warnings }, plain));
}

describe("a user's config", () => {
  test('means the same however it is saved', () => {
    const anchored = `
x-number: &number { name: uint }
x-kinds: &kinds { name: static_map, static_map: { "0": process, '1': "thread" } }
x-base: &base { help: Processes and threads that were started., name: overridden }
metrics:
  counters:
  - <<: *base
    name: tasks_started_total
    labels:
    - { name: cgroup, size: ~, decoders: [*number, name: workload] }
    - { name: kind, decoders: [*number, *kinds] }`;
    const wide = Buffer.from(`\ufeff${EXAMPLE}`, 'utf16le');
    const forms = [
      anchored,
      `\ufeff${EXAMPLE.replaceAll('\n', '\r\n')}`,
      EXAMPLE.replaceAll('\n', '\r'),
      `---\n${EXAMPLE}...\n---\n`,
      Buffer.from(`# caf\xe9\n${EXAMPLE.trim()}`, 'latin1'),
      wide,
      Buffer.from(wide).swap16(),
    ];
    const expected = meaningOf(EXAMPLE);
    assert.deepEqual(expected.metrics[0].labels[1].decoders[1].mapping, [
      ['0', 'process'],
      ['1', 'thread'],
    ]);
    for (const form of forms) assert.deepEqual(meaningOf(form), expected, String(form));
  });

  test('what another writer of YAML wrote is read back', () => {
    const text = fc.oneof(
      fc.string({ minLength: 1 }),
      fc.constantFrom('no', '007', '1e3', 'null', '~', 'a: b', 'é\nx'),
    );
    const name = fc.stringMatching(/^[a-z][a-z_\d]{0,8}$/);
    const style = fc.record({
      indent: fc.integer({ min: 2, max: 6 }),
      indentSeq: fc.boolean(),
      collectionStyle: fc.constantFrom('any', 'flow'),
      defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE'),
    });
    const labels = fc.uniqueArray(fc.tuple(name, fc.nat(300), fc.nat(8)), {
      selector: ([first]) => first,
      maxLength: 4,
    });
    holds(name, text, labels, style, (title, help, fields, options) => {
      const written = fields.map(([key, size, padding]) => label(key, ['hex'], { size, padding }));
      const { metrics, warnings } = readConfig(stringify(counters(metric(title, written, { help })), options));
      const read = metrics[0].labels.map((item) => [item.name, item.size, item.padding]);
      assert.deepEqual([metrics[0].name, metrics[0].help, read, warnings], [title, help, fields, []]);
    });
  });

  test('any damage gives a config, or an error with a line', () => {
    const junk = madeOf(...'\n- :&*<[]{}"\'#|>!%\t0\0'.split(''), '<<: ', '  ', '&a ', '*a', 'name', '---', '!!int ');
    holds(fc.nat(EXAMPLE.length), fc.nat(30), junk, (at, cut, text) => {
      try {
        assert.ok(readConfig(EXAMPLE.slice(0, at) + text + EXAMPLE.slice(at + cut)).metrics.length > 0);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        assert.match(error.message, /^p\.yaml:[1-9]\d*: \S/);
      }
    });
  });

  test('an unknown key is a warning with its line', () => {
    const { metrics, warnings } = readConfig(EXAMPLE.replace('      labels:', '      unit: tasks\n      labels:'));
    assert.equal(metrics[0].labels.length, 2);
    assert.match(warnings.join('\n'), /^p\.yaml:5: unknown key "unit"; expected name, help, labels[^\n]*$/);
  });

  test('what cannot work is refused by its cause', () => {
    const one = (...labels) => counters(metric('m', labels));
    const regexp = (source) => one(label('a', [{ name: 'regexp', regexps: [source] }]));
    const levels = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} { <<: [${`*a${n}, `.repeat(9)}] }`);
    const refusals = [
      ['', /no counters or histograms/],
      ['programs: []', /ebpf_exporter 1/],
      ['tracing: { spans: [] }', /only tracing/],
      ['metrics:\n\tcounters: []', /:2: tabs/],
      [`\`\`\`yaml\n${EXAMPLE}\`\`\``, /:1: it has a Markdown fence/],
      [EXAMPLE.replace('name: ', 'name:\u00a0'), /:3: it has a no-break space/],
      [EXAMPLE.replace(/^ +/gm, (indent) => '\u00a0'.repeat(indent.length)), /:2: it has a no-break space/],
      ['metrics: *nowhere', /no anchor &nowhere/],
      ['metrics: &a { <<: *a }', /merges a mapping into itself/],
      [`a0: &a0 { k: v }\n${levels.join('\n')}\nmetrics: *a12`, /more than 100000 values/],
      ['['.repeat(50_000), /:1: /],
      [Buffer.from('metrics:\n  caf\xe9:', 'latin1'), /:2: it is not UTF-8/],
      [counters({ name: 'm' }), /help is missing/],
      [counters(metric('a-b')), /only letters, digits and _/],
      [one(label('a', ['unit'])), /must be one of uint, .* not "unit"/],
      [one(label('a', ['uint'], { size: '8 bytes' })), /size must be a number, not "8 bytes"/],
      [one(label('a'), label('a')), /the label a is repeated/],
      [one(label('c', ['workload']), label('pod')), /workload already gives a label pod/],
      [one(label('c', ['workload']), label('d', ['workload'])), /only one label/],
      [one(label('c', ['uint', 'cgroup', 'workload'])), /must be alone/],
      [regexp('a(?=b)'), /lookarounds/],
      [regexp('(a'), /Unterminated group/],
      [histogram({ bucket_type: 'exp2', bucket_max: 1e9 }), /bucket_max must be 1 to 4095 above/],
      [histogram({ bucket_type: 'fixed', bucket_keys: [2, 1] }), /must rise/],
      [histogram({ bucket_type: 'linear', bucket_max: 2 }, [label('le'), label('b')]), /reserves the label le/],
      [histogram({ bucket_type: 'linear', bucket_max: 2 }, []), /last label must be its bucket/],
    ];
    for (const [config, cause] of refusals)
      assert.throws(
        () => readConfig(config),
        (error) => error instanceof UserError && assert.match(error.message, cause) === undefined,
      );
  });

  test("the four layouts of buckets have their bounds, in Go's spelling, and the sum after the last key", () => {
    const layouts = [
      [{ bucket_type: 'exp2', bucket_min: 18, bucket_max: 20 }, '262144 524288 1.048576e+06', 21],
      [{ bucket_type: 'exp2', bucket_max: 2, bucket_multiplier: 0.000001 }, '1e-06 2e-06 4e-06', 3],
      [{ bucket_type: 'exp2zero', bucket_max: 3 }, '0 1 2 4', 4],
      [{ bucket_type: 'linear', bucket_min: 1, bucket_max: 3, bucket_multiplier: 50 }, '50 100 150', 4],
      [{ bucket_type: 'fixed', bucket_keys: [1, 10, 1000], bucket_multiplier: 0.0001 }, '0.0001 0.001 0.1', 1001],
    ];
    for (const [fields, bounds, sumKey] of layouts) {
      const { buckets } = readConfig(histogram(fields)).metrics[0];
      assert.deepEqual([buckets.bounds.join(' '), buckets.slots.get(sumKey)], [bounds, bounds.split(' ').length]);
    }
    holds(fc.double({ min: 0, max: 1e300, noNaN: true }), (bound) => Number(formatBound(bound)) === bound);
  });
});

describe("a key's layout", () => {
  /** As C lays out numbers of these sizes. */
  function structOf(sizes) {
    let end = 0;
    const fields = sizes.map((size, index) => {
      end = Math.ceil(end / size) * size + size;
      return { name: `f${index}`, offset: end - size, size, isDivisible: false };
    });
    const alignment = Math.max(...sizes);
    return { fields, keySize: Math.ceil(end / alignment) * alignment, isPerCpu: false };
  }
  const structs = fc.array(fc.constantFrom(1, 2, 4, 8), { minLength: 1, maxLength: 6 }).map(structOf);
  const placesOf = (items) => items.map(({ offset, size }) => [offset, size]);
  const slices = (labels, key) => placesOf(layOut(readConfig(counters(metric('m', labels))).metrics[0], key));
  const spelt = ({ fields, keySize }) =>
    fields.map(({ offset, size }, index) =>
      label(`l${index}`, ['uint'], { size, padding: (fields[index + 1]?.offset ?? keySize) - offset - size }),
    );

  test('is the same with all, some or none of the sizes, and with labels named after the fields in any order', () => {
    holds(structs, fc.nat(63), (key, omitted) => {
      const labels = spelt(key).map((item, index) => ((omitted >> index) & 1 ? label(item.name) : item));
      assert.deepEqual(slices(labels, key), placesOf(key.fields));
      const reversed = key.fields.toReversed();
      assert.deepEqual(
        slices(
          reversed.map(({ name }) => label(name)),
          key,
        ),
        placesOf(reversed),
      );
    });
  });

  test('a size that cuts a field is refused by its name, even when the total is right', () => {
    holds(structs, fc.nat(), (key, choice) => {
      const [labels, index] = [spelt(key), choice % key.fields.length];
      const half = labels[index].size / 2;
      fc.pre(half >= 1);
      labels[index] = { ...labels[index], size: half, padding: labels[index].padding + half };
      assert.throws(() => slices(labels, key), new RegExp(`l${index} has size ${half}, but the field f${index} has`));
    });
  });

  test('a key with no type needs sizes that add up, and a CPU follows the key', () => {
    const key = { fields: [], keySize: 12, isPerCpu: true };
    const sized = (name, size) => label(name, ['uint'], { size });
    assert.deepEqual(slices([sized('a', 4), label('b'), label('cpu')], key), [
      [0, 4],
      [4, 8],
      [12, 2],
    ]);
    assert.throws(() => slices([label('a'), label('b')], key), /the label b needs a size/);
    assert.throws(() => slices([sized('a', 4), sized('b', 4)], key), /take 8 bytes, but its key has 12/);
  });
});
