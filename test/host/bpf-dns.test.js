import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { BUILDS, loadUnit } from '../support/bpf-unit.js';
import { answer, numbers, query } from '../support/dns-messages.js';
import { usuallyOn } from '../support/places.js';
import { fc, holds } from '../support/property.js';

const [IPV4, IPV6, ARP] = [0x0800, 0x86dd, 0x0806];
const [TCP, UDP, FRAGMENT] = [6, 17, 44];
const MOST_COPIED = 1536;
const MORE_FRAGMENTS = 0x2000;

const udp = (port, message, length = 8 + message.length) => Buffer.concat([numbers(port, 40_000, length, 0), message]);

function ipv4(body, { words = 5, fragment = 0, next = UDP } = {}) {
  const header = Buffer.alloc(4 * words);
  numbers((0x40 | words) << 8, 0, 0, fragment, next).copy(header);
  return [IPV4, Buffer.concat([header, body])];
}

const ipv6 = (body, next = UDP) => [IPV6, Buffer.concat([numbers(0x6000, 0, 0, next << 8), Buffer.alloc(32), body])];
const piece = (body, offset, next = UDP) => ipv6(Buffer.concat([numbers(next << 8, offset | 1, 0, 0), body]), FRAGMENT);

for (const build of BUILDS) {
  describe(`in BPF, reading ${build.name}, DNS`, { skip: usuallyOn().skip || build.skip }, () => {
    function dissector(t) {
      const run = loadUnit(t, 'dns', 'dissect', build);
      return ([protocol, bytes]) => {
        const packet = Buffer.concat([bytes, Buffer.alloc(64, 0xee)]);
        const { udp: start, may_be_answer, copied, message } = run({ protocol, packet, size: bytes.length });
        return { start, mayBeAnswer: may_be_answer === 1, message: message.subarray(0, copied) };
      };
    }
    const message = answer('web.test', 'A', [['A', [192, 0, 2, 1]]]);
    const datagram = udp(53, message);

    test('is found behind IP options and in a first fragment, and in nothing else', (t) => {
      const dissect = dissector(t);
      const found = [
        [ipv4(datagram), 20],
        [ipv4(datagram, { words: 15 }), 60],
        [ipv4(datagram, { fragment: MORE_FRAGMENTS }), 20],
        [ipv6(datagram), 40],
        [piece(datagram, 0), 48],
      ];
      for (const [packet, start] of found) assert.deepEqual(dissect(packet), { start, mayBeAnswer: true, message });
      const others = [
        ipv4(datagram, { next: TCP }),
        ipv4(datagram, { fragment: 1 }),
        ipv4(datagram, { fragment: 0x1000 }),
        ipv6(datagram, TCP),
        piece(datagram, 8),
        piece(datagram, 0, TCP),
        [ARP, ipv4(datagram)[1]],
      ];
      for (const packet of others)
        assert.deepEqual(dissect(packet), { start: 0, mayBeAnswer: false, message: Buffer.alloc(0) });
    });

    test('from another port must look like the answer to one question', (t) => {
      const dissect = dissector(t);
      const messages = [
        message,
        query('web.test'),
        answer('web.test', 'A', [], 0x2800),
        numbers(1, 0x8180, 2, 0, 0, 0),
      ];
      assert.deepEqual(
        messages.map((each) => dissect(ipv4(udp(5353, each))).mayBeAnswer),
        [true, false, false, false],
      );
    });

    test('is copied no further than its packet, its stated length and the limit allow', (t) => {
      const dissect = dissector(t);
      const sizes = fc.oneof(fc.nat(40), fc.integer({ min: MOST_COPIED - 9, max: MOST_COPIED + 9 }), fc.nat(3000));
      holds(sizes, fc.oneof(sizes, fc.nat(65_527)), fc.constantFrom(ipv4, ipv6), (size, stated, wrap) => {
        const bytes = Buffer.from(Array.from({ length: size }, (_, index) => index % 199));
        const copied = dissect(wrap(udp(53, bytes, 8 + stated))).message;
        assert.deepEqual(copied, bytes.subarray(0, Math.min(stated, MOST_COPIED)));
      });
    });

    test('takes nothing from beyond a packet of any bytes', (t) => {
      const dissect = dissector(t);
      holds(
        fc.uint8Array({ maxLength: 90, size: 'max' }),
        fc.constantFrom([IPV4, 9], [IPV6, 6]),
        (bytes, [protocol, at]) => {
          bytes[at] = UDP;
          const packet = Buffer.from(bytes);
          const { start, message: copied } = dissect([protocol, packet]);
          assert.deepEqual(copied, packet.subarray(start + 8, start + 8 + copied.length));
        },
      );
    });
  });
}
