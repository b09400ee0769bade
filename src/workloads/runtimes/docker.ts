import { setMaxListeners } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import type { Names } from '../cgroup.js';
import { type Answer, CALL_TIMEOUT_MS, type Listed, type RuntimeClient, WrongApi } from './runtime.js';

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

function answerOf(inspected: Fields): Answer {
  const { Image, Labels } = fieldsOf(inspected.Config);
  const Created = Math.floor(Date.parse(textIn(inspected.Created)) / 1000) || undefined;
  const { CpuShares } = fieldsOf(inspected.HostConfig);
  const names = namesOf({ Names: [inspected.Name], Image, Labels, Created });
  // cAdvisor adds this label of its own.
  const restarts = Number(inspected.RestartCount) > 0 && { restartcount: String(inspected.RestartCount) };
  return {
    names: { ...names, containerLabels: { ...names.containerLabels, ...restarts } },
    shares: typeof CpuShares === 'number' ? CpuShares : undefined,
  };
}

/** Asks Docker, or Podman through its compatible API. */
export class DockerClient implements RuntimeClient {
  private readonly closing = new AbortController();

  constructor(private readonly socket: string) {
    // Each open request listens.
    setMaxListeners(0, this.closing.signal);
  }

  async hello(): Promise<string> {
    const response = await this.request('/_ping');
    if (!response) throw new WrongApi('it does not serve the Docker API');
    return response.headers['libpod-api-version'] ? 'podman' : 'docker';
  }

  async lookUp(id: string): Promise<Answer | undefined> {
    try {
      return await this.inspect(id);
    } catch (error) {
      // Docker's listing does not wait for a stuck container's lock, and some proxies allow nothing else.
      const listed = (await this.list([id])).get(id);
      if (!listed) throw error;
      return { names: listed.names, partial: true };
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
        if (wanted.includes(id)) found.set(id, { names: namesOf(container), describe: () => this.lookUp(id) });
      }
    }
    return found;
  }

  close(): void {
    this.closing.abort();
  }

  private async inspect(id: string): Promise<Answer | undefined> {
    const response = await this.request(`/containers/${id}/json`);
    if (!response) return undefined;
    const inspected = fieldsOf(JSON.parse(response.body));
    if (typeof inspected.Id !== 'string') throw new Error('its description of a container has no ID');
    // The path also finds a container whose name is this ID.
    return inspected.Id === id ? answerOf(inspected) : undefined;
  }

  /** Undefined for "not found". */
  private async request(path: string): Promise<{ headers: IncomingMessage['headers']; body: string } | undefined> {
    const request = get({ socketPath: this.socket, path, agent: false, signal: this.closing.signal });
    const timer = setTimeout(() => request.destroy(new Error('it did not answer in time')), CALL_TIMEOUT_MS);
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request.on('response', resolve).on('error', reject),
      );
      if (response.statusCode === 404) return undefined;
      if (response.statusCode !== 200) throw new Error(`it answered with status ${response.statusCode}`);
      let body = '';
      for await (const chunk of response.setEncoding('utf8')) {
        body += chunk;
        if (body.length > LARGEST_RESPONSE) throw new Error('its answer is too large');
      }
      return { headers: response.headers, body };
    } finally {
      clearTimeout(timer);
      request.destroy();
    }
  }
}
