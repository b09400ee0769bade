import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { syscallNames } from '../../dist/kernel/syscall-names.js';
import { emptySample, Field, sharesOfWeight } from '../../dist/workloads/resources/fields.js';
import { keyed, parseInterfaces, parseProcesses, single } from '../../dist/workloads/resources/parsers.js';
import { planSources } from '../../dist/workloads/resources/sources.js';
import { fc, holds, madeOf } from '../support/property.js';

/** Parses text that is followed in the buffer by the remains of an earlier file. */
function parse(parser, text) {
  const sample = emptySample();
  parser(Buffer.from(`${text}9 99\nfile 99\n`, 'latin1'), text.length, sample);
  return sample;
}

describe('cgroup files', () => {
  test('keyed files give the value of exactly their keys, in any order', () => {
    const parser = keyed({ file: Field.Cache, file_mapped: Field.MappedFile, anon: [Field.Rss, 2] });
    const entries = fc.uniqueArray(
      fc.tuple(fc.constantFrom('file', 'file_mapped', 'anon', 'fill', 'inactive_file', 'ano'), fc.maxSafeNat()),
      { selector: ([key]) => key },
    );
    holds(entries, fc.constantFrom('', '\n'), (lines, end) => {
      const { values } = parse(parser, lines.map((line) => line.join(' ')).join('\n') + end);
      const { file = Number.NaN, file_mapped: mapped = Number.NaN, anon = Number.NaN } = Object.fromEntries(lines);
      assert.deepEqual([values[Field.Cache], values[Field.MappedFile], values[Field.Rss]], [file, mapped, anon / 2]);
    });
  });

  test('what is not a whole number is absent, not zero', () => {
    const value = (text) => parse(single(Field.Memory), text).values[Field.Memory];
    assert.deepEqual(['12\n', '0', 'max\n'].map(value), [12, 0, Number.POSITIVE_INFINITY]);
    assert.deepEqual(['', '\n', '-1\n', '12x\n', '1.5\n', 'ma'].map(value), Array(6).fill(Number.NaN));
  });

  test("an idle cgroup's weight of 0 is the fewest shares", () => {
    assert.deepEqual([0, 1, 100, 10_000].map(sharesOfWeight), [2, 2, 2597, 262_144]);
  });

  test('no content makes any parser throw, go negative or read past its end', () => {
    const controllers = ['memory', 'cpuacct', 'cpu', 'pids', 'blkio'];
    const hierarchies = { v1: [{ folder: '', controllers }], v2: { folder: '' }, withController() {} };
    const sources = planSources(hierarchies, { pressure: true, bfq: true, oomKills: true });
    const pieces = [
      '\n',
      ' ',
      '=',
      '8:0',
      '17',
      '-',
      'max',
      'file',
      'rbytes',
      'Read',
      'some ',
      'total',
      'usage_usec',
      '__proto__',
      '\xff',
    ];
    holds(fc.oneof(fc.string(), madeOf(...pieces)), (text) => {
      for (const source of sources) {
        const sample = parse(source.parse, text);
        const exact = emptySample();
        source.parse(Buffer.from(text, 'latin1'), text.length, exact);
        assert.deepEqual(sample, exact, source.file);
        assert.ok([...sample.values, ...[...(sample.devices?.values() ?? [])].flat()].every((value) => !(value < 0)));
      }
    });
  });

  test('processes are counted, with the first that is visible', () => {
    const of = (text) => parseProcesses(Buffer.from(text), text.length);
    assert.deepEqual(
      [of(''), of('0\n0\n41\n42\n')],
      [
        { count: 0, first: 0 },
        { count: 4, first: 41 },
      ],
    );
  });

  test("interfaces have /proc/net/dev's columns, less the loopback and the host's ends of pairs", () => {
    const line = (name) =>
      `${name.padStart(6)}:${Array.from({ length: 16 }, (_, column) => 100 + column).join('  ')}\n`;
    const interfaces = parseInterfaces(
      `Inter-| Receive\n face |bytes\n${['lo', 'eth0', 'veth12', 'docker0', 'lowpan0'].map(line).join('')}`,
    );
    assert.deepEqual([...interfaces.keys()], ['eth0', 'lowpan0']);
    assert.deepEqual(interfaces.get('eth0'), [100, 101, 102, 103, 108, 109, 110, 111]);
  });
});

describe('syscall names', () => {
  const defined = (file) =>
    [...fs.readFileSync(file, 'latin1').matchAll(/^#define __NR_(\w+) (\d+)$/gm)].map(([, name, number]) => [
      Number(number),
      name,
    ]);

  test("x86-64's are those of the system's headers", {
    skip: process.arch !== 'x64' && 'needs the x86 headers',
  }, () => {
    const names = syscallNames('x64');
    const known = defined('/usr/include/x86_64-linux-gnu/asm/unistd_64.h').filter(([number]) => number < names.length);
    assert.ok(known.length > 340);
    for (const [number, name] of known) assert.equal(names[number], name);
  });

  test("arm64's are those of the generic header", () => {
    const names = syscallNames('arm64');
    // The header also has names for 32-bit machines and for other architectures' quirks.
    const known = defined('/usr/include/asm-generic/unistd.h').filter(
      ([number, name]) => number < names.length && !/time64|gettime64|settime64|_range2|syscall/.test(name),
    );
    assert.ok(known.length > 280);
    for (const [number, name] of known) assert.equal(names[number], name);
  });
});
