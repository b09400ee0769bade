import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import { BlockList, SocketAddress } from 'node:net';
import { describe, test } from 'node:test';
import { BinaryReader } from '@bufbuild/protobuf/wire';
import { ProtoWriter } from '../../dist/api/proto-writer.js';
import { isWithin } from '../../dist/common/cgroup-path.js';
import { glob } from '../../dist/common/glob.js';
import { formatIp, ipToNumber, parseRange } from '../../dist/common/ip.js';
import { printable, rawOf, textOf } from '../../dist/common/text.js';
import { RecordView } from '../../dist/kernel/record.js';
import { fc, holds, madeOf } from '../support/property.js';

describe('text from the kernel', () => {
  const bytes = fc.oneof(
    fc.uint8Array().map((array) => Buffer.from(array).toString('latin1')),
    madeOf('\\', 'x', '5C', 'FF', '\xff', '\xc3', '\xa9', '\xed\xa0\x80', '\xf4\x90', '\xe0\x80', '\x80'),
  );

  test('any bytes become valid text that leads back to the same bytes', () => {
    holds(bytes, (raw) => {
      assert.ok(textOf(raw).isWellFormed());
      assert.equal(rawOf(textOf(raw)), raw);
      if (isUtf8(Buffer.from(raw, 'latin1')) && !raw.includes('\\'))
        assert.equal(textOf(raw), Buffer.from(raw, 'latin1').toString());
    });
  });

  test("a task's name ends at its first NUL, and is written as its text", () => {
    const plain = fc.stringMatching(/^[a-z]{0,16}$/);
    holds(plain, madeOf('\0', '\0', 'a', '\x01', '\x7f', '[', ']', '\\', 'xFF', '\x80', '\xc3\xa9'), (start, rest) => {
      const field = (start + rest).padEnd(16, '\0').slice(0, 16);
      const text = textOf(field.split('\0')[0]);
      const name = new RecordView(Buffer.from(`<${field}>`, 'latin1')).moveTo(1, 16).name(0);
      const writer = new ProtoWriter(0);
      writer.string(10, name);
      const reader = new BinaryReader(writer.buffer.subarray(0, writer.size));
      assert.deepEqual([String(name), !name], [text, text === '']);
      assert.deepEqual([reader.uint32(), reader.string(), reader.pos], [10, text, writer.size]);
    });
  });

  test("systemd's escapes stay as they are", () => {
    assert.equal(textOf('system-serial\\x2dgetty\\xc3\\xa9.slice'), 'system-serial\\x2dgetty\\xc3\\xa9.slice');
  });

  test('printable text has no controls and keeps the meaning of JSON', () => {
    holds(fc.oneof(fc.string({ unit: 'binary' }), madeOf('\x1b', '\x9b', '\u202e', '\\', '\x7f', '\n')), (text) => {
      assert.doesNotMatch(printable(text), /[\p{Cc}\u202e]/u);
      assert.equal(JSON.parse(printable(JSON.stringify(text))), text);
    });
  });
});

describe('patterns and addresses', () => {
  test('a glob matches what the same regular expression does', () => {
    holds(
      madeOf('a', 'b', '*').map((text) => text.slice(0, 6)),
      madeOf('a', 'b').map((text) => text.slice(0, 5)),
      (pattern, text) => {
        assert.equal(glob(pattern)(text), new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(text));
      },
    );
  });

  test('a subtree ends at a whole name', () => {
    assert.deepEqual(
      [isWithin('/a/b', '/a'), isWithin('/a', '/a'), isWithin('/ab', '/a'), isWithin('/a', '/')],
      [true, true, false, true],
    );
  });

  test('addresses are written as Node writes them, and read back', () => {
    holds(fc.array(fc.constantFrom(0, 0, 1, 0xabc, 0xffff), { minLength: 8, maxLength: 8 }), (groups) => {
      const full = groups.map((group) => group.toString(16).padStart(4, '0'));
      const bytes = Buffer.from(full.join(''), 'hex');
      const text = formatIp((index) => bytes[index]);
      const { address } = new SocketAddress({ address: full.join(':'), family: 'ipv6' });
      // Node still writes the abandoned ::a.b.c.d form.
      if (!/^::\d+\./.test(address)) assert.equal(text, address.replace(/^::ffff:(?=\d+\.)/, ''));
      assert.equal(ipToNumber(text), BigInt(`0x${full.join('')}`));
    });
  });

  test("a record's address is its own, whichever came before", () => {
    const bytes = Buffer.alloc(16);
    const record = new RecordView(bytes).moveTo(0, 16);
    const changes = fc.array(fc.tuple(fc.nat(15), fc.constantFrom(0, 1, 255)));
    holds(changes, (steps) => {
      bytes.fill(0);
      for (const [place, byte] of steps) {
        bytes[place] = byte;
        assert.equal(ipToNumber(record.address(0)), BigInt(`0x${bytes.toString('hex')}`));
      }
    });
  });

  test("a range holds what Node's block list says it does", () => {
    const cases = fc.oneof(
      fc.tuple(fc.ipV4(), fc.ipV4(), fc.nat(32), fc.constant('ipv4')),
      fc.tuple(fc.ipV6(), fc.ipV6(), fc.nat(128), fc.constant('ipv6')),
    );
    holds(cases, ([network, other, prefix, family]) => {
      const list = new BlockList();
      list.addSubnet(network, prefix, family);
      const { first, last } = parseRange(`${network}/${prefix}`);
      for (const address of [network, other])
        assert.equal(first <= ipToNumber(address) && ipToNumber(address) <= last, list.check(address, family));
    });
    for (const bad of ['', '10.0.0', '10.0.0.0/33', '::/129', '10.0.0.0/', 'fe80::1%eth0'])
      assert.equal(parseRange(bad), undefined, bad);
  });
});
