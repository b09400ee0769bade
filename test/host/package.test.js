import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { ROOT } from '../harness/paths.js';
import { sandbox } from '../support/agent.js';
import { writeTree } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';

/** Installs the package outside the checkout, and streams events with its executable and its exported client. */
async function assertInstallsAndStreams(t, source) {
  const folder = writeTree(temporaryFolder(), { 'package.json': '{"type":"module"}' });
  await run(['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', source], { cwd: folder });
  const { scope, start, keep } = sandbox(t);
  const agent = await start(['--strict'], { program: [`${folder}/node_modules/.bin/cgwatch`] });
  await scope.make('work').run('execs', 1);
  const script = `import { AgentClient } from 'cgwatch';
    for await (const { payload } of new AgentClient({ server: '${agent.server}' }).events({ from: 'oldest', include: [{ kinds: ['exec'] }] })) {
      console.log(JSON.stringify([payload.value.args, process.report.getReport().sharedObjects.filter((name) => /koffi|bpf/.test(name))]));
    }`;
  const consumer = keep(new Child([process.execPath, '--input-type=module', '-e', script], { cwd: folder }));
  assert.deepEqual(await consumer.line(), [['child', 'exit', '0', '0'], []]);
}

describe('the package', HOST_ONLY, () => {
  const copyOfSources = async () => {
    const folder = temporaryFolder();
    await run(
      [
        'sh',
        '-c',
        'git ls-files -co --exclude-standard | tar -c --ignore-failed-read -T - | tar -x -C "$1"',
        '-',
        folder,
      ],
      { cwd: ROOT },
    );
    return folder;
  };

  test('installs from npm pack', async (t) => {
    const folder = temporaryFolder();
    await run(['npm', 'pack', '--pack-destination', folder], { cwd: ROOT });
    await assertInstallsAndStreams(t, `${folder}/${fs.readdirSync(folder)[0]}`);
  });

  test('installs from a git URL, building itself', async (t) => {
    const folder = await copyOfSources();
    await run(
      ['sh', '-c', 'git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test'],
      { cwd: folder },
    );
    await assertInstallsAndStreams(t, `git+file://${folder}`);
  });
});
