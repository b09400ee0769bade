// Waits until the DaemonSet $DAEMONSET has removed the pins from every node that can be reached, for at most $SECONDS.
import fs from 'node:fs';
import https from 'node:https';
import { json } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';

const { ACCOUNT, DAEMONSET, SECONDS, KUBERNETES_SERVICE_HOST, KUBERNETES_SERVICE_PORT } = process.env;
const account = (name) => fs.readFileSync(`${ACCOUNT}/${name}`, 'utf8');

async function get(group, path) {
  const options = {
    host: KUBERNETES_SERVICE_HOST,
    port: KUBERNETES_SERVICE_PORT,
    path: [group, 'namespaces', account('namespace'), path].join('/'),
    ca: account('ca.crt'),
    headers: { authorization: `Bearer ${account('token')}` },
    signal: AbortSignal.timeout(30_000),
  };
  const response = await new Promise((resolve, reject) => https.get(options, resolve).on('error', reject));
  const body = await json(response);
  if (response.statusCode !== 200) throw new Error(body.message);
  return body;
}

const nodeOf = ({ spec }) =>
  spec.nodeName ??
  spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms[0].matchFields[0]
    .values[0];

/** What is not done. A pod that was given to a node, whose kubelet has not answered, is on one that is out of reach. */
async function survey() {
  const { metadata, spec, status } = await get('/apis/apps/v1', `daemonsets/${DAEMONSET}`);
  const selector = Object.entries(spec.selector.matchLabels).map((pair) => pair.join('='));
  const { items } = await get('/api/v1', `pods?labelSelector=${encodeURIComponent(selector.join(','))}`);
  const pods = items.filter((pod) => pod.metadata.ownerReferences?.[0].uid === metadata.uid);
  const open = pods.filter(
    (pod) => !pod.status.conditions?.some((is) => is.type === 'Initialized' && is.status === 'True'),
  );
  const isUnreachable = (pod) => pod.spec.nodeName && !pod.status.startTime;
  const failures = open
    .filter((pod) => !isUnreachable(pod))
    .map((pod) => `${nodeOf(pod)}: ${JSON.stringify(pod.status.initContainerStatuses ?? pod.status.conditions)}`);
  if (!status.observedGeneration || pods.length < status.desiredNumberScheduled)
    failures.push(`only ${pods.length} of ${status.desiredNumberScheduled} pods were made`);
  return { failures, unreachable: open.filter(isUnreachable).map(nodeOf) };
}

for (;;) {
  const { failures, unreachable } = await survey().catch((error) => ({ failures: [error.message], unreachable: [] }));
  const spent = process.uptime() / Number(SECONDS);
  if ((failures.length === 0 && (unreachable.length === 0 || spent > 0.25)) || spent > 1) {
    for (const node of unreachable) console.log(`${node} cannot be reached, and keeps its pins until it reboots`);
    for (const failure of failures) console.log(`pins may be left: ${failure}`);
    process.exit(failures.length > 0 ? 1 : 0);
  }
  await setTimeout(1000);
}
