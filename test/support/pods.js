import { MockRuntime } from './cri.js';
import { containerId, podSlice } from './fixtures.js';
import { temporaryFolder } from './processes.js';

/** Pods as the kubelet lays them out in `scope`, with a runtime that names them. */
export class Pods {
  #made = 0;
  #pods = new Map();

  static async in(scope) {
    const runtime = await new MockRuntime(`${temporaryFolder()}/containerd.sock`).start();
    return Object.assign(new Pods(), { scope, runtime, flags: ['--runtime-socket', runtime.socket] });
  }

  /** Makes the cgroup of a container, and that of its pod if it is the first. That one is its `pod`. */
  add(namespace, pod, container, { labels, image } = {}) {
    const key = `${namespace}/${pod}`;
    if (!this.#pods.has(key)) {
      const sandbox = containerId(++this.#made);
      this.runtime.addPod(sandbox, namespace, pod, labels);
      this.#pods.set(key, { sandbox, cgroup: this.scope.make(podSlice(this.#made)) });
    }
    const { sandbox, cgroup } = this.#pods.get(key);
    const id = containerId(++this.#made);
    this.runtime.addContainer(id, sandbox, container, image);
    return Object.assign(cgroup.make(`cri-containerd-${id}.scope`), { pod: cgroup, containerId: id });
  }

  stop() {
    this.runtime.stop();
  }
}
