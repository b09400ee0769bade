import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { execsWhileStopped, podChurn, unfamiliarHosts } from '../support/field-faults.js';
import { HOST_ONLY } from '../support/places.js';
import { churn, fewDescriptors, fullMaps, rudeClients, storms } from '../support/stresses.js';

describe('under stress', HOST_ONLY, () => {
  test('series, descriptors and map entries level off under churn with no scraper', (t) =>
    churn(sandbox(t), 500, false));
  test('every scrape succeeds in a fork storm and a connection storm, and nothing goes unaccounted', (t) =>
    storms(sandbox(t), 5000));
  test('a low descriptor limit is survived and shown', (t) => fewDescriptors(sandbox(t), 120));
  test('full maps are counted, and totals stay exact', (t) => fullMaps(sandbox(t), 12));
  test('stalled, vanishing and oversized HTTP requests cannot lock a scraper out', (t) => rudeClients(sandbox(t), 24));
  test('unfamiliar top-level cgroups give events and no log lines', (t) => unfamiliarHosts(sandbox(t), 100));
  test('pods that come and go keep the series under a cap, and leave none', (t) => podChurn(sandbox(t), 100));
  test('execs lost while the agent is stopped show in the stream and a metric, not the log', (t) =>
    execsWhileStopped(sandbox(t), 500));
});
