import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError, UserError } from '../../common/errors.js';
import { bytesOf, rawOf, textOf } from '../../common/text.js';

/** The v1 controllers that have figures to read. Without v2, the first that has the scope is tracked. */
export const CONTROLLERS = ['memory', 'cpuacct', 'cpu', 'pids', 'blkio'] as const;
export type Controller = (typeof CONTROLLERS)[number];

export interface Hierarchy {
  /** The mount point as a raw string. */
  readonly folder: string;
  /** Empty for v2. */
  readonly controllers: Controller[];
}

/** The cgroup ID of a path in the hierarchy, or undefined when there is no such cgroup. */
export function idOf(hierarchy: Hierarchy, rawPath: string): number | undefined {
  try {
    const entry = statSync(bytesOf(hierarchy.folder + rawPath), { throwIfNoEntry: false });
    return entry?.isDirectory() ? entry.ino : undefined;
  } catch {
    return undefined;
  }
}

function hasChildren({ folder }: Hierarchy): boolean {
  return readdirSync(bytesOf(folder), { withFileTypes: true }).some((entry) => entry.isDirectory());
}

/** The hierarchies mounted under the cgroup root, and the one whose cgroups the agent tracks. */
export class Hierarchies {
  readonly v2: Hierarchy | undefined;
  readonly v1: Hierarchy[];
  readonly tracked: Hierarchy;
  readonly scopeId: number;

  constructor(root: string, scope: string, choice: 'auto' | 'v2' | Controller) {
    const unified = [root, join(root, 'unified')].find((folder) => existsSync(join(folder, 'cgroup.controllers')));
    this.v2 = unified === undefined ? undefined : { folder: rawOf(unified), controllers: [] };
    this.v1 = unified === root ? [] : findV1(root);
    const all = this.v2 ? [this.v2, ...this.v1] : this.v1;
    if (all.length === 0) throw new UserError(`no cgroup file system is mounted at ${root} (--cgroup-root)`);

    const wanted = choice === 'auto' ? all : [choice === 'v2' ? this.v2 : this.withController(choice)];
    if (!wanted[0]) throw new UsageError(`--cgroup-hierarchy: no ${choice} hierarchy is mounted under ${root}`);
    const candidates = all.filter((hierarchy) => wanted.includes(hierarchy) && idOf(hierarchy, scope) !== undefined);
    // Some hosts mount v2 and never use it.
    const tracked = (scope === '/' ? candidates.find(hasChildren) : undefined) ?? candidates[0];
    const scopeId = tracked && idOf(tracked, scope);
    if (!tracked || scopeId === undefined) {
      throw new UsageError(`--scope: there is no cgroup ${textOf(scope)} in ${textOf(wanted[0].folder)}`);
    }
    this.tracked = tracked;
    this.scopeId = scopeId;
  }

  get layout(): 'v2' | 'hybrid' | 'v1' {
    if (!this.v2) return 'v1';
    return this.v1.length > 0 ? 'hybrid' : 'v2';
  }

  /** The v1 hierarchies other than the tracked one. Their cgroups lend figures to the tracked ones of the same path. */
  get twins(): Hierarchy[] {
    return this.v1.filter((hierarchy) => hierarchy !== this.tracked);
  }

  withController(controller: Controller): Hierarchy | undefined {
    return this.v1.find((hierarchy) => hierarchy.controllers.includes(controller));
  }
}

function findV1(root: string): Hierarchy[] {
  const byIdentity = new Map<string, Hierarchy>();
  const mounts = existsSync(root) && statSync(root).isDirectory() ? readdirSync(root) : [];
  for (const controller of CONTROLLERS) {
    const name = mounts.find(
      (mount) => mount.split(',').includes(controller) && existsSync(join(root, mount, 'tasks')),
    );
    if (name === undefined) continue;
    const { dev, ino } = statSync(join(root, name));
    const hierarchy = byIdentity.get(`${dev}:${ino}`) ?? { folder: rawOf(join(root, name)), controllers: [] };
    hierarchy.controllers.push(controller);
    byIdentity.set(`${dev}:${ino}`, hierarchy);
  }
  return [...byIdentity.values()];
}
