import { setMaxListeners } from 'node:events';
import { Agent, get, type IncomingMessage } from 'node:http';
import { dirname } from 'node:path';
import type { Names } from '../cgroups/cgroup.js';
import {
  type Answer,
  CALL_TIMEOUT_MS,
  type Layer,
  type Listed,
  type RuntimeClient,
  SIZE_TIMEOUT_MS,
  WrongApi,
} from './runtime.js';

const LARGEST_RESPONSE = 32 * 1024 * 1024;
/** Keeps a request's line under the 8 KiB that proxies allow. */
const IDS_PER_LISTING = 100;
const KUBERNETES = 'io.kubernetes.';

type Fields = Record<string, unknown>;

function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

function textIn(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

/** Takes the fields as a listing has them. */
function namesOf(container: Fields): Names {
  const labels = Object.fromEntries(
    Object.entries(fieldsOf(container.Labels)).map(([key, value]) => [key, textIn(value)]),
  );
  // A linked container also has names such as "/other/alias".
  const paths = Object.values(fieldsOf(container.Names)).map((path) => textIn(path).replace(/^\//, ''));
  const name = paths.find((path) => !path.includes('/')) ?? '';
  const own = labels[`${KUBERNETES}container.name`] ?? name;
  const pod = labels[`${KUBERNETES}pod.name`] ?? '';
  return {
    name,
    container: own,
    image: textIn(container.Image),
    pod,
    namespace: labels[`${KUBERNETES}pod.namespace`] ?? '',
    podLabels: labels,
    containerLabels: labels,
    sandbox: pod !== '' && own === 'POD',
    createdSeconds: typeof container.Created === 'number' ? container.Created : undefined,
  };
}

/** From a state's word, or from a listing's text such as "Up 2 minutes (health: starting)". */
function healthOf(status: unknown): number {
  const word = /\b(healthy|unhealthy|starting)\b/.exec(textIn(status))?.[1];
  return word === undefined ? -1 : Number(word === 'healthy');
}

function layerOf(id: string, inspected: Fields): Layer | undefined {
  const { SizeRw, SizeRootFs, GraphDriver, HostnamePath, LogPath } = inspected;
  // Podman leaves out a size of 0.
  const bytes = SizeRw ?? (typeof SizeRootFs === 'number' ? 0 : undefined);
  if (typeof bytes !== 'number' || bytes < 0) return undefined;
  // With containerd's image store there is no graph driver, and only Docker's own folder is known.
  const folder = textIn(fieldsOf(fieldsOf(GraphDriver).Data).UpperDir) || dirname(textIn(HostnamePath) || '/');
  return { id, bytes, inodes: Number.NaN, folder, log: textIn(LogPath) };
}

function answerOf(inspected: Fields): Answer {
  const { Image, Labels } = fieldsOf(inspected.Config);
  const Created = Math.floor(Date.parse(textIn(inspected.Created)) / 1000) || undefined;
  const { Health, Healthcheck } = fieldsOf(inspected.State);
  const { CpuShares } = fieldsOf(inspected.HostConfig);
  const names = namesOf({ Names: [inspected.Name], Image, Labels, Created });
  // cAdvisor adds this label of its own.
  const restarts = Number(inspected.RestartCount) > 0 && { restartcount: String(inspected.RestartCount) };
  return {
    names: { ...names, containerLabels: { ...names.containerLabels, ...restarts } },
    health: healthOf(fieldsOf(Health ?? Healthcheck).Status),
    shares: typeof CpuShares === 'number' ? CpuShares : undefined,
  };
}

/** Asks Docker, or Podman through its compatible API. */
export class DockerClient implements RuntimeClient {
  private readonly closing = new AbortController();
  /** Keeps one connection to Docker, which shows that it runs. One to Podman would keep its service from going idle. */
  private agent: Agent | false = false;

  constructor(private readonly socket: string) {
    // Each open request listens.
    setMaxListeners(0, this.closing.signal);
  }

  get isAttached(): boolean {
    return (
      this.agent && Object.values(this.agent.freeSockets).some((sockets) => sockets?.some(({ writable }) => writable))
    );
  }

  async hello(): Promise<string> {
    const response = await this.request('/_ping');
    if (!response) throw new WrongApi('it does not serve the Docker API');
    if (response.headers['libpod-api-version']) return 'podman';
    this.agent ||= new Agent({ keepAlive: true, maxFreeSockets: 1 });
    return 'docker';
  }

  async lookUp(id: string): Promise<Answer | undefined> {
    try {
      const inspected = await this.inspect(id);
      return inspected && answerOf(inspected);
    } catch (error) {
      // Docker's listing does not wait for a stuck container's lock, and some proxies allow nothing else.
      const listed = (await this.list([id])).get(id);
      if (!listed) throw error;
      return { names: listed.names, health: listed.health, partial: true };
    }
  }

  async list(ids: readonly string[]): Promise<Map<string, Listed>> {
    const found = new Map<string, Listed>();
    for (let start = 0; start < ids.length; start += IDS_PER_LISTING) {
      const wanted = ids.slice(start, start + IDS_PER_LISTING);
      const filters = encodeURIComponent(JSON.stringify({ id: wanted }));
      const response = await this.request(`/containers/json?all=true&filters=${filters}`);
      const listing: unknown = response && JSON.parse(response.body);
      if (!Array.isArray(listing)) throw new Error('its container list is not a list');
      for (const container of listing.map(fieldsOf)) {
        const id = textIn(container.Id);
        if (wanted.includes(id))
          found.set(id, {
            names: namesOf(container),
            health: healthOf(container.Status),
            describe: () => this.lookUp(id),
          });
      }
    }
    return found;
  }

  /** One at a time, since Docker walks the files of each. One that fails does not cost the others theirs. */
  async *layers(ids: readonly string[], isWanted: (id: string) => boolean): AsyncIterable<Layer> {
    const errors: unknown[] = [];
    for (const id of ids) {
      if (!isWanted(id) || this.closing.signal.aborted) continue;
      const inspected = await this.inspect(id, '?size=true', SIZE_TIMEOUT_MS).catch((error) => void errors.push(error));
      const layer = inspected && layerOf(id, inspected);
      if (layer) yield layer;
    }
    if (errors.length > 0) throw errors[0];
  }

  async exitCode(id: string): Promise<number | 'later' | undefined> {
    const { Running, Restarting, ExitCode } = fieldsOf((await this.inspect(id))?.State);
    if (Running === true && Restarting !== true) return 'later';
    return typeof ExitCode === 'number' ? ExitCode : undefined;
  }

  close(): void {
    this.closing.abort();
    if (this.agent) this.agent.destroy();
  }

  private async inspect(id: string, query = '', timeoutMs = CALL_TIMEOUT_MS): Promise<Fields | undefined> {
    const response = await this.request(`/containers/${id}/json${query}`, timeoutMs);
    if (!response) return undefined;
    const inspected = fieldsOf(JSON.parse(response.body));
    if (typeof inspected.Id !== 'string') throw new Error('its description of a container has no ID');
    // The path also finds a container whose name is this ID.
    return inspected.Id === id ? inspected : undefined;
  }

  /** Undefined for "not found". */
  private async request(
    path: string,
    timeoutMs = CALL_TIMEOUT_MS,
  ): Promise<{ headers: IncomingMessage['headers']; body: string } | undefined> {
    const request = get({ socketPath: this.socket, path, agent: this.agent, signal: this.closing.signal });
    const timer = setTimeout(() => request.destroy(new Error('it did not answer in time')), timeoutMs);
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request.on('response', resolve).on('error', reject),
      );
      let body = '';
      for await (const chunk of response.setEncoding('utf8')) {
        body += chunk;
        if (body.length > LARGEST_RESPONSE) throw new Error('its answer is too large');
      }
      if (response.statusCode === 404) return undefined;
      if (response.statusCode !== 200) throw new Error(`it answered with status ${response.statusCode}`);
      return { headers: response.headers, body };
    } catch (error) {
      request.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
