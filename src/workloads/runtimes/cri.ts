import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { Client, credentials, status } from '@grpc/grpc-js';
import { callUnary, type Method } from '../../api/codec.js';
import { type Container, type PodSandbox, RuntimeService } from '../../api/generated/runtime/v1/cri_pb.js';
import type { Names } from '../cgroup.js';
import { CALL_TIMEOUT_MS, type RuntimeClient, WrongApi } from './runtime.js';

const LARGEST_RESPONSE = 32 * 1024 * 1024;
const CALLS_AT_ONCE = 8;
const { method } = RuntimeService;

/**
 * Asks a Kubernetes runtime. It lists instead of subscribing, because on some containerd versions a subscriber takes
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

  async lookUp(ids: readonly string[]): Promise<Map<string, Names>> {
    const wanted = new Set(ids);
    const onlyId = ids.length === 1 ? ids[0] : undefined;
    const listed = await this.call(method.listContainers, { filter: { id: onlyId } });
    const containers = listed.containers.filter(({ id }) => wanted.has(id));
    const sandboxId = onlyId && (containers[0]?.podSandboxId ?? onlyId);
    const { items } = await this.call(method.listPodSandbox, { filter: { id: sandboxId } });
    const sandboxes = new Map(items.map((sandbox) => [sandbox.id, sandbox]));

    const describe = async (sandbox: PodSandbox, container?: Container): Promise<[string, Names]> => {
      const image = await (container ? this.containerImage(container) : this.sandboxImage(sandbox));
      return [(container ?? sandbox).id, this.names(sandbox, container, image)];
    };
    const questions = [
      ...containers.flatMap((container) => {
        const sandbox = sandboxes.get(container.podSandboxId);
        return sandbox ? [() => describe(sandbox, container)] : [];
      }),
      ...items.filter(({ id }) => wanted.has(id)).map((sandbox) => () => describe(sandbox)),
    ];

    const found: [string, Names][] = [];
    while (questions.length > 0) {
      found.push(...(await Promise.all(questions.splice(0, CALLS_AT_ONCE).map((ask) => ask()))));
    }
    return new Map(found);
  }

  close(): void {
    this.client.close();
  }

  /** The row shapes are the kubelet's, which differ between containerd and the other runtimes. */
  private names(sandbox: PodSandbox, container: Container | undefined, image: string): Names {
    const { name: pod = '', namespace = '', uid = '' } = sandbox.metadata ?? {};
    const { id, createdAt, metadata } = container ?? sandbox;
    const own = container?.metadata?.name ?? (this.isContainerd ? '' : 'POD');
    return {
      name: this.isContainerd ? id : ['k8s', own, pod, namespace, uid, metadata?.attempt ?? 0].join('_'),
      container: own,
      image,
      pod,
      namespace,
      podLabels: sandbox.labels,
      sandbox: container === undefined,
      createdSeconds: Number(createdAt) / 1e9 || undefined,
    };
  }

  /** The list often has only the image's digest. The status has its name, unless the container has just gone. */
  private async containerImage({ id, image }: Container): Promise<string> {
    const response = await this.call(method.containerStatus, { id }).catch(ignoreRefusal);
    return response?.status?.image?.image || (image?.image ?? '');
  }

  private async sandboxImage({ id }: PodSandbox): Promise<string> {
    const response = await this.call(method.podSandboxStatus, { id, verbose: true }).catch(ignoreRefusal);
    try {
      const { image } = JSON.parse(response?.info.info ?? '{}') as { image?: unknown };
      return typeof image === 'string' ? image : '';
    } catch {
      return '';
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

/** Lets a runtime that is down or hanging fail the look-up, and nothing else. */
function ignoreRefusal(error: { code?: unknown }): undefined {
  if (error.code === status.UNAVAILABLE || error.code === status.DEADLINE_EXCEEDED) throw error;
  return undefined;
}
