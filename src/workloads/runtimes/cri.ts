import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { Client, credentials, status } from '@grpc/grpc-js';
import { callUnary, type Method } from '../../api/codec.js';
import { type Container, type PodSandbox, RuntimeService } from '../../api/generated/runtime/v1/cri_pb.js';
import type { Names } from '../cgroup.js';
import { type Answer, CALL_TIMEOUT_MS, type Listed, type RuntimeClient, WrongApi } from './runtime.js';

const LARGEST_RESPONSE = 32 * 1024 * 1024;
const { method } = RuntimeService;

/**
 * Asks a Kubernetes runtime. It does not subscribe, because on some containerd versions a subscriber takes
 * events away from the kubelet or, if it stalls, blocks container operations.
 */
export class CriClient implements RuntimeClient {
  private readonly client: Client;
  private isContainerd = false;

  constructor(socket: string) {
    this.client = new Client(`unix:${socket}`, credentials.createInsecure(), {
      'grpc.max_receive_message_length': LARGEST_RESPONSE,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_channelz': 0,
      'grpc.enable_http_proxy': 0,
    });
  }

  async hello(): Promise<string> {
    const { runtimeName } = await this.call(method.version, {});
    this.isContainerd = runtimeName === 'containerd';
    return runtimeName;
  }

  async lookUp(id: string): Promise<Answer | undefined> {
    return (await this.list([id])).get(id)?.describe();
  }

  /** A filter takes only one ID, so for more this lists them all. */
  async list(ids: readonly string[]): Promise<Map<string, Listed>> {
    const wanted = new Set(ids);
    const onlyId = ids.length === 1 ? ids[0] : undefined;
    const listed = await this.call(method.listContainers, { filter: { id: onlyId } });
    const containers = listed.containers.filter(({ id }) => wanted.has(id));
    const sandboxId = onlyId && (containers[0]?.podSandboxId ?? onlyId);
    const { items } = await this.call(method.listPodSandbox, { filter: { id: sandboxId } });
    const sandboxes = new Map(items.map((sandbox) => [sandbox.id, sandbox]));

    const found = new Map<string, Listed>();
    for (const container of containers) {
      const sandbox = sandboxes.get(container.podSandboxId);
      const names = sandbox && this.names(sandbox, container);
      if (names) found.set(container.id, { names, describe: () => this.describeContainer(container.id, names) });
    }
    for (const sandbox of items.filter(({ id }) => wanted.has(id))) {
      const names = this.names(sandbox, undefined);
      found.set(sandbox.id, { names, describe: () => this.describeSandbox(sandbox.id, names) });
    }
    return found;
  }

  close(): void {
    this.client.close();
  }

  /** The row shapes are the kubelet's, which differ between containerd and the other runtimes. */
  private names(sandbox: PodSandbox, container: Container | undefined): Names {
    const { name: pod = '', namespace = '', uid = '' } = sandbox.metadata ?? {};
    const { id, createdAt, metadata } = container ?? sandbox;
    const own = container?.metadata?.name ?? (this.isContainerd ? '' : 'POD');
    return {
      name: this.isContainerd ? id : ['k8s', own, pod, namespace, uid, metadata?.attempt ?? 0].join('_'),
      container: own,
      image: container?.image?.image ?? '',
      pod,
      namespace,
      podLabels: sandbox.labels,
      sandbox: container === undefined,
      createdSeconds: Number(createdAt) / 1e9 || undefined,
    };
  }

  /** The list often has only the image's digest. The status has its name, unless the container has just gone. */
  private async describeContainer(id: string, names: Names): Promise<Answer> {
    const response = await this.call(method.containerStatus, { id }).catch(unlessDown);
    if (!response?.status) return { names, partial: true };
    const { image, resources } = response.status;
    return {
      names: { ...names, image: image?.image || names.image },
      shares: resources?.linux && Number(resources.linux.cpuShares),
    };
  }

  private async describeSandbox(id: string, names: Names): Promise<Answer> {
    const response = await this.call(method.podSandboxStatus, { id, verbose: true }).catch(unlessDown);
    if (!response) return { names, partial: true };
    try {
      const { image } = JSON.parse(response.info.info ?? '{}') as { image?: unknown };
      return { names: typeof image === 'string' ? { ...names, image } : names };
    } catch {
      return { names };
    }
  }

  private call<Input extends DescMessage, Output extends DescMessage>(
    target: Method<Input, Output>,
    request: MessageInitShape<Input>,
  ): Promise<MessageShape<Output>> {
    return callUnary<Input, Output>(this.client, target, request, CALL_TIMEOUT_MS).catch(
      (error: { code?: unknown }) => {
        throw error.code === status.UNIMPLEMENTED ? new WrongApi('it does not serve CRI v1') : error;
      },
    );
  }
}

/** A status that is refused or hangs costs only its own part of the answer. */
function unlessDown(error: { code?: unknown }): undefined {
  if (error.code === status.UNAVAILABLE || error.code === status.CANCELLED) throw error;
  return undefined;
}
