import assert from 'node:assert/strict';
import fs from 'node:fs';
import { dockerPrograms } from '../harness/docker-programs.js';
import { httpGet } from './agent.js';
import { writeTree } from './fixtures.js';
import { GUEST } from './places.js';
import { Child, run, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

const SOCKET = '/run/docker.sock';
const CONTAINERD_SOCKET = '/run/docker-containerd/containerd.sock';
/** On ext4, so that what containers write is page cache and block I/O. */
export const DATA_ROOT = '/run/fast/docker';

/** Debian's Docker Engine in the usual place. Only for guests, whose firewall it changes for good. */
export class DockerEngine {
  static async start(settings) {
    assert.ok(GUEST, 'containers run only in a guest');
    const engine = new DockerEngine();
    const programs = `${dockerPrograms()}/usr`;
    engine.folder = writeTree(temporaryFolder(), {
      'config.json': JSON.stringify({ cliPluginsExtraDirs: [`${programs}/libexec/docker/cli-plugins`] }),
    });
    engine.env = {
      PATH: `${programs}/bin:${programs}/sbin:${process.env.PATH}`,
      DOCKER_CONFIG: engine.folder,
      DOCKER_HOST: `unix://${SOCKET}`,
    };
    await run(['mount', '--make-rshared', '/']);
    await engine.#launchContainerd();
    await engine.launch(settings);
    return engine;
  }

  /** It runs by itself, as under Debian's units. dockerd would give one of its own only 15 seconds to start. */
  async #launchContainerd() {
    writeTree(this.folder, {
      'containerd.toml': `version = 2
        root = "${this.folder}/containerd"
        state = "/run/docker-containerd"
        disabled_plugins = ["io.containerd.grpc.v1.cri"]
        [grpc]
        address = "${CONTAINERD_SOCKET}"`,
    });
    this.containerd = new Child(['containerd', '--config', `${this.folder}/containerd.toml`], { env: this.env });
    await eventually('containerd', () => this.containerd.hasEnded || fs.existsSync(CONTAINERD_SOCKET));
    assert.ok(!this.containerd.hasEnded, this.containerd.stderr);
  }

  /** `settings` are those of daemon.json. */
  async launch(settings) {
    this.#configure(settings);
    this.daemon = new Child(['dockerd', '--config-file', `${this.folder}/daemon.json`], { env: this.env });
    this.exited = new Promise((resolve) => this.daemon.process.on('exit', resolve));
    await eventually('dockerd', () => this.daemon.process.exitCode !== null || this.ask('/version'), 500);
    assert.equal(this.daemon.process.exitCode, null, this.daemon.stderr);
  }

  /** Containers that outlive the daemon keep its output open, so this waits only for its exit. */
  async stop() {
    this.daemon.process.kill('SIGTERM');
    await this.exited;
  }

  /** Turns live restore off, so that the containers end with the daemon. */
  async stopWithContainers() {
    this.#configure({});
    this.daemon.process.kill('SIGHUP');
    await eventually('the new settings', async () => !(await this.ask('/info')).LiveRestoreEnabled);
    await this.stop();
  }

  #configure(settings) {
    const all = { 'data-root': DATA_ROOT, containerd: CONTAINERD_SOCKET, 'live-restore': false, ...settings };
    writeTree(this.folder, { 'daemon.json': JSON.stringify(all) });
  }

  /** Starts the client. */
  command(...args) {
    return new Child(['docker', ...args], { env: this.env });
  }

  /** Runs the client, and returns what it printed. */
  async run(...args) {
    return (await this.command(...args).succeeded()).stdout.trim();
  }

  /** Asks the API, which is much quicker than starting the client. */
  async ask(path) {
    const { status, body } = await httpGet(`http://docker${path}`, { socketPath: SOCKET });
    assert.equal(status, 200, body);
    return JSON.parse(body);
  }

  /** Docker's description of a running container, with its cgroup's `path` and `read` for that cgroup's files. */
  async inspect(name) {
    const container = await this.ask(`/containers/${name}/json`);
    const [, path] = /^0::(.*)$/m.exec(fs.readFileSync(`/proc/${container.State.Pid}/cgroup`, 'latin1'));
    return { ...container, path, read: (file) => fs.readFileSync(`/sys/fs/cgroup${path}/${file}`, 'latin1') };
  }

  /** Makes an image of a folder and some of this machine's files. `changes` are Dockerfile instructions. */
  async import(name, folder, files, changes = []) {
    const pipeline = `tar -ch -C ${folder} . -C / ${files.map((file) => file.slice(1)).join(' ')} | docker import "$@"`;
    const options = changes.flatMap((change) => ['--change', change]);
    await run(['bash', '-o', 'pipefail', '-c', pipeline, 'bash', ...options, '-', name], { env: this.env });
  }
}
