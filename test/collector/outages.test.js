import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { Receiver } from '../support/otlp.js';
import { assertAccounted, throughOutages } from '../support/outages.js';
import { Collector } from './harness/collector.js';

describe('100,000 events through a real collector that is down, slow, busy and failing', () => {
  for (const [title, options] of Object.entries({
    'over HTTP with a journal and two kills, none is missing': {
      protocol: 'http/protobuf',
      hasJournal: true,
      hasPins: true,
    },
    'over gRPC likewise': { protocol: 'grpc', hasJournal: true, hasPins: true },
    'with neither a journal nor pins, events and gaps add up': {
      protocol: 'http/protobuf',
      hasJournal: false,
      hasPins: false,
    },
  })) {
    test(title, async (t) => {
      const box = sandbox(t);
      const receiver = box.keep(await new Receiver().start());
      const front = box.keep(await Collector.before(receiver, options.protocol));
      assertAccounted(await throughOutages(box, { receiver, front, ...options }), options.hasJournal);
    });
  }
});
