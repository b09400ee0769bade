// Usage: sudo node bench/compare-dashboards.js CADVISOR_PROGRAM DASHBOARD_FILE...
// Prints how the answers to Grafana dashboards' queries differ between the Compose file's stack and a cAdvisor, which
// run under one Docker in a guest. It takes the image that "npm test -- 6.1 docker" built.
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { parse } from 'yaml';
import { runInGuest } from '../test/harness/guest.js';
import { AGENT_IMAGE, projectFile } from '../test/harness/paths.js';
import { askPrometheus, loadImages, STACK, upProject, upStack } from '../test/support/compose.js';
import { DATA_ROOT, DockerEngine } from '../test/support/docker-engine.js';
import { writeTree } from '../test/support/fixtures.js';
import { DOCKER_GUEST, GUEST } from '../test/support/places.js';
import { temporaryFolder } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';

const THEIR_PROMETHEUS = '127.0.0.1:9091';
/** The window of every rate, and the time over which the answers are averaged. */
const [WINDOW_SECONDS, SPAN_SECONDS] = [120, 60];
const TOLERANCE = 0.05;
/** A difference this much smaller than a panel's highest line cannot be seen in it. */
const INVISIBLE = 0.005;

const DISK_PACE = [{ path: '/dev/vda', rate: 10 }];
const SERVICES = {
  busy: { script: '/workload use 1e9 10', cpus: 0.02, labels: { 'org.label-schema.group': 'batch' } },
  cache: {
    script: 'dd if=/dev/zero of=/data bs=1M count=20 conv=fsync && /workload use 0 40 pause',
    mem_limit: '128m',
    mem_reservation: '64m',
  },
  client: { script: 'ping -q -s 1400 cache' },
  disk: {
    script: '/workload direct /dev/vda 1000000 0 & /workload direct /dev/vda 0 1000000',
    devices: ['/dev/vda'],
    blkio_config: { device_read_iops: DISK_PACE, device_write_iops: DISK_PACE },
  },
  sidecar: { script: '/workload pause', network_mode: 'service:client' },
  host: { script: '/workload pause', network_mode: 'host' },
};

/** The queries that Grafana would send for panels and drop-downs, with "All" chosen, if they use cAdvisor's metrics. */
function queriesOf(file) {
  const found = [];
  JSON.parse(fs.readFileSync(file, 'utf8'), (key, value) => {
    if (value?.expr && !value.hide) found.push(value.expr);
    const [, selector, label] = (key === 'query' && /^label_values\((.+), *(\w+)\)$/.exec(value)) || [];
    if (selector) found.push(`group by (${label}) (${selector})`);
    return value;
  });
  const sent = found.map((query) =>
    query
      .replace(/\[(\$\w+|\d+m)\]/g, `[${WINDOW_SECONDS}s]`)
      .replace(/\$\w+/g, '.*')
      .replace(/\s+/g, ' ')
      .replaceAll('job="cadvisor"', 'job="cgwatch"')
      // No node_exporter runs.
      .replace(/count\(node_cpu_seconds_total\{mode="\w+"\}\)/g, `vector(${os.cpus().length})`),
  );
  return [...new Set(sent)].filter((query) => /\b(container|machine|cadvisor)[_.]/.test(query));
}

/** Starts cAdvisor as its README does, and a Prometheus like the stack's for it. */
async function upCadvisor(docker, program) {
  const image = temporaryFolder();
  fs.copyFileSync(program, `${image}/cadvisor`);
  await docker.import('cadvisor', image, ['/bin/busybox'], ['ENTRYPOINT ["/cadvisor", "-logtostderr"]']);
  const { global, scrape_configs } = parse(fs.readFileSync(projectFile('deploy/compose-prometheus.yaml'), 'utf8'));
  const job = { ...scrape_configs[0], static_configs: [{ targets: ['cadvisor:8080'] }] };
  const config = writeTree(temporaryFolder(), { 'prometheus.yml': JSON.stringify({ global, scrape_configs: [job] }) });
  await upProject(docker, 'peer', {
    cadvisor: {
      image: 'cadvisor',
      // Its default of 1 s would take most of an emulated guest.
      command: ['--housekeeping_interval=10s', '--allow_dynamic_housekeeping=false'],
      privileged: true,
      devices: ['/dev/kmsg'],
      volumes: ['/:/rootfs:ro', '/run:/var/run:ro', '/sys:/sys:ro', `${DATA_ROOT}:${DATA_ROOT}:ro`],
    },
    prometheus: {
      image: STACK.services.prometheus.image,
      ports: [`${THEIR_PROMETHEUS}:9090`],
      volumes: [`${config}/prometheus.yml:/etc/prometheus/prometheus.yml:ro`],
    },
  });
}

/** Each line of a panel, by those of its labels that `isCompared` accepts, with its mean. */
async function linesOf(server, query, end, isCompared) {
  const { result } = await askPrometheus('query_range', { query, start: end - SPAN_SECONDS, end, step: 5 }, server);
  return new Map(
    result.map(({ metric, values }) => [
      JSON.stringify(metric, Object.keys(metric).filter(isCompared)),
      values.reduce((total, [, value]) => total + Number(value.replace('Inf', 'Infinity')), 0) / values.length,
    ]),
  );
}

function differences(ours, theirs) {
  const highest = Math.max(...[...theirs.values()].filter(Number.isFinite).map(Math.abs), 0);
  const agree = (a, b) => Object.is(a, b) || Math.abs(a - b) <= Math.max(TOLERANCE * Math.abs(b), INVISIBLE * highest);
  return [...new Set([...ours.keys(), ...theirs.keys()])]
    .filter((key) => !agree(ours.get(key), theirs.get(key)))
    .map((key) => `${key}: cgwatch ${ours.get(key) ?? 'has none'}, cAdvisor ${theirs.get(key) ?? 'has none'}`);
}

/** Waits until both have been scraped without a failure for as long as the queries look back. */
async function gatherSamples(servers) {
  const seconds = WINDOW_SECONDS + SPAN_SECONDS + 30;
  const query = `min_over_time(up[${seconds}s]) == 1 and up offset ${seconds}s`;
  const isWhole = async (server) => (await askPrometheus('query', { query }, server)).result.length > 0;
  while ((await Promise.all(servers.map(isWhole))).includes(false)) await sleep(10_000);
}

async function compareDashboards(program, dashboards) {
  const queries = dashboards.map(queriesOf);
  const docker = await DockerEngine.start();
  await loadImages(docker);
  await upProject(docker, 'demo', SERVICES);
  await Promise.all([upStack(docker), upCadvisor(docker, program)]);
  const servers = [undefined, THEIR_PROMETHEUS];
  for (const server of servers) {
    const isScraped = async () => (await askPrometheus('query', { query: 'up == 1' }, server)).result.length > 0;
    await eventually('the first scrapes', isScraped, 3000);
  }
  console.log('gathering samples');
  await gatherSamples(servers);

  const end = Math.floor(Date.now() / 1000) - 15;
  // cAdvisor has every container label and no `container`. A label that a dashboard names is always compared.
  const text = dashboards.map((file) => fs.readFileSync(file, 'utf8')).join();
  const isCompared = (label) =>
    label.startsWith('container_label_') ? text.includes(label) : label !== 'instance' && label !== 'container';
  for (const [index, dashboard] of dashboards.entries()) {
    const tally = { agree: 0, differ: 0, 'are empty from both': 0 };
    console.log(path.basename(dashboard));
    for (const query of queries[index]) {
      const [ours, theirs] = await Promise.all(servers.map((server) => linesOf(server, query, end, isCompared)));
      const found = differences(ours, theirs);
      const outcome = found.length > 0 ? 'differ' : theirs.size > 0 ? 'agree' : 'are empty from both';
      tally[outcome]++;
      if (outcome !== 'agree') console.log([`  ${query}`, ...found].join('\n    '));
    }
    const counts = Object.entries(tally).map(([outcome, count]) => `${count} ${outcome}`);
    console.log(`  of ${queries[index].length} queries, ${counts.join(', ')}`);
  }
}

const files = process.argv.slice(2).map((file) => path.resolve(file));
const missing = [...files, AGENT_IMAGE].find((file) => !fs.existsSync(file));
if (missing || files.length < 2) {
  console.error(missing ? `there is no ${missing}` : 'usage: compare-dashboards.js CADVISOR_PROGRAM DASHBOARD_FILE...');
  process.exit(2);
} else if (GUEST) {
  await compareDashboards(files[0], files.slice(1));
  process.exit();
} else {
  const command = ['node', 'bench/compare-dashboards.js', ...files];
  process.exitCode = await runInGuest(DOCKER_GUEST, command, console.log);
}
