import type { DescMessage, MessageInitShape, MessageShape } from '@bufbuild/protobuf';
import { Client, connectivityState, credentials, status } from '@grpc/grpc-js';
import { callUnary, type Method } from '../../api/codec.js';
import {
  type Container,
  type ContainerStatusResponse_Status,
  type PodSandbox,
  RuntimeService,
} from '../../api/generated/runtime/v1/cri_pb.js';
import type { Names } from '../cgroups/cgroup.js';
import { isRuntimeId } from '../cgroups/path-rules.js';
import {
  type Answer,
  CALL_TIMEOUT_MS,
  isSlow,
  type Layer,
  type Listed,
  type RuntimeClient,
  SIZE_TIMEOUT_MS,
  WrongApi,
} from './runtime.js';

const LARGEST_RESPONSE = 32 * 1024 * 1024;
const POD_UID_LABEL = 'io.kubernetes.pod.uid';
const EXITED = 2;
const { method } = RuntimeService;

type Sandbox = Pick<PodSandbox, 'id' | 'metadata' | 'createdAt' | 'labels'>;
type Member = Pick<Container, 'id' | 'metadata' | 'createdAt' | 'image' | 'labels'>;

/** A text from the JSON that a verbose status has, or ''. */
function detailOf({ info }: { info: Record<string, string> }, key: string): string {
  try {
    const value: unknown = JSON.parse(info.info ?? '{}')[key];
    return typeof value === 'string' ? value : '';
  } catch {
    return '';
  }
}

function answerOf(names: Names, { image, resources }: ContainerStatusResponse_Status): Answer {
  return {
    names: { ...names, image: image?.image || names.image },
    shares: resources?.linux && Number(resources.linux.cpuShares),
  };
}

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

  get isAttached(): boolean {
    return this.client.getChannel().getConnectivityState(false) === connectivityState.READY;
  }

  async hello(): Promise<string> {
    const { runtimeName } = await this.call(method.version, {});
    this.isContainerd = runtimeName === 'containerd';
    return runtimeName;
  }

  async lookUp(id: string): Promise<Answer | undefined> {
    if (!isRuntimeId(id)) {
      const { items } = await this.call(method.listPodSandbox, { filter: { labelSelector: { [POD_UID_LABEL]: id } } });
      const sandbox = items.find(({ metadata }) => metadata?.uid === id);
      return sandbox && { names: this.names(sandbox, undefined) };
    }
    // containerd reads every container before it filters, so one that is stuck holds up even this listing.
    const listing = this.list([id]);
    const direct = (await isSlow(listing))
      ? await Promise.race([this.describeUnlisted(id), listing.then(() => undefined)])
      : undefined;
    return direct ?? (await listing).get(id)?.describe();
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
    for (const sandbox of items) {
      const uid = sandbox.metadata?.uid ?? '';
      const names = wanted.has(uid) && this.names(sandbox, undefined);
      if (names) found.set(uid, { names, describe: async () => ({ names }) });
    }
    return found;
  }

  async *layers(): AsyncIterable<Layer> {
    const { stats } = await this.call(method.listContainerStats, {}, SIZE_TIMEOUT_MS);
    for (const { attributes, writableLayer } of stats) {
      // Until containerd has measured a container, it gives 0 bytes with no time.
      if (!attributes || !writableLayer?.timestamp || !writableLayer.usedBytes) continue;
      const { usedBytes, inodesUsed, fsId } = writableLayer;
      const [bytes, inodes] = [Number(usedBytes.value), Number(inodesUsed?.value)];
      yield { id: attributes.id, bytes, inodes, folder: fsId?.mountpoint ?? '' };
    }
  }

  async exitCode(id: string): Promise<number | 'later'> {
    const { status: ended } = await this.call(method.containerStatus, { id });
    return ended?.state === EXITED ? ended.exitCode : 'later';
  }

  close(): void {
    this.client.close();
  }

  /** The row shapes are the kubelet's, which differ between containerd and the other runtimes. */
  private names(sandbox: Sandbox, container: Member | undefined): Names {
    const { name: pod = '', namespace = '', uid = '' } = sandbox.metadata ?? {};
    const { id, createdAt, metadata, labels } = container ?? sandbox;
    const own = container?.metadata?.name ?? (this.isContainerd ? '' : 'POD');
    return {
      name: this.isContainerd ? id : ['k8s', own, pod, namespace, uid, metadata?.attempt ?? 0].join('_'),
      container: own,
      image: container?.image?.image ?? '',
      pod,
      namespace,
      podLabels: sandbox.labels,
      containerLabels: labels,
      sandbox: container === undefined,
      createdSeconds: Number(createdAt) / 1e9 || undefined,
    };
  }

  /** The list often has only the image's digest. The status has its name, unless the container has just gone. */
  private async describeContainer(id: string, names: Names): Promise<Answer> {
    const response = await this.call(method.containerStatus, { id }).catch(unlessDown);
    return response?.status ? answerOf(names, response.status) : { names, partial: true };
  }

  private async describeSandbox(id: string, names: Names): Promise<Answer> {
    const response = await this.call(method.podSandboxStatus, { id, verbose: true }).catch(unlessDown);
    return response ? { names: { ...names, image: detailOf(response, 'image') } } : { names, partial: true };
  }

  /** From statuses alone, if they say enough. It is not the usual way, as only a verbose one names the sandbox. */
  private async describeUnlisted(id: string): Promise<Answer | undefined> {
    const container = await this.call(method.containerStatus, { id, verbose: true }).catch(() => undefined);
    const sandboxId = container?.status ? detailOf(container, 'sandboxID') : id;
    if (sandboxId === '') return undefined;
    const request = { id: sandboxId, verbose: sandboxId === id };
    const response = await this.call(method.podSandboxStatus, request).catch(() => undefined);
    if (!response?.status?.metadata) return undefined;
    const sandbox = { ...response.status, id: sandboxId };
    if (container?.status) return answerOf(this.names(sandbox, { ...container.status, id }), container.status);
    return { names: { ...this.names(sandbox, undefined), image: detailOf(response, 'image') } };
  }

  private call<Input extends DescMessage, Output extends DescMessage>(
    target: Method<Input, Output>,
    request: MessageInitShape<Input>,
    timeoutMs = CALL_TIMEOUT_MS,
  ): Promise<MessageShape<Output>> {
    return callUnary<Input, Output>(this.client, target, request, timeoutMs).catch((error: { code?: unknown }) => {
      throw error.code === status.UNIMPLEMENTED ? new WrongApi('it does not serve CRI v1') : error;
    });
  }
}

/** A status that is refused or hangs costs only its own part of the answer. */
function unlessDown(error: { code?: unknown }): undefined {
  if (error.code === status.UNAVAILABLE || error.code === status.CANCELLED) throw error;
  return undefined;
}
