import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { Receiver } from '../support/otlp.js';
import { assertAccounted, throughOutages } from '../support/outages.js';
import { HOST_ONLY } from '../support/places.js';

describe(
  '100,000 events by OTLP, through a receiver that is down, slow, busy and failing, and two kills',
  HOST_ONLY,
  () => {
    for (const hasJournal of [true, false]) {
      test(hasJournal ? 'with a journal, none is missing' : 'without, events and gaps add up', async (t) => {
        const box = sandbox(t);
        const receiver = box.keep(await new Receiver().start());
        assertAccounted(await throughOutages(box, { receiver, hasJournal, hasPins: true }), hasJournal);
      });
    }
  },
);
