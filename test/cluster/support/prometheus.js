// Prometheus 3, finding its targets through the API server.
import assert from 'node:assert/strict';
import { parse } from 'yaml';
import { projectFile } from '../../harness/paths.js';
import { httpGet } from '../../support/agent.js';
import { writeTree } from '../../support/fixtures.js';
import { temporaryFolder } from '../../support/processes.js';
import { clusterFile, until } from '../harness/access.js';
import { startServer } from '../harness/control-plane.js';
import { prometheus } from '../harness/programs.js';
import { codeBlock, section } from './docs.js';

const ADDRESS = '127.0.0.1:9090';

/** The job in the docs, as it is once it has replaced cAdvisor's. */
export function documentedJob() {
  const [{ params, ...job }] = parse(codeBlock(section('docs/kubernetes.md', 'Scraping'), 'yaml'));
  assert.deepEqual(params, { 'exclude[]': ['resources'] });
  return job;
}

/** The job that the Operator makes of a PodMonitor. It keeps no samples, so that they are not there twice. */
export function operatorJob({ metadata, spec }) {
  const [{ port, honorLabels, relabelings }] = spec.podMetricsEndpoints;
  const meta = (name) => [`__meta_kubernetes_${name.replace(/\W/g, '_')}`];
  const kept = Object.entries(spec.selector.matchLabels).map(([key, value]) => [`pod_label_${key}`, value]);
  const copied = {
    namespace: 'namespace',
    pod: 'pod_name',
    container: 'pod_container_name',
    job: `pod_label_${spec.jobLabel}`,
  };
  return {
    job_name: 'podMonitor',
    honor_labels: honorLabels,
    params: { 'collect[]': ['agent'] },
    kubernetes_sd_configs: [{ role: 'pod', namespaces: { names: [metadata.namespace] } }],
    relabel_configs: [
      ...[...kept, ['pod_container_port_name', port]].map(([name, regex]) => ({
        action: 'keep',
        source_labels: meta(name),
        regex,
      })),
      ...Object.entries(copied).map(([label, name]) => ({ source_labels: meta(name), target_label: label })),
      { target_label: 'endpoint', replacement: port },
      ...relabelings.map(({ sourceLabels, targetLabel, ...rest }) => ({
        source_labels: sourceLabels,
        target_label: targetLabel,
        ...rest,
      })),
    ],
    metric_relabel_configs: [{ action: 'drop' }],
  };
}

export class Prometheus {
  /** It evaluates the shipped alerts too. */
  static async start(jobs) {
    // In a pod it would find the API server by itself.
    for (const job of jobs) job.kubernetes_sd_configs[0].kubeconfig_file = clusterFile('kubeconfig');
    const config = {
      global: { scrape_interval: '15s', scrape_timeout: '15s', evaluation_interval: '5s' },
      rule_files: [projectFile('deploy/alerts.yaml')],
      scrape_configs: jobs,
    };
    const folder = writeTree(temporaryFolder(), { 'config.yaml': JSON.stringify(config) });
    const started = new Prometheus();
    started.server = startServer(process.env.CLUSTER, prometheus(), {
      'config.file': `${folder}/config.yaml`,
      'storage.tsdb.path': `${folder}/data`,
      'web.listen-address': ADDRESS,
    });
    await until('the first scrapes', async () => (await started.query('up == 1')).length === jobs.length);
    return started;
  }

  async get(path, parameters) {
    const { status, data, error } = JSON.parse(
      (await httpGet(`http://${ADDRESS}/api/v1/${path}?${new URLSearchParams(parameters)}`)).body,
    );
    assert.equal(status, 'success', error);
    return data;
  }

  async query(query) {
    return (await this.get('query', { query })).result.map(({ metric, value }) => ({
      labels: metric,
      value: Number(value[1]),
    }));
  }

  /** The value of a query that must give one series. */
  async value(query) {
    const found = await this.query(query);
    assert.equal(found.length, 1, `${query} gives ${JSON.stringify(found)}`);
    return found[0].value;
  }

  async targets() {
    return (await this.get('targets', { state: 'active' })).activeTargets;
  }

  stop() {
    return this.server.stop();
  }
}
