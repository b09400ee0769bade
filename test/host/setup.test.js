import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { ROOT } from '../harness/paths.js';
import { writeTree } from '../support/fixtures.js';
import { HOST_ONLY } from '../support/places.js';
import { run, temporaryFolder } from '../support/processes.js';

/** The packages that set-up asks a stand-in for apt to install, when bpftool is hidden from it. */
async function packagesInstalled(offered) {
  const folder = writeTree(temporaryFolder(), {
    // The description is longer than a pipe holds.
    'apt-cache': `#!/bin/sh\n[ "$2" = "${offered}" ] && echo 'Version: 1' && seq 100000`,
    'apt-get': '#!/bin/sh\n[ "$1" != install ] || printf "%s\\n" "$@" >"$0.log"',
  });
  for (const name of ['apt-cache', 'apt-get']) fs.chmodSync(`${folder}/${name}`, 0o755);
  await run(['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none /usr/sbin && exec scripts/setup.sh test'], {
    cwd: ROOT,
    env: { PATH: `${folder}:/usr/bin:/bin`, npm_lifecycle_event: 'prepare' },
  });
  return fs.readFileSync(`${folder}/apt-get.log`, 'utf8').split('\n');
}

describe('set-up', HOST_ONLY, () => {
  const sourcesOfBpftool = (packages) => packages.filter((name) => /bpftool|linux-tools/.test(name));

  test('installs bpftool from its own package where there is one', async () => {
    assert.deepEqual(sourcesOfBpftool(await packagesInstalled('bpftool')), ['bpftool']);
  });

  test("installs the kernel's tools where there is none", async () => {
    assert.deepEqual(sourcesOfBpftool(await packagesInstalled('other')), ['linux-tools-generic']);
  });
});
