import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Receiver } from '../support/otlp.js';
import { apply, onNode, until } from './harness/access.js';
import { CONTROL_ADDRESS, NODE_NAME } from './harness/layout.js';
import * as pods from './support/pods.js';
import * as release from './support/release.js';

const FILE = '/var/log/cgwatch/events.json';

test("the chart pushes a pod's events with a Secret's header, and writes them on the node", async (t) => {
  const receiver = await Object.assign(new Receiver(), { host: CONTROL_ADDRESS }).start();
  const scratch = await pods.scratchNamespace('export');
  t.after(() => Promise.all([release.uninstall(), scratch.remove()]).finally(() => receiver.stop()));
  await apply(
    release.namespaceOf(release.NAMESPACE),
    release.secretOf('otlp', { headers: 'Authorization: Bearer s3cret\n' }),
  );
  const agent = await release.install(
    `export.otlp.endpoint=${receiver.url}`,
    'export.otlp.headersSecret.name=otlp',
    `export.file.path=${FILE}`,
    'networkPolicy.enabled=true',
  );
  await apply(pods.pod(scratch.name, 'exported', { containers: [pods.container('work', 'pause work')] }));
  const { resource, uid } = await until('the exec', () =>
    receiver.records.find(
      ({ attributes, resource }) =>
        attributes['process.command_args']?.join(' ') === '/workload pause work' &&
        resource['k8s.pod.name'] === 'exported',
    ),
  );
  assert.deepEqual(
    ['node', 'namespace', 'pod', 'container'].map((name) => resource[`k8s.${name}.name`]),
    [NODE_NAME, scratch.name, 'exported', 'work'],
  );
  assert.equal(receiver.requests[0].headers.authorization, 'Bearer s3cret');
  await until('the line', async () =>
    (await onNode(`grep -F '"cursor":"${uid}"' ${FILE} || true`)).includes('exported'),
  );
  assert.equal((await onNode(`stat -c %a ${FILE}`)).trim(), '600');
  assert.doesNotMatch(await agent.log(), /s3cret/);
});
