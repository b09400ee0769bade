import grpc from '@grpc/grpc-js';
import protoLoader from '@grpc/proto-loader';
import { projectFile } from '../harness/paths.js';

/** The runtime service as the tests know it, through another protobuf library than the agent's. */
export function runtimeService() {
  const definition = protoLoader.loadSync(projectFile('test/support/cri.proto'), { defaults: true, longs: String });
  return grpc.loadPackageDefinition(definition).runtime.v1.RuntimeService;
}

/** A runtime that answers from lists which the test fills, and refuses every call that would change something. */
export class MockRuntime {
  sandboxes = [];
  containers = [];
  /** The method of each call. */
  calls = [];
  fullListings = 0;
  /** Runs before each answer, with the method and the request. It may wait. */
  intercept = () => {};

  constructor(socket, name = 'containerd') {
    Object.assign(this, { socket, name });
  }

  addPod(id, namespace, name, labels = {}, uid = 'u1') {
    this.sandboxes.push({ id, metadata: { name, namespace, uid }, labels });
  }

  addContainer(id, podSandboxId, name, image = `images.test/${name}:1`) {
    this.containers.push({
      id,
      podSandboxId,
      metadata: { name },
      image: { image: 'sha256:0123' },
      tag: image,
      createdAt: '1700000000000000000',
    });
  }

  async start() {
    const matching = (items, { filter }) => items.filter(({ id }) => !filter?.id || filter.id === id);
    const answers = {
      Version: () => ({ runtimeName: this.name }),
      ListPodSandbox: (request) => ({ items: matching(this.sandboxes, request) }),
      ListContainers: (request) => ({ containers: matching(this.containers, request) }),
      PodSandboxStatus: (filter) =>
        matching(this.sandboxes, { filter }).map((status) => ({
          status,
          info: { info: '{"image":"images.test/pause:1"}' },
        }))[0],
      ContainerStatus: (filter) =>
        matching(this.containers, { filter }).map(({ tag, shares, podSandboxId, ...rest }) => ({
          status: { ...rest, image: { image: tag }, resources: shares && { linux: { cpuShares: shares } } },
          info: { info: JSON.stringify({ sandboxID: podSandboxId }) },
        }))[0],
      // As containerd does, it gives 0 with no time for a container that it has not measured.
      ListContainerStats: () => ({
        stats: this.containers.map(({ id, layer: { bytes = 0, inodes = 0, folder } = {} }) => ({
          attributes: { id },
          writableLayer: {
            timestamp: folder ? 1 : 0,
            fsId: { mountpoint: folder },
            usedBytes: { value: bytes },
            inodesUsed: { value: inodes },
          },
        })),
      }),
    };
    const handlers = Object.entries(answers).map(([name, answer]) => [
      name,
      async ({ request }, reply) => {
        this.calls.push(name);
        if (/^List(Containers|PodSandbox)$/.test(name) && !request.filter?.id) this.fullListings++;
        await this.intercept(name, request);
        const response = answer(request);
        reply(response ? null : { code: grpc.status.NOT_FOUND }, response);
      },
    ]);
    this.server = new grpc.Server();
    this.server.addService(runtimeService().service, Object.fromEntries(handlers));
    await new Promise((resolve, reject) =>
      this.server.bindAsync(`unix:${this.socket}`, grpc.ServerCredentials.createInsecure(), (error) =>
        error ? reject(error) : resolve(),
      ),
    );
    return this;
  }

  stop() {
    this.server.forceShutdown();
  }
}
