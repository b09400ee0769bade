// The chart's release, and the agent that it runs.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { AgentClient } from '../../../dist/client/index.js';
import { httpGet } from '../../support/agent.js';
import { Scrape } from '../../support/metrics.js';
import { api, apply, clusterFile, helm, isReady, kubectl, onNode, podsOf, until } from '../harness/access.js';
import { AGENTS_NAME } from '../harness/layout.js';

export const NAMESPACE = 'cgwatch';
/** Emulation needs longer than the defaults allow. */
export const SLOW_NODE = ['startupSeconds=900', 'extraArgs={--name-wait=10s,--process-metrics}'];
const USUAL = [
  ...SLOW_NODE,
  'image.repository=localhost/cgwatch',
  // Loading the others takes most of a start under emulation. The first install has them all.
  'probes=process\\,cgroup\\,oom',
  'replaceCadvisor=true',
  'podMonitor.enabled=true',
  'grpc.enabled=true',
  'grpc.tlsSecret=tls',
];
export const asFlags = (settings) => settings.flatMap((setting) => ['--set', setting]);

/** The Operator's kinds, so that the API server stores the chart's objects. Nothing acts on them. */
export const OPERATOR_KINDS = ['PodMonitor', 'PrometheusRule'].map((kind) => ({
  apiVersion: 'apiextensions.k8s.io/v1',
  kind: 'CustomResourceDefinition',
  metadata: { name: `${kind.toLowerCase()}s.monitoring.coreos.com` },
  spec: {
    group: 'monitoring.coreos.com',
    scope: 'Namespaced',
    names: { kind, plural: `${kind.toLowerCase()}s` },
    versions: [
      {
        name: 'v1',
        served: true,
        storage: true,
        schema: { openAPIV3Schema: { type: 'object', 'x-kubernetes-preserve-unknown-fields': true } },
      },
    ],
  },
}));

export const namespaceOf = (name) => ({ apiVersion: 'v1', kind: 'Namespace', metadata: { name } });
export const secretOf = (name, stringData) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name, namespace: NAMESPACE },
  stringData,
});

/** Installs or upgrades the release, with these settings beside the usual ones, and does not wait for its pod. */
export async function upgrade(...settings) {
  const [cert, key] = ['tls.crt', 'tls.key'].map((name) => fs.readFileSync(clusterFile(name), 'utf8'));
  await apply(
    ...OPERATOR_KINDS,
    namespaceOf(NAMESPACE),
    secretOf('tls', { 'tls.crt': cert, 'tls.key': key, 'ca.crt': cert }),
  );
  await until('the kinds', async () => (await api('/apis/monitoring.coreos.com/v1')).resources.length === 2);
  return helm(
    'upgrade',
    '--install',
    '--reset-values',
    'cgwatch',
    'helm/cgwatch',
    '-n',
    NAMESPACE,
    ...asFlags([...USUAL, ...settings]),
  );
}

export async function install(...settings) {
  await upgrade(...settings);
  return readyAgent();
}

export const uninstall = () => helm('uninstall', 'cgwatch', '-n', NAMESPACE, '--ignore-not-found', '--timeout=15m');
export const agentPods = () => podsOf(NAMESPACE, 'app.kubernetes.io/name=cgwatch');
export const restartRollout = () => kubectl('rollout', 'restart', 'daemonset/cgwatch', '-n', NAMESPACE);

/** The agent of the DaemonSet's present template, as soon as its pod passes `check`. */
export function nextAgent(check) {
  return until("the agent's pod", async () => {
    const { metadata } = await api(`/apis/apps/v1/namespaces/${NAMESPACE}/daemonsets/cgwatch`);
    const generation = metadata.annotations['deprecated.daemonset.template.generation'];
    const pod = (await agentPods()).find(
      ({ metadata }) => metadata.labels['pod-template-generation'] === generation && !metadata.deletionTimestamp,
    );
    assert.ok(pod && check(pod), JSON.stringify(pod?.status));
    return new PodAgent(pod);
  });
}

export const readyAgent = () => nextAgent(isReady);

class PodAgent {
  constructor(pod) {
    this.pod = pod;
    this.name = pod.metadata.name;
    this.url = `http://${pod.status.podIP}:9847`;
    const [cert, key] = ['tls.crt', 'tls.key'].map((name) => fs.readFileSync(clusterFile(name)));
    this.client = new AgentClient({
      server: `${pod.status.podIP}:9848`,
      tls: { ca: cert, cert, key, serverName: AGENTS_NAME },
    });
  }

  async scrape() {
    return new Scrape((await httpGet(`${this.url}/metrics`)).body);
  }

  log() {
    return kubectl('logs', '-n', NAMESPACE, this.name, '-c', 'cgwatch');
  }

  async pid() {
    const [{ containerID }] = (await api(`/api/v1/namespaces/${NAMESPACE}/pods/${this.name}`)).status.containerStatuses;
    return onNode(`cat ${taskFolder(containerID)}/init.pid`);
  }

  /** Gathers events in the list that it returns, until `signal` aborts. */
  follow(signal, options, events = []) {
    const gather = async () => {
      for await (const event of this.client.events({ waitForAgent: true, signal, ...options })) events.push(event);
    };
    gather();
    return events;
  }
}

export const idOf = (containerID) => containerID.replace('containerd://', '');
export const taskFolder = (containerID) => `/run/containerd/io.containerd.runtime.v2.task/k8s.io/${idOf(containerID)}`;
