// Usage: sudo npm run soak
// The stress tests at full size, then the property tests with a new seed and many more cases.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { buildOtherObjects } from '../test/harness/other-objects.js';
import { ROOT } from '../test/harness/paths.js';
import { buildWorkload } from '../test/harness/workload.js';
import { sandbox } from '../test/support/agent.js';
import { execsWhileStopped, podChurn, unfamiliarHosts } from '../test/support/field-faults.js';
import { killsAndUpgrades } from '../test/support/pins.js';
import { run, temporaryFolder } from '../test/support/processes.js';
import { churn, fewDescriptors, fullMaps, rudeClients, storms } from '../test/support/stresses.js';

buildWorkload();
buildOtherObjects();
const soak = (name, action) => test(name, async (t) => t.diagnostic(JSON.stringify(await action(sandbox(t)))));

for (const withScraper of [false, true]) {
  soak(`three rounds of 20,000 cgroups, ${withScraper ? 'with' : 'without'} a scraper`, async (box) => {
    const levels = await churn(box, 20_000, withScraper);
    assert.ok(levels[2].heapMebibytes < 1.1 * levels[0].heapMebibytes, JSON.stringify(levels));
    return levels;
  });
}
soak('a fork storm and a connection storm', (box) => storms(box, 100_000));
soak('a low descriptor limit', (box) => fewDescriptors(box, 2000));
soak('full maps', (box) => fullMaps(box, 300));
soak('rude HTTP clients', (box) => rudeClients(box, 400));
soak('1,000 execs in each unfamiliar cgroup', (box) => unfamiliarHosts(box, 1000));
soak('5,000 pods, each with its own program', (box) => podChurn(box, 5000));
soak('10,000 execs while the agent is stopped', (box) => execsWhileStopped(box, 10_000));
soak('200 kills, with upgrades among them', (box) => {
  const flags = ['--journal-dir', temporaryFolder()];
  return killsAndUpgrades(box, {
    kills: 200,
    pauseMicroseconds: 2000,
    flags,
    seed: Number(process.env.FUZZ_SEED ?? Date.now() % 1e6),
  });
});

test('20 power cuts', () =>
  run([process.execPath, 'test/run.js', 'host', 'power-cuts'], { cwd: ROOT, env: { POWER_CUTS: '20' } }));

test('a hanging runtime, kill -9 and restart, and a clock step in a guest', () =>
  run([process.execPath, 'test/run.js', 'host', '6.12', 'identity', 'lifecycle', 'kernel'], { cwd: ROOT }));

test('fuzzing the decoders and parsers', (t) => {
  const env = { FUZZ_SEED: String(Date.now() % 1e6), FUZZ_RUNS: '20000' };
  t.diagnostic(JSON.stringify(env));
  return run([process.execPath, 'test/run.js', 'unit', 'decoders', 'parsers', 'path-rules', 'text', 'table', 'spool'], {
    cwd: ROOT,
    env,
  });
});

test('fuzzing the journal, whose every case writes files', (t) => {
  const env = { FUZZ_SEED: String(Date.now() % 1e6), FUZZ_RUNS: '2000' };
  t.diagnostic(JSON.stringify(env));
  return run([process.execPath, 'test/run.js', 'unit', 'journal'], { cwd: ROOT, env });
});
