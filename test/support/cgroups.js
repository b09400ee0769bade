import fs from 'node:fs';
import os from 'node:os';
import { WORKLOAD } from '../harness/paths.js';
import { Child } from './processes.js';
import { eventually, sleep } from './wait.js';

const ROOT = '/sys/fs/cgroup';
const V1_CONTROLLERS = ['memory', 'cpuacct', 'cpu', 'pids', 'blkio'];
const raw = (path) => Buffer.from(path, 'latin1');
const escaped = (text) => String(text).replace(/[%\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);

/** The mounted hierarchies, the one that the agent tracks first, each with this process's own cgroup in it. */
function findHierarchies() {
  const own = [...fs.readFileSync('/proc/self/cgroup', 'latin1').matchAll(/^\d+:([^:]*):(.*)$/gm)];
  const unified = [ROOT, `${ROOT}/unified`].find((folder) => fs.existsSync(`${folder}/cgroup.controllers`));
  const found = new Map(unified ? [['', { folder: unified, isV2: true }]] : []);
  for (const controller of V1_CONTROLLERS) {
    const [, names] = own.find((line) => line[1].split(',').includes(controller)) ?? [];
    if (names && fs.existsSync(`${ROOT}/${names}`))
      found.set(names, { folder: `${ROOT}/${names}`, controllers: names.split(',') });
  }
  return [...found].map(([names, hierarchy]) => ({
    ...hierarchy,
    own: own.find((line) => line[1] === names)[2].replace(/\/$/, ''),
  }));
}

const mounted = findHierarchies();
// Test cgroups have one path in every hierarchy, and that path must be below our own cgroup in each.
const BASE = mounted.map(({ own }) => own).reduce((a, b) => (`${b}/`.startsWith(`${a}/`) ? b : a));
export const HIERARCHIES = mounted.filter(({ own }) => `${BASE}/`.startsWith(`${own}/`));
export const LAYOUT = !HIERARCHIES[0].isV2 ? 'v1' : HIERARCHIES.length > 1 ? 'hybrid' : 'v2';

/** A v2 cgroup that has processes, as ours does under systemd, cannot hand controllers down. */
export const WITH_CONTROLLERS = { skip: LAYOUT === 'v2' && BASE !== '' ? 'no controllers are delegated here' : false };

/** Each CPU charges up to 64 pages ahead, and gives them back at any time, so two readings of an idle cgroup can differ. */
export const CHARGED_AHEAD = 64 * 4096 * os.cpus().length;

// The benchmarks make their cgroups in the root of their own namespace, where there is no process.
const HANDS_DOWN =
  LAYOUT === 'v2' &&
  (process.env.ISOLATED ? fs.readFileSync(`${ROOT}/cgroup.controllers`, 'latin1').includes('memory') : BASE === '');

/** A cgroup with one path in several hierarchies. Paths are raw: one byte a character. */
export class Cgroup {
  constructor(path, hierarchies = HIERARCHIES) {
    this.path = path;
    this.hierarchies = hierarchies;
  }

  get folders() {
    return this.hierarchies.map(({ folder }) => folder + this.path);
  }

  get id() {
    return String(fs.statSync(raw(this.folders[0])).ino);
  }

  /** Makes the cgroup at a relative path, and those on the way. `controllers` are the ones to enable on v2. */
  make(relative, { hierarchies = this.hierarchies, controllers = ['cpu', 'memory', 'pids', 'io'] } = {}) {
    let cgroup = this;
    for (const name of relative.split('/').filter(Boolean)) {
      if (HANDS_DOWN && controllers.length > 0 && !fs.existsSync(raw(`${cgroup.folders[0]}/${name}`))) {
        cgroup.write('cgroup.subtree_control', controllers.map((controller) => `+${controller}`).join(' '));
      }
      cgroup = new Cgroup(`${cgroup.path}/${name}`, hierarchies);
      for (const folder of cgroup.folders) fs.mkdirSync(raw(folder), { recursive: true });
    }
    return cgroup;
  }

  /** A file in the v1 hierarchy of its controller, else in the first. */
  file(name) {
    const hierarchy = this.hierarchies.find(({ controllers }) => controllers?.includes(name.split('.')[0]));
    return raw(`${(hierarchy ?? this.hierarchies[0]).folder}${this.path}/${name}`);
  }

  has(name) {
    return fs.existsSync(this.file(name));
  }

  read(name) {
    return fs.readFileSync(this.file(name), 'latin1').trim();
  }

  write(name, value) {
    fs.writeFileSync(this.file(name), String(value));
  }

  /** The number after a key in a file such as memory.stat. */
  stat(name, key) {
    return Number(new RegExp(`(?:^|\\s)${key}[ =](\\d+)`).exec(this.read(name))?.[1]);
  }

  get cpuSeconds() {
    return this.has('cpuacct.usage') ? this.read('cpuacct.usage') / 1e9 : this.stat('cpu.stat', 'usage_usec') / 1e6;
  }

  /** For a cgroup whose processes have ended. The last one runs on for a moment after its parent has heard of it. */
  async finalCpuSeconds() {
    for (let before = this.cpuSeconds; ; before = this.cpuSeconds) {
      await sleep(20);
      if (this.cpuSeconds === before) return before;
    }
  }

  get memoryBytes() {
    return Number(this.read(LAYOUT === 'v2' ? 'memory.current' : 'memory.usage_in_bytes'));
  }

  limitMemory(bytes) {
    this.write(LAYOUT === 'v2' ? 'memory.max' : 'memory.limit_in_bytes', bytes);
  }

  /** Returns what the kernel then has, as some ignore v1's soft limit. */
  reserveMemory(v2File, bytes) {
    const file = LAYOUT === 'v2' ? v2File : 'memory.soft_limit_in_bytes';
    this.write(file, bytes);
    return Number(this.read(file)) === bytes ? bytes : 0;
  }

  /** In microseconds of each 100 ms. */
  limitCpu(quota) {
    this.write(LAYOUT === 'v2' ? 'cpu.max' : 'cpu.cfs_quota_us', quota);
  }

  /** Starts a command of the workload program in this cgroup. */
  start(...args) {
    return new Child([WORKLOAD, ...args.map(escaped)], { env: { CGROUPS: escaped(this.folders.join('\n')) } });
  }

  run(...args) {
    return this.start(...args).succeeded();
  }

  /** Removes the cgroup and all below it, first ending the processes that the tests put there. */
  async remove(folders = this.folders) {
    const removeTree = (folder) => {
      if (fs.statSync(raw(folder)).nlink > 2) {
        for (const entry of fs.readdirSync(raw(folder), { withFileTypes: true, encoding: 'latin1' })) {
          if (entry.isDirectory()) removeTree(`${folder}/${entry.name}`);
        }
      }
      try {
        fs.rmdirSync(raw(folder));
        return true;
      } catch {
        // A threaded cgroup lists only threads. A signal to one ends its process.
        const list = [`${folder}/cgroup.threads`, `${folder}/cgroup.procs`].map(raw).find(fs.existsSync);
        const pids = fs.readFileSync(list, 'latin1').match(/[1-9]\d*/g) ?? [];
        for (const pid of pids) process.kill(Number(pid), 'SIGKILL');
        return false;
      }
    };
    for (const folder of folders) {
      await eventually(`the removal of ${folder}`, () => !fs.existsSync(raw(folder)) || removeTree(folder));
    }
  }
}

let scopes = 0;

/** A fresh cgroup below our own. `remove` also takes away the empty folders that were made on the way to it. */
export function makeScope() {
  const onTheWay = HIERARCHIES.flatMap(({ folder }) =>
    [...BASE.matchAll(/\/[^/]+/g)].map((match) => folder + BASE.slice(0, match.index + match[0].length)),
  ).filter((folder) => !fs.existsSync(folder));
  const scope = new Cgroup(BASE).make(`cgwatch-test-${process.pid}-${scopes++}`);
  scope.remove = async () => {
    await Cgroup.prototype.remove.call(scope);
    for (const folder of onTheWay.reverse()) if (fs.statSync(folder).nlink === 2) fs.rmdirSync(folder);
  };
  return scope;
}
