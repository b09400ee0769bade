import { get, type IncomingMessage } from 'node:http';
import type { Names } from '../cgroup.js';
import { CALL_TIMEOUT_MS, type RuntimeClient, WrongApi } from './runtime.js';

const LARGEST_RESPONSE = 32 * 1024 * 1024;
const KUBERNETES = 'io.kubernetes.';

type Fields = Record<string, unknown>;

function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

function textIn(value: unknown): string {
  return typeof value === 'string' ? value : '';
}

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
    sandbox: pod !== '' && own === 'POD',
    createdSeconds: typeof container.Created === 'number' ? container.Created : undefined,
  };
}

/** Asks Docker, or Podman through its compatible API. */
export class DockerClient implements RuntimeClient {
  private readonly closing = new AbortController();

  constructor(private readonly socket: string) {}

  async hello(): Promise<string> {
    const { headers } = await this.request('/_ping');
    return headers['libpod-api-version'] ? 'podman' : 'docker';
  }

  async lookUp(ids: readonly string[]): Promise<Map<string, Names>> {
    const filter = ids.length === 1 ? `&filters=${encodeURIComponent(JSON.stringify({ id: ids }))}` : '';
    const listing: unknown = JSON.parse((await this.request(`/containers/json?all=true${filter}`)).body);
    if (!Array.isArray(listing)) throw new Error('its container list is not a list');
    const wanted = new Set(ids);
    const containers = listing.map(fieldsOf).filter(({ Id }) => wanted.has(textIn(Id)));
    return new Map(containers.map((container) => [textIn(container.Id), namesOf(container)]));
  }

  close(): void {
    this.closing.abort();
  }

  private async request(path: string): Promise<{ headers: IncomingMessage['headers']; body: string }> {
    const request = get({ socketPath: this.socket, path, agent: false, signal: this.closing.signal });
    const timer = setTimeout(() => request.destroy(new Error('it did not answer in time')), CALL_TIMEOUT_MS);
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) =>
        request.on('response', resolve).on('error', reject),
      );
      if (response.statusCode === 404) throw new WrongApi('it does not serve the Docker API');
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
