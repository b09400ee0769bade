import assert from 'node:assert/strict';
import { SocketAddress } from 'node:net';
import os from 'node:os';
import { describe, test } from 'node:test';
import { decoderFor } from '../../dist/custom/decoders.js';
import { Drops } from '../../dist/custom/drops.js';
import { inSequence } from '../../dist/custom/key-layout.js';
import { KeyReader } from '../../dist/custom/key-reader.js';
import { CustomMetric } from '../../dist/custom/metric.js';
import { Devices, listDisks } from '../../dist/custom/names/devices.js';
import { PciNames } from '../../dist/custom/names/pci.js';
import { SymbolTable } from '../../dist/custom/names/symbols.js';
import { familyOf } from '../../dist/custom/series.js';
import { expose } from '../../dist/metrics/exposition.js';
import { counters, label, metric, readConfig } from '../support/custom.js';
import { Scrape } from '../support/metrics.js';
import { fc, holds } from '../support/property.js';

const bytes = (number, size) => Buffer.from(BigUint64Array.of(BigInt(number)).buffer).toString('latin1', 0, size);
const PARTITIONS = 'major minor  #blocks  name\n\n 259        0  1000 nvme0n1\n   8      272  1000 sdr\n';
const PCI = '# list\n8086  Intel\n\t100e  Ethernet\n\t\t1014 0265  Card\nC 02  Network\n\t80  Other\n';
const NAMES = {
  disks: new Devices(() => listDisks({ read: () => PARTITIONS })),
  interfaces: new Devices(() => [['1', 'lo']]),
  pci: new PciNames(PCI),
};

function decode(decoders, input) {
  const [{ labels }] = readConfig(counters(metric('m', [label('l', decoders)]))).metrics;
  return decoderFor({ label: labels[0], size: input.length }, NAMES)(input);
}

describe('decoders', () => {
  test("each has ebpf_exporter's spelling, for what is unknown too", () => {
    const map = { name: 'static_map', static_map: { 1: 'one' } };
    const regexp = { name: 'regexp', regexps: ['^(?P<kind>kworker)/', '(?i)^SSH[[:alpha:]]'] };
    const cases = [
      [['uint'], bytes(2n ** 64n - 1n, 8), '18446744073709551615'],
      [['string'], 'ab\0cd', 'ab'],
      [['hex'], '\x01\xfe', '01fe'],
      [['string', 'dname'], '\x03www\x07example\0\0', 'www.example'],
      [['string', 'dname'], '\0', '.'],
      [['inet_ip'], '\x0a\0\0\x01', '10.0.0.1'],
      [['inet_ip'], `${'\0'.repeat(10)}\xff\xff\x0a\0\0\x01`, '10.0.0.1'],
      [['uint', map], '\x01', 'one'],
      [['uint', map], '\x02', 'unknown:2'],
      [['uint', { ...map, allow_unknown: true }], '\x02', '2'],
      [[regexp], 'kworker/0:1', 'kworker'],
      [[regexp], 'sshd-session', 'sshd'],
      [[regexp, 'hex'], 'bash', undefined],
      [['uint', 'errno'], bytes(999, 4), 'unknown:999'],
      [['uint', 'syscall'], bytes(os.arch() === 'x64' ? 257 : 56, 8), 'openat'],
      [['uint', 'syscall'], bytes(9999, 8), 'unknown_syscall:9999'],
      [['majorminor'], bytes(0x10300, 4), 'nvme0n1'],
      [['majorminor'], bytes(0x100810, 4), 'sdr'],
      [['majorminor'], bytes(0x801, 4), 'unknown:8:1'],
      [['ifname'], bytes(1, 4), 'lo'],
      [['ifname'], bytes(7, 4), 'unknown:7'],
      [['uint', 'pci_vendor'], bytes(0x8086, 2), 'Intel'],
      [['uint', 'pci_device'], bytes(0x8086100e, 4), 'Ethernet'],
      [['uint', 'pci_class'], '\x02', 'Network'],
      [['uint', 'pci_subclass'], bytes(0x280, 2), 'Other'],
      [['uint', 'pci_vendor'], bytes(1, 2), 'unknown pci vendor: 0x01'],
    ];
    for (const [decoders, input, expected] of cases) assert.equal(decode(decoders, input), expected);
  });

  test('errors and addresses are those of Node', () => {
    for (const number of new Set(Object.values(os.constants.errno))) {
      const name = decode(['errno'], bytes(number, 4));
      assert.equal(os.constants.errno[name] ?? (name === 'EFSCORRUPTED' && 117), number, name);
    }
    const word = fc.oneof(fc.constant(0), fc.nat(0xffff));
    holds(fc.array(word, { minLength: 7, maxLength: 7 }), (rest) => {
      const words = [0x2001, ...rest];
      const { address } = new SocketAddress({
        address: words.map((item) => item.toString(16)).join(':'),
        family: 'ipv6',
      });
      assert.equal(
        decode(['inet_ip'], Buffer.from(Uint16Array.from(words).buffer).swap16().toString('latin1')),
        address,
      );
    });
  });

  test('an address is named after the last symbol at or before it, in whatever order the kernel lists them', async () => {
    const lines = ['ffffffffc0000000 t work\t[xfs]', 'ffffffff81000010 T second', 'ffffffff81000000 T first', ''];
    const table = await SymbolTable.parse(Buffer.from(lines.join('\n')));
    assert.deepEqual(
      [1n, 0xffffffff8100000fn, 0xffffffff81000010n, 0xffffffffc0000001n].map((address) => table.find(address)),
      [
        undefined,
        { name: 'first', isExact: false },
        { name: 'second', isExact: true },
        { name: 'work\t[xfs]', isExact: false },
      ],
    );
    assert.deepEqual(
      ['work', 'first', 'irst', 'firs', 'xfs'].map((name) => table.addressOf(name)),
      [0xffffffffc0000000n, 0xffffffff81000000n, undefined, undefined, undefined],
    );
    assert.ok((await SymbolTable.parse(Buffer.from('0000000000000000 T first\n'))).isBlank);
  });
});

describe("a user's metric", () => {
  /** Each entry is a key and its value on each CPU. */
  async function scrapeOf(written, entries, maxSeries = 1000) {
    const [config] = readConfig(written).metrics;
    const drops = new Drops(config.name, () => {});
    const keys = new KeyReader(config, inSequence(config.labels), NAMES);
    const sums = await new CustomMetric({
      config,
      source: { batches: () => [entries] },
      keys,
      maxSeries,
      drops,
    }).read();
    return {
      scrape: new Scrape([...expose([familyOf(config, sums)])].join('')),
      drops: Object.fromEntries(drops.counts.entries()),
    };
  }

  test('any bytes make valid labels, and each count is in a series or counted as dropped', async () => {
    const key = fc.array(fc.constantFrom(...'a"\\\n\0\xff\xfe\xc3\xa9\r'), { minLength: 3, maxLength: 3 });
    const config = counters(metric('m', [label('comm', ['string'], { size: 3 })], { help: 'Two\nlines \\.' }));
    for (const [keys, cap] of fc.sample(fc.tuple(fc.array(key, { size: 'medium' }), fc.integer({ min: 1, max: 80 })), {
      seed: 1,
      numRuns: 50,
    })) {
      const { scrape, drops } = await scrapeOf(
        config,
        keys.map((parts) => [parts.join(''), [1, 2]]),
        cap,
      );
      assert.ok(scrape.series.length <= cap);
      assert.equal(scrape.sum('ebpf_exporter_m') / 3 + drops.series_limit, keys.length);
    }
  });

  test("a histogram's buckets count towards the cap, and a key of no bucket is counted", async () => {
    const labels = ['disk', 'bucket'].map((name) => label(name, ['uint'], { size: 1 }));
    const fields = { bucket_type: 'fixed', bucket_keys: [1, 5], bucket_multiplier: 10 };
    const entries = [
      ['\0\x01', [2]],
      ['\0\x05', [3]],
      ['\0\x06', [17]],
      ['\0\x02', [9]],
      ['\x01\x01', [1]],
    ];
    const { scrape, drops } = await scrapeOf({ metrics: { histograms: [metric('h', labels, fields)] } }, entries, 9);
    assert.deepEqual(scrape.text.split('\n').slice(2, -1), [
      'ebpf_exporter_h_bucket{disk="0",le="10"} 2',
      'ebpf_exporter_h_bucket{disk="0",le="50"} 5',
      'ebpf_exporter_h_bucket{disk="0",le="+Inf"} 5',
      'ebpf_exporter_h_sum{disk="0"} 170',
      'ebpf_exporter_h_count{disk="0"} 5',
    ]);
    assert.deepEqual([drops.no_bucket, drops.series_limit], [1, 1]);
  });
});
