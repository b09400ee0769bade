// The workloads. Each runs test/workload, whose counts are known.
import assert from 'node:assert/strict';
import { TOOLS_IMAGE } from '../../support/containerd.js';
import { api, apply, isReady, kubectl, onNode, podsOf, until } from '../harness/access.js';
import { NODE_NAME, STATIC_PODS } from '../harness/layout.js';
import { namespaceOf } from './release.js';

export const container = (name, command, rest = {}) => ({
  name,
  image: TOOLS_IMAGE,
  imagePullPolicy: 'Never',
  command: ['/workload', ...command.split(' ')],
  ...rest,
});

const podSpec = (spec) => ({ automountServiceAccountToken: false, terminationGracePeriodSeconds: 1, ...spec });

export const pod = (namespace, name, spec) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { namespace, name },
  spec: podSpec(spec),
});

export const job = (namespace, name, command, rest = {}) => ({
  apiVersion: 'batch/v1',
  kind: 'Job',
  metadata: { namespace, name },
  spec: {
    backoffLimit: 0,
    template: { spec: podSpec({ restartPolicy: 'Never', containers: [container('work', command)] }) },
    ...rest,
  },
});

export const podNamed = (namespace, name) => api(`/api/v1/namespaces/${namespace}/pods/${name}`);

export function readyPod(namespace, name) {
  return until(`${namespace}/${name}`, async () => {
    const found = await podNamed(namespace, name);
    assert.ok(isReady(found), JSON.stringify(found.status));
    return found;
  });
}

/** Resolves to the Job's pods once all have succeeded. */
export async function finishedJob(namespace, name) {
  await until(
    `the Job ${name}`,
    async () => (await api(`/apis/batch/v1/namespaces/${namespace}/jobs/${name}`)).status.completionTime,
  );
  return podsOf(namespace, `job-name=${name}`);
}

async function makeNamespace(name) {
  await apply(namespaceOf(name));
  await until('its service account', () => api(`/api/v1/namespaces/${name}/serviceaccounts/default`));
  return name;
}

/** A new namespace, and how to remove it with its pods. */
export async function scratchNamespace(prefix) {
  const name = await makeNamespace(`${prefix}-${Date.now().toString(36)}`);
  return { name, remove: () => kubectl('delete', 'namespace', name, '--wait=false') };
}

export const STEADY = 'steady';
export const STATIC_POD = `fixed-${NODE_NAME}`;
/** The CPUs that the container "capped" may use, and would use more than. */
export const CAP = 0.03;

/** Starts the pods that stay through all tests, unless they are there, and returns them by name. */
export async function steadyPods() {
  const limits = { cpu: '200m', memory: '96Mi' };
  const pods = [
    pod(STEADY, 'burstable', {
      initContainers: [
        container('init', 'exit 0'),
        container('sidecar', 'renames 1000000000 5', { restartPolicy: 'Always' }),
      ],
      containers: [container('capped', 'compete 0 spin', { resources: { limits: { cpu: String(CAP) } } })],
    }),
    pod(STEADY, 'guaranteed', { containers: [container('app', 'use 100 8 pause', { resources: { limits } })] }),
    pod(STEADY, 'host-network', { hostNetwork: true, containers: [container('app', 'pause')] }),
  ];
  await makeNamespace(STEADY);
  await apply(...pods);
  const manifest = JSON.stringify(pod(STEADY, 'fixed', { containers: [container('app', 'datagrams 5 10.88.0.1')] }));
  await onNode(`[ -e ${STATIC_PODS}/fixed.json ] || echo '${manifest}' >${STATIC_PODS}/fixed.json`);
  const names = [...pods.map(({ metadata }) => metadata.name), STATIC_POD];
  return Object.fromEntries(await Promise.all(names.map(async (name) => [name, await readyPod(STEADY, name)])));
}

export const statusesOf = ({ status }) => [...(status.initContainerStatuses ?? []), ...status.containerStatuses];
