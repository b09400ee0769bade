import assert from 'node:assert/strict';
import fs from 'node:fs';
import { parse } from 'yaml';
import { AGENT_IMAGE, projectFile, WORKLOAD } from '../harness/paths.js';
import { httpGet } from './agent.js';
import { writeTree } from './fixtures.js';
import { Scrape } from './metrics.js';
import { run, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

const COMPOSE_FILE = projectFile('deploy/compose.yaml');
export const STACK = parse(fs.readFileSync(COMPOSE_FILE, 'utf8'));
export const TOOLS_IMAGE = 'tools:1';
const AGENT = '127.0.0.1:9847';
const PROMETHEUS = '127.0.0.1:9090';
const NOBODY = 65534;

/** Debian's Prometheus, with the user, folders and command of the official image. */
async function importPrometheus(docker, name) {
  const folder = temporaryFolder();
  fs.chmodSync(folder, 0o755);
  fs.mkdirSync(`${folder}/prometheus`);
  fs.chownSync(`${folder}/prometheus`, NOBODY, NOBODY);
  const program = '/usr/bin/prometheus';
  const libraries = (await run(['ldd', program])).stdout.match(/\/\S+(?= \()/g);
  await docker.import(
    name,
    folder,
    [program, ...libraries],
    [
      `USER ${NOBODY}`,
      'WORKDIR /prometheus',
      `ENTRYPOINT ["${program}"]`,
      'CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]',
    ],
  );
}

/** BusyBox, whose shell has its other commands built in, and the workload program. */
function importTools(docker) {
  const folder = writeTree(temporaryFolder(), { workload: fs.readFileSync(WORKLOAD) });
  fs.chmodSync(`${folder}/workload`, 0o755);
  return docker.import(TOOLS_IMAGE, folder, ['/bin/busybox'], ['ENTRYPOINT ["/bin/busybox", "sh", "-c"]']);
}

/** Gives Docker the images that the Compose file names, and TOOLS_IMAGE, with no registry. */
export async function loadImages(docker) {
  const { cgwatch, prometheus } = STACK.services;
  const loadAgent = async () => {
    const [loaded] = /\S+$/.exec(await docker.run('load', '--quiet', '--input', AGENT_IMAGE));
    await docker.run('tag', loaded, cgwatch.image);
  };
  await Promise.all([loadAgent(), importPrometheus(docker, prometheus.image), importTools(docker)]);
}

/** Starts a Compose project of these services, and returns its folder. A service with a `script` runs it in TOOLS_IMAGE. */
export async function upProject(docker, name, services) {
  const entries = Object.entries(services).map(([service, { script, ...rest }]) => [
    service,
    { ...(script && { image: TOOLS_IMAGE, command: [script], stop_signal: 'SIGKILL' }), ...rest },
  ]);
  const project = JSON.stringify({ name, services: Object.fromEntries(entries) });
  const folder = writeTree(temporaryFolder(), { 'compose.yaml': project });
  await docker.run('compose', '--project-directory', folder, 'up', '--detach');
  return folder;
}

/** Starts the project's Compose file, and waits for its agent. */
export async function upStack(docker) {
  await docker.run('compose', '--file', COMPOSE_FILE, 'up', '--detach');
  await eventually('the agent', async () => (await httpGet(`http://${AGENT}/readyz`)).status === 200, 1000).catch(
    async () => assert.fail(await docker.run('compose', '--file', COMPOSE_FILE, 'logs')),
  );
}

export async function scrapeAgent(groups, server = AGENT) {
  const { status, body } = await httpGet(`http://${server}/metrics?collect[]=${groups.join('&collect[]=')}`);
  assert.equal(status, 200, body);
  return new Scrape(body);
}

/** Calls a Prometheus's API, by default that of the stack. */
export async function askPrometheus(path, parameters = {}, server = PROMETHEUS) {
  const { body } = await httpGet(`http://${server}/api/v1/${path}?${new URLSearchParams(parameters)}`);
  const { status, data, error } = JSON.parse(body);
  assert.equal(status, 'success', error);
  return data;
}
