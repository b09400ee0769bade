// The events of the per_syscall variants are in events.test.js.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { usuallyOn } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';
import { needing } from '../support/variants.js';

const FORCED = ['--probes', 'process', '--probe-variant', 'process=per_syscall'];
const withTracefs = (folder) => ['unshare', '--mount', 'sh', '-c', `mount -t tracefs none ${folder} && exec "$@"`, '-'];

async function identityPart(agent) {
  const { parts } = (await agent.client.getStatus()).probes.find(({ name }) => name === 'process');
  return parts.find(({ name }) => name === 'identity');
}

describe("single syscalls' tracepoints", usuallyOn(), () => {
  test('need no further capability where tracefs is mounted, and hide no call from a user of perf', async (t) => {
    const { scope, start } = sandbox(t);
    const tracefs = temporaryFolder();
    const few = ['setpriv', '--bounding-set=-all,+bpf,+perfmon', '--inh-caps=-all'];
    const agent = await start([...FORCED, '--tracefs', tracefs], { wrapper: [...withTracefs(tracefs), ...few] });
    if (!(await needing(t, agent, 'process'))) return;
    const { stdout: id } = await run([...withTracefs(tracefs), 'cat', `${tracefs}/events/syscalls/sys_exit_setgid/id`]);
    const cgroup = scope.make('counted');
    assert.deepEqual((await cgroup.run('count_setgids', Number(id), 7)).json, [{ counted: 7 }]);
    assert.equal((await agent.scrape('process')).get('cgwatch_process_gid_changes_total', { id: cgroup.path }), 7);
  });

  test('leave no mount behind where the agent makes its own', async (t) => {
    const agent = await sandbox(t).start(FORCED);
    if (!(await needing(t, agent, 'process'))) return;
    const mounts = (pid) => fs.readFileSync(`/proc/${pid}/mounts`, 'latin1').match(/ tracefs /g);
    assert.deepEqual(mounts(agent.pid), mounts(process.ppid));
    const folders = fs
      .readdirSync(`/proc/${agent.pid}/fd`)
      .filter((fd) => fs.existsSync(`/proc/${agent.pid}/fd/${fd}/events/syscalls`));
    assert.deepEqual(folders, []);
  });

  for (const [cause, flags, reason] of [
    ['without tracefs', () => ['--tracefs', temporaryFolder(), '--hook-copies', '1'], /tracefs is not mounted/],
    ['where programs need copies', () => ['--hook-copies', '2'], /preempts programs/],
  ]) {
    test(`are passed over ${cause}`, async (t) => {
      const { variant, rejected } = await identityPart(await sandbox(t).start([...FORCED, ...flags()]));
      assert.equal(variant, '');
      assert.match(rejected[0].reason, reason);
    });
  }
});
