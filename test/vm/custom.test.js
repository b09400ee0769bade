import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { counters, label, metric, writeProbe } from '../support/custom.js';
import { usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

test("a user's programs run on every kind of hook", usuallyOn('6.12'), async (t) => {
  const folder = temporaryFolder();
  const config = counters(metric('hooks', [label('hook')]), metric('symbols', [label('symbol', ['ksym'])]));
  writeProbe(folder, 'hooks', { ...config, kaddrs: ['schedule'] }, 'hooks');
  const agent = await sandbox(t).start(['--custom-dir', folder, '--probes=none', '--strict']);
  for (let time = 0; time < 3; time++) execFileSync('/bin/sync');
  const scrape = await eventually('a tick of the clock', async () => {
    const text = await agent.scrape('custom');
    return text.get('ebpf_exporter_hooks', { hook: '6' }) && text;
  });
  for (const hook of '012345') assert.equal(scrape.get('ebpf_exporter_hooks', { hook }), 3, hook);
  assert.equal(scrape.get('ebpf_exporter_symbols', { symbol: 'schedule' }), 1);
});
