import assert from 'node:assert/strict';
import { test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { sandbox } from '../support/agent.js';
import { HOST_ONLY } from '../support/places.js';

test('an agent set up from a Windows file masks scripts, patterns and what the kernel cut', HOST_ONLY, async (t) => {
  const { scope, start } = sandbox(t);
  const env = {
    CGWATCH_REDACT_PATTERN: '\ufeff/pin-[[:digit:]]+/i\r\ncard \\d+\r\n',
    CGWATCH_PROBES: '"process, cgroup"\r',
  };
  const agent = await start(['--scope', scope.folders[0]], { env });
  const events = await agent.events();
  const reported = async (name, ...args) => {
    const cgroup = scope.make(name);
    await events.during(cgroup, 'exec', WORKLOAD, 'exit', 0, ...args);
    return events.of('exec', cgroup)[0].exec.args.slice(3);
  };

  assert.deepEqual(await reported('whole', 'PIN-12', 'card 34', 'sh', '-c', 'KEY=1; sudo mysql -phunter2 db'), [
    '***',
    '***',
    'sh',
    '-c',
    'KEY=***; sudo mysql -p*** db',
  ]);
  const [, url] = await reported('cut', 'x'.repeat(7900), `db://app:${'hunter2'.repeat(99)}@host`);
  assert.equal(url, 'db://app:***');
});
