import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { create } from '@bufbuild/protobuf';
import { EventSchema } from '../../dist/client/index.js';
import { severityOf } from '../../dist/events/severity.js';
import { eventDetails, fieldWords } from '../../dist/events/text.js';
import { ends } from '../../dist/events/words.js';
import { payloads } from '../support/payloads.js';
import { holds } from '../support/property.js';

const event = (kind, value) => create(EventSchema, { payload: { case: kind, value } });
const fromSchema = (kind, value) =>
  fieldWords(EventSchema.field[kind].message, event(kind, value).payload.value).join(' ');

describe("an event's text", () => {
  test('follows from the schema, with ends, units, names of values, lists and switches', () => {
    const ports = { localAddress: '::1', localPort: 4000, remoteAddress: '10.0.0.1', remotePort: 53 };
    const changes = [{ type: 'net', newInode: 7 }, { type: 'uts' }];
    for (const [kind, value, expected] of [
      [
        'tcpConnect',
        { ...ports, error: 'EPERM', latencySeconds: 0.25 },
        '[::1]:4000 -> 10.0.0.1:53 error=EPERM latency=250ms',
      ],
      ['tcpClose', { bytesSent: 2048n, bytesReceived: 0n }, 'bytesSent=2K bytesReceived=0B'],
      ['oomKill', { rssBytes: 3n << 20n, constraint: 1 }, 'rss=3M constraint=cgroup'],
      ['oomKill', { constraint: 9 }, 'constraint=9'],
      ['namespaceChange', { changes }, 'changes={type=net newInode=7},{type=uts}'],
      ['commChange', { oldComm: 'a b=c', newComm: "it's" }, `oldComm='a b=c' newComm='it'\\''s'`],
      ['cgroupAttach', { threadOnly: true }, 'threadOnly'],
      ['cgroupAttach', {}, ''],
    ])
      assert.equal(fromSchema(kind, value), expected);
    assert.equal(ends({ localAddress: '::', localPort: 80 }, '->'), '[::]:80');
  });

  test("is the kind's own if it has one, and empty for a kind from a later release", () => {
    assert.equal(eventDetails(event('exec', { args: ['sh', '-c', 'a b'] })), "sh -c 'a b'");
    assert.equal(eventDetails(create(EventSchema)), '');
  });

  test('can be made of any payload, and so can a severity', () => {
    holds(payloads, ({ case: kind, value }) => {
      assert.equal(typeof eventDetails(event(kind, value)), 'string');
      assert.equal(typeof fromSchema(kind, value), 'string');
      assert.match(severityOf(event(kind, value).payload), /^(info|warn|error)$/);
    });
  });
});

test("an event's severity is its kind's, or a warning for an error", () => {
  const severities = [
    event('fork', {}),
    event('tcpConnect', {}),
    event('tcpConnect', { error: 'ETIMEDOUT' }),
    event('gap', {}),
    event('oomKill', {}),
  ];
  assert.deepEqual(
    severities.map(({ payload }) => severityOf(payload)),
    ['info', 'info', 'warn', 'warn', 'error'],
  );
});
