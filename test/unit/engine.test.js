import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { projectFile } from '../harness/paths.js';

test("this Node's V8 knows every flag that the agent sets, and the start's garbage is gone once it has settled", () => {
  const script = `import * as engine from ${JSON.stringify(projectFile('dist/agent/engine.js'))};
    engine.tuneEngine();
    const garbage = new WeakRef({});
    await new Promise(setImmediate);
    engine.settleEngine();
    console.log(await engine.compilingBriefly(() => garbage.deref() ?? 'collected'));`;
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  assert.deepEqual({ stdout, stderr }, { stdout: 'collected\n', stderr: '' });
});
