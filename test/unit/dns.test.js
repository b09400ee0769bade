import assert from 'node:assert/strict';
import net from 'node:net';
import { describe, test } from 'node:test';
import { Unsupported } from '../../dist/common/errors.js';
import { dnsProbe } from '../../dist/probes/dns/dns.js';
import { answerOf, questionOf } from '../../dist/probes/dns/message.js';
import { attachProbe } from '../../dist/probing/attach.js';
import { ResolvedNames } from '../../dist/workloads/resolved-names.js';
import { answer, encodeName, query } from '../support/dns-messages.js';
import { fc, holds } from '../support/property.js';

const bytes = (minLength, maxLength) => fc.uint8Array({ minLength, maxLength });
const labels = fc.array(
  bytes(1, 40).map((label) => Buffer.from(label).toString('latin1')),
  { minLength: 1, maxLength: 6 },
);
const records = fc.array(
  fc.oneof(
    fc.tuple(fc.constant('A'), bytes(4, 4)),
    fc.tuple(
      fc.constant('AAAA'),
      bytes(15, 15).map((rest) => [0x20, ...rest]),
    ),
    fc.tuple(fc.constantFrom('CNAME', 'TXT'), bytes(0, 20)),
  ),
);
/** Written by Node's own parser of addresses. */
const addressesIn = (list) =>
  list.flatMap(([type, data]) => {
    if (type !== 'AAAA') return type === 'A' ? data.join('.') : [];
    return new URL(`http://[${Buffer.from(data).toString('hex').match(/.{4}/g).join(':')}]`).hostname.slice(1, -1);
  });
const unescaped = (label) => label.replace(/\\x(..)/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));

describe('DNS messages', () => {
  test('any name becomes printable text from which its labels can be had back', () => {
    holds(labels, (given) => {
      const { name, type } = questionOf(query(given, 'SRV'));
      assert.match(name, /^[!-~]+$/);
      assert.deepEqual([name.split('.').map(unescaped), type], [given, 'SRV']);
    });
  });

  test('a name that loops, points ahead, or is too long is empty, and the root is a dot', () => {
    const nameOf = (...encoded) => questionOf(query(Buffer.from(encoded))).name;
    const sized = (last) => encodeName([63, 63, 63, last].map((length) => 'x'.repeat(length)));
    assert.deepEqual(
      [nameOf(0xc0, 12), nameOf(1, 97, 0xc0, 12), nameOf(0xc0, 14, 0xc0, 12), nameOf(0xff, 0xff), nameOf(64, 0)],
      ['', '', '', '', ''],
    );
    assert.deepEqual([nameOf(0), nameOf(...sized(61)).length, nameOf(...sized(62))], ['.', 253, '']);
  });

  test('an answer gives its addresses, and when it is cut, the whole ones and a mark', () => {
    holds(labels, records, fc.nat(), (name, list, place) => {
      const message = answer(name, 'A', list);
      assert.deepEqual(answerOf(message), { answers: addressesIn(list), truncated: false });
      const size = place % message.length;
      const whole = list.filter((_, index) => answer(name, 'A', list.slice(0, index + 1)).length <= size);
      assert.deepEqual(answerOf(message.subarray(0, size)), { answers: addressesIn(whole), truncated: true });
    });
  });

  test('damage of any kind gives only text and addresses', () => {
    const changes = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.constantFrom(0, 1, 12, 63, 64, 0xc0, 0xff), fc.nat(255))));
    holds(labels, records, changes, fc.nat(300), (name, list, damage, size) => {
      const whole = answer(name, 'A', list);
      for (const [place, byte] of damage) whole[place % whole.length] = byte;
      for (const message of [whole, whole.subarray(0, size)]) {
        const question = questionOf(message);
        assert.match(`${question.name} ${question.type}`, /^[!-~]{0,1012} [A-Z\d]*$/);
        assert.ok(answerOf(message).answers.every(net.isIP));
      }
    });
  });
});

test("resolved names are each workload's own, the latest wins, and the oldest make room", () => {
  const [container, other] = [1, 2].map((id) => ({ id, ownsRow: true }));
  const inner = { id: 3, ownsRow: false, parent: container };
  const names = new ResolvedNames();
  names.learn(container, 'shared', 'first.test');
  names.learn(container, 'stale', 'stale.test');
  for (let count = 0; count < 20_000; count++) {
    names.learn(other, String(count), 'flood.test');
    if (count % 1000 === 0) names.learn(inner, 'shared', 'second.test');
  }
  assert.deepEqual(
    [names.nameOf(container, 'shared'), names.nameOf(other, 'shared'), names.nameOf(container, 'stale')],
    ['second.test', '', ''],
  );
  assert.ok(names.save().length <= 8192);
});

test('the kprobe variant of dns is used only when forced, even where no other loads', () => {
  const loader = {
    load({ hooks }) {
      if (!hooks.includes('kprobe_answer')) throw new Unsupported('no BTF', '');
      return {};
    },
  };
  const chosen = (...forced) => attachProbe(dnsProbe, {}, loader, new Map(forced)).parts[0].variant?.name;
  assert.deepEqual([chosen(), chosen(['dns', 'kprobe'])], [undefined, 'kprobe']);
});
