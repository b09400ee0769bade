import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { ROOT } from '../harness/paths.js';
import { writeTree } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';

/** The packages that set-up asks a stand-in for apt to install, when it finds none of the tools. */
async function packagesInstalled(offered) {
  const folder = writeTree(temporaryFolder(), {
    // The description is longer than a pipe holds.
    'apt-cache': `#!/bin/sh\n[ "$2" = "${offered}" ] && echo 'Version: 1' && seq 100000`,
    'apt-get': '#!/bin/sh\n[ "$1" != install ] || printf "%s\\n" "$@" >"$0.log"',
  });
  for (const name of ['apt-cache', 'apt-get']) fs.chmodSync(`${folder}/${name}`, 0o755);
  for (const name of 'bash chmod dirname id rm seq'.split(' ')) fs.symlinkSync(`/usr/bin/${name}`, `${folder}/${name}`);
  const script = `mount -t tmpfs none /usr/sbin && PATH=${folder} exec scripts/setup.sh test`;
  await run(['unshare', '--mount', 'sh', '-c', script], { cwd: ROOT, env: { npm_lifecycle_event: 'prepare' } });
  return fs.readFileSync(`${folder}/apt-get.log`, 'utf8').split('\n');
}

describe('set-up', HOST_ONLY, () => {
  const sourcesOfPromtool = (packages) => [...new Set(packages.filter((name) => name.startsWith('prom')))];

  test('installs promtool from its own package where there is one', async () => {
    assert.deepEqual(sourcesOfPromtool(await packagesInstalled('promtool')), ['prometheus', 'promtool']);
  });

  test('installs only Prometheus where there is none', async () => {
    assert.deepEqual(sourcesOfPromtool(await packagesInstalled('other')), ['prometheus']);
  });
});
