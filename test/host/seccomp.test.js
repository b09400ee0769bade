import assert from 'node:assert/strict';
import { constants } from 'node:os';
import { test } from 'node:test';
import { projectFile } from '../harness/paths.js';
import { Agent, sandbox } from '../support/agent.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';

test('seccomp is named when its filter blocks bpf(), and only then', HOST_ONLY, async (t) => {
  const { scope, start, keep } = sandbox(t);
  const deny = `${temporaryFolder()}/deny-bpf`;
  await run(['gcc', '-o', deny, projectFile('test/support/deny-bpf.c')]);
  const flags = ['--probes', 'cgroup'];
  for (const name of ['EPERM', 'ENOSYS']) {
    const wrapper = [deny, constants.errno[name]];
    const agent = await start(flags, { wrapper });
    const { reason } = agent.log.find(({ level }) => level === 'error');
    assert.match(reason, new RegExp(`^a seccomp filter blocks bpf\\(\\) with ${name}; `));
    assert.ok((await agent.scrape('resources')).of(scope.path).length > 0);
    const strict = await keep(new Agent(scope, [...flags, '--strict'], { wrapper })).ended;
    assert.deepEqual([strict.status, strict.stderr.includes(reason)], [1, true]);
  }
  const allowed = await start([...flags, '--strict'], { wrapper: [deny, 0] });
  assert.doesNotMatch(allowed.stderr, /seccomp/);
});
