import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { ROOT } from '../harness/paths.js';
import { httpGet, sandbox } from '../support/agent.js';
import { writeTree } from '../support/fixtures.js';
import { EXHAUSTIVE, HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';

/** Installs the package outside the checkout, and streams events with its executable and its exported client. */
async function assertInstallsAndStreams(t, source, { global }) {
  const prefix = writeTree(temporaryFolder(), { 'package.json': '{"type":"module"}' });
  const place = global ? ['--global', '--prefix', prefix] : [];
  await run(['npm', 'install', ...place, '--no-audit', '--no-fund', '--prefer-offline', source], { cwd: prefix });
  const [folder, bin] = global ? [`${prefix}/lib`, `${prefix}/bin`] : [prefix, `${prefix}/node_modules/.bin`];
  assert.ok(fs.lstatSync(`${folder}/node_modules/cgwatch`).isDirectory());
  const { scope, start, keep } = sandbox(t);
  const agent = await start(['--strict'], { program: [`${bin}/cgwatch`] });
  assert.match((await httpGet(`${agent.url}/ui/`)).body, /<title>cgwatch<.*Copyright \(c\) \d+ Leon Sorokin/s);
  assert.ok(fs.existsSync(`${folder}/node_modules/cgwatch/dist/bin/uplot.LICENSE`));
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

  test('installs from npm pack, into a project and globally', async (t) => {
    const folder = temporaryFolder();
    await run(['npm', 'pack', '--pack-destination', folder], { cwd: ROOT });
    for (const global of [false, true])
      await assertInstallsAndStreams(t, `${folder}/${fs.readdirSync(folder)[0]}`, { global });
  });

  // The build is slow, and a project's install takes no step that the global one lacks.
  test('installs globally from a git URL, building itself', async (t) => {
    const folder = await copyOfSources();
    await run(
      ['sh', '-c', 'git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm test'],
      { cwd: folder },
    );
    for (const global of EXHAUSTIVE ? [true, false] : [true])
      await assertInstallsAndStreams(t, `git+file://${folder}`, { global });
  });
});
