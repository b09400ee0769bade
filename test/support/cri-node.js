import fs from 'node:fs';
import path from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { Namer } from '../../dist/workloads/runtimes/namer.js';
import { MockRuntime } from './cri.js';
import { MockDocker } from './docker.js';
import { containerId, podSlice } from './fixtures.js';
import { makeTable, SILENT } from './models.js';
import { temporaryFolder } from './processes.js';
import { skippableTime } from './time.js';
import { eventually, sleep } from './wait.js';

export const never = () => new Promise(() => {});
export const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** A namer with all three kinds of runtime in their usual places. `choose` gives the sockets to name instead. */
export async function node(t, choose = () => undefined) {
  const root = temporaryFolder();
  const place = (name) => {
    fs.mkdirSync(path.dirname(`${root}/run/${name}`), { recursive: true });
    return `${root}/run/${name}`;
  };
  const runtimes = {
    docker: await new MockDocker(place('docker.sock')).start(),
    podman: await new MockDocker(place('podman/podman.sock'), { podman: true }).start(),
    cri: await new MockRuntime(place('containerd/containerd.sock')).start(),
  };
  const skip = skippableTime(t);
  const table = makeTable({ maxCgroups: 1000, retentionMs: 1e9 });
  const namer = new Namer(table, { runtimeRoot: root, runtimeSocket: choose(runtimes), podLabels: ['team'] }, SILENT);
  namer.start(() => {});
  t.after(async () => {
    namer.close();
    for (const runtime of Object.values(runtimes)) await runtime.stop();
  });

  let ids = 1;
  const add = (relative) =>
    relative.split('/').reduce((parent, name) => {
      const own = path.join(parent.path, name);
      return table.findLive(own) ?? table.add(++ids, own);
    }, table.root);
  const calls = () => Object.values(runtimes).reduce((total, runtime) => total + runtime.calls.length, 0);
  const settle = async () => {
    for (let before = -1; before !== calls(); await sleep(5)) {
      before = calls();
      // Both ends are in this process, so turns of its loop carry a call however busy the machine is.
      for (let turn = 0; turn < 30; turn++) await setImmediate();
    }
  };
  return {
    ...runtimes,
    table,
    namer,
    add,
    skip,
    /** Lets time pass in steps shorter than a call's time limit. */
    async pass(seconds, step = 4) {
      for (let left = seconds; left > 0; left -= step) {
        await settle();
        skip(1000 * Math.min(step, left));
      }
      await settle();
    },
    addDocker(number, details) {
      runtimes.docker.containers.set(containerId(number), { name: `c${number}`, ...details });
      return add(`system.slice/docker-${containerId(number)}.scope`);
    },
    addCri(number) {
      runtimes.cri.addPod(containerId(1000 + number), 'shop', `p${number}`, { team: 'blue' });
      runtimes.cri.addContainer(containerId(number), containerId(1000 + number), `c${number}`);
      return add(`${podSlice(number)}/cri-containerd-${containerId(number)}.scope`);
    },
    stateOf: ({ socket }) => namer.present.find((link) => link.socket === socket)?.state,
  };
}

export const named = (...cgroups) =>
  eventually('names', () => cgroups.every(({ workload }) => workload.container !== ''));
export const calledAs = (cgroup, name) => eventually(name, () => cgroup.workload.container === name);
