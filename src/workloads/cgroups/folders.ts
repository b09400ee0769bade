import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { cgroupInLine, isWithin } from '../../common/cgroup-path.js';

const USUAL_ROOT = '/sys/fs/cgroup';

/** What is left of a path once a mount point is taken from its start. */
function below(path: string, mount: string): string {
  return path.slice(mount.length) || '/';
}

/** The cgroup that a path stands for, when it may be the cgroup's folder or its line in /proc/PID/cgroup. */
export function cgroupAt(path: string, cgroupRoot: string): string {
  const root = resolve(cgroupRoot);
  // A cgroup can have any name.
  if (['', 'unified', 'memory'].some((hierarchy) => existsSync(join(root, hierarchy, path)))) return path;
  const listed = cgroupInLine(path);
  if (listed) return listed;
  const mount = [root, USUAL_ROOT].find((folder) => folder !== '/' && isWithin(path, folder));
  if (mount === undefined) return path;
  const rest = below(path, mount);
  if (existsSync(join(root, 'cgroup.controllers'))) return rest;
  // Each hierarchy has a folder of its own.
  const [, hierarchy = ''] = rest.split('/');
  return existsSync(join(root, hierarchy, 'cgroup.procs')) ? below(rest, `/${hierarchy}`) : rest;
}
