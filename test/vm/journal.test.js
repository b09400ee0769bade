import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { readEvents, story } from '../support/journal.js';
import { onlyOn } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

// A mount leaves the disk's write-back with the root cgroup, which on v2 would spoil a later test.
test("a journal's frozen disk stops neither the stream, the metrics nor a stop", onlyOn('6.1-v1'), async (t) => {
  const folder = temporaryFolder();
  await run(['mkfs.ext4', '-q', '-F', '/dev/vda', '32M']);
  await run(['mount', '/dev/vda', folder]);
  const freeze = () => run(['fsfreeze', '--freeze', folder]);
  const thaw = () => new Child(['fsfreeze', '--unfreeze', folder]).ended;
  t.after(thaw);
  const { scope, start } = sandbox(t);
  t.after(() => run(['umount', folder]));
  const flags = ['--probes', 'process', '--hook-copies', '1', '--replay-size', '64KiB'];
  const agent = await start([...flags, '--journal-dir', `${folder}/journal`]);
  const isUp = (up) => eventually(`up to be ${up}`, async () => (await agent.metric('cgwatch_journal_up')) === up);
  const { cursor } = await agent.client.getStatus();
  const live = await agent.events();
  const work = scope.make('work');

  await freeze();
  await live.during(work, 'renames', 1, 1);
  await isUp(0);
  await live.during(work, 'renames', 1000, 500);
  // This client's events have left the log, and have not reached the disk.
  const late = await agent.events({ from: cursor });
  await late.wait('commChange', work, 1001);
  for (const { all } of [live, late]) assert.equal(story(all), '0-0 0-999');
  await thaw();
  await isUp(1);
  await eventually('the events on disk', async () => story(await readEvents(`${folder}/journal`)) === '0-0 0-999');

  await freeze();
  await live.during(work, 'renames', 1, 1);
  const stopped = agent.stop('SIGTERM');
  // No process can end a thread that waits for a frozen file system, but all else of it can end.
  await eventually('the exit', () => /^State:\s+Z/m.test(fs.readFileSync(`/proc/${agent.pid}/status`, 'latin1')));
  assert.ok(!fs.existsSync(agent.socket));
  await thaw();
  assert.equal((await stopped).status, 0);
  assert.match(agent.log.at(-1).reason, /the disk does not answer/);
});
