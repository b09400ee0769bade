import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { parse } from 'yaml';
import { api, apply, kubectl, onNode, until } from './harness/access.js';
import { NODE_NAME } from './harness/layout.js';
import { codeBlock, read, section } from './support/docs.js';
import * as pods from './support/pods.js';
import { documentedJob, operatorJob, Prometheus } from './support/prometheus.js';
import { install, NAMESPACE, readyAgent, restartRollout } from './support/release.js';

/** Longer than any test, so that a window holds all that happened. */
const WINDOW_SECONDS = 7200;
const { panels } = JSON.parse(read('deploy/dashboard.json'));

function panelQuery(title, namespace, pod = '.*') {
  const values = { __rate_interval_ms: WINDOW_SECONDS * 1000, __rate_interval: `${WINDOW_SECONDS}s`, namespace, pod };
  return panels.find((panel) => panel.title === title).targets[0].expr.replace(/\$(\w+)/g, (_, name) => values[name]);
}

describe('Prometheus 3', () => {
  let prometheus;

  before(async () => {
    await pods.steadyPods();
    await install();
    const monitor = await api(`/apis/monitoring.coreos.com/v1/namespaces/${NAMESPACE}/podmonitors/cgwatch`);
    prometheus = await Prometheus.start([documentedJob(), operatorJob(monitor)]);
  });
  after(() => prometheus.stop());

  test('accepts every query of the dashboard and the alerts', async () => {
    const { groups } = parse(read('deploy/alerts.yaml'));
    const loaded = (await prometheus.get('rules')).groups.flatMap(({ rules }) => rules);
    assert.equal(loaded.length, groups.flatMap(({ rules }) => rules).length);
    for (const { query } of loaded) await prometheus.query(query);
    for (const { title } of panels.filter(({ targets }) => targets)) await prometheus.query(panelQuery(title, '.*'));
  });

  test("a rollout changes no series' identity, so kube-prometheus's rule does not count CPU twice", async () => {
    const capped = 'container_cpu_usage_seconds_total{container="capped"}';
    // As in node_namespace_pod_container:container_cpu_usage_seconds_total:sum_irate, with a longer window.
    const rule = `sum by (namespace, pod, container) (irate(${capped}[${WINDOW_SECONDS}s]))`;
    const labels = async () => (await prometheus.targets()).map((target) => [target.scrapePool, target.labels]).sort();
    const twoMoreScrapes = async () => {
      const count = () => prometheus.value(`sum(count_over_time(${capped}[${WINDOW_SECONDS}s]))`);
      const first = await until('a sample', count);
      await until('two more samples', async () => (await count()) >= first + 2);
    };
    await twoMoreScrapes();
    const before = await labels();

    await restartRollout();
    const agent = await readyAgent();
    await until('the new pod to be the target', async () => {
      const targets = await prometheus.targets();
      return (
        targets.length === 2 &&
        targets.every(({ scrapeUrl, health }) => scrapeUrl.startsWith(agent.url) && health === 'up')
      );
    });
    await twoMoreScrapes();
    const cpus = await prometheus.value(rule);
    assert.ok(cpus > 0 && cpus < 1.5 * pods.CAP, `${cpus} CPUs for a container capped at ${pods.CAP}`);
    assert.equal(await prometheus.value(`count(last_over_time(${capped}[${WINDOW_SECONDS}s]))`), 1);
    assert.deepEqual(await labels(), before);
    assert.deepEqual(
      before.map(([, { instance }]) => instance),
      [NODE_NAME, NODE_NAME],
    );
  });

  describe('short containers', () => {
    let scratch;
    let kills;
    const about = async (query, pod) =>
      (await prometheus.query(query)).filter(
        ({ labels }) => labels.namespace === scratch.name && (!pod || labels.pod === pod),
      );
    /** Prometheus stretches an increase by up to half a scrape interval at each end, and a series has few samples here. */
    const atLeast = (query, pod, least) =>
      until(`${query} to reach ${least}`, async () => {
        const [{ value }] = await about(query, pod);
        assert.ok(value >= least, `it is ${value}`);
        return value;
      });

    before(async () => {
      scratch = await pods.scratchNamespace('short');
      // The kernel's counter has a victim twice when it kills the whole cgroup, as it does for the kubelet.
      const killed = async () => new Set((await onNode('dmesg')).match(/Killed process \d+/g)).size;
      const earlier = await killed();
      const limits = { memory: '48Mi' };
      await apply(
        pods.pod(scratch.name, 'greedy', { containers: [pods.container('app', 'hog', { resources: { limits } })] }),
        pods.job(scratch.name, 'brief', 'use 500 1'),
      );
      await until(
        'three runs',
        async () => (await pods.podNamed(scratch.name, 'greedy')).status.containerStatuses[0].restartCount >= 2,
      );
      await kubectl('delete', 'pod', '-n', scratch.name, 'greedy');
      kills = (await killed()) - earlier;
      assert.ok(kills >= 2);
    });
    after(() => scratch.remove());

    test("the docs' query and the dashboard count an OOM loop's kills as the kernel does", async () => {
      const [documented] = codeBlock(section('docs/metrics.md', 'Short containers'), 'promql').split('\n');
      for (const query of [
        documented.replace(/\[\w+\]/, `[${WINDOW_SECONDS}s]`),
        panelQuery('OOM kills', scratch.name),
      ])
        assert.ok((await atLeast(query, 'greedy', kills)) < 2 * kills);
      await atLeast(panelQuery('Container starts', scratch.name), 'greedy', kills);
    });

    test('the loop raises one alert, and not one for each run', async () => {
      const alerts = await until('the alert', async () => {
        const found = await about('ALERTS{alertname="CgwatchOomKill",alertstate="firing"}');
        return found.length > 0 && found;
      });
      assert.deepEqual(
        alerts.map(({ labels }) => [labels.pod, labels.container]),
        [['greedy', 'app']],
      );
    });

    test("the dashboard has the CPU time and the exec of a Job's half second", async () => {
      const [{ metadata }] = await pods.finishedJob(scratch.name, 'brief');
      await atLeast(`${panelQuery('CPU', scratch.name)} * ${WINDOW_SECONDS}`, metadata.name, 0.5);
      await atLeast(`round(${panelQuery('Execs', scratch.name)} * ${WINDOW_SECONDS})`, metadata.name, 1);
    });
  });
});
