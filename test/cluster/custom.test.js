import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { customObject } from '../harness/custom-probes.js';
import { projectFile } from '../harness/paths.js';
import { apply, kubectl, until } from './harness/access.js';
import * as pods from './support/pods.js';
import { install, NAMESPACE, namespaceOf } from './support/release.js';

const configMap = (config) => ({
  apiVersion: 'v1',
  kind: 'ConfigMap',
  metadata: { name: 'probes', namespace: NAMESPACE },
  data: { 'tasks.yaml': config },
  binaryData: { 'tasks.bpf.o': fs.readFileSync(customObject('tasks'), 'base64') },
});

test("a ConfigMap's probe counts by pod and container, and follows an edit without a restart", async (t) => {
  const config = fs.readFileSync(projectFile('examples/custom/tasks.yaml'), 'utf8');
  await apply(namespaceOf(NAMESPACE), configMap(config));
  const agent = await install('custom.configMap=probes');
  const scratch = await pods.scratchNamespace('custom');
  t.after(() => scratch.remove());
  await apply(pods.pod(scratch.name, 'team', { containers: [pods.container('app', 'team 300')] }));
  const labels = { namespace: scratch.name, pod: 'team', container: 'app', kind: 'thread' };
  const threads = await until("the container's threads", async () => {
    const count = (await agent.scrape()).get('ebpf_exporter_tasks_started_total', labels);
    return count >= 300 && count;
  });
  // runc starts a few of its own in the container.
  assert.ok(threads < 330, String(threads));

  const pid = await agent.pid();
  await apply(configMap(config.replace('tasks_started_total', 'misspelt')));
  // A change to the pod has the kubelet bring its volumes up to date at once.
  await kubectl('annotate', 'pod', agent.name, '-n', NAMESPACE, '--overwrite', `edited=${Date.now()}`);
  await until('the edit', async () => (await agent.scrape()).get('cgwatch_custom_probe_up', { probe: 'tasks' }) === 0);
  assert.match((await agent.client.getStatus()).customProbes[0].errors[0], /tasks.yaml:3: .* has no map misspelt/);
  assert.equal(await agent.pid(), pid);
});
