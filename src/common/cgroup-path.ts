export function parentPath(path: string): string {
  return path.slice(0, path.lastIndexOf('/')) || '/';
}

export function childPath(parent: string, name: string): string {
  return parent === '/' ? `/${name}` : `${parent}/${name}`;
}

/** Whether a cgroup path is `ancestor` or lies below it. */
export function isWithin(path: string, ancestor: string): boolean {
  return ancestor === '/' || path === ancestor || (path.startsWith(ancestor) && path[ancestor.length] === '/');
}

/** The root keeps its slash. */
export function withoutTrailingSlash(path: string): string {
  return path.replace(/(?<=.)\/$/, '');
}

const V1_NAME =
  '(?:cpu|cpuacct|cpuset|memory|devices|freezer|net_cls|net_prio|blkio|perf_event|hugetlb|pids|rdma|misc|systemd)';
/** The usual mount point, also as a container that watches its host has it. */
const MOUNT = '(?:/host|/rootfs)?/sys/fs/cgroup';
const BELOW_MOUNT = new RegExp(`^${MOUNT}(/.*)?$`, 's');
const BELOW_HIERARCHY = new RegExp(`^/(unified|${V1_NAME}(?:,${V1_NAME})*)(/.*)?$`, 's');
const PROC_LINE = /^\/?\d+:[\w,=]*:(\/.*)?$/s;

/** The cgroup in a line of /proc/PID/cgroup, if this is one. */
export function cgroupInLine(text: string): string | undefined {
  const line = PROC_LINE.exec(text);
  return line ? (line[1] ?? '/') : undefined;
}

/**
 * The cgroups that a path may stand for: first itself, since a cgroup can have any name, then what it names as a folder
 * below /sys/fs/cgroup or as a line of /proc/PID/cgroup. `layout` is "v2", "hybrid" or "v1". None if it is no path.
 */
export function cgroupsMeant(typed: string, layout: string): string[] {
  const path = withoutTrailingSlash(typed.replace(/\/(\.?\/)+|\/\.$/g, '/'));
  if (path.split('/').includes('..')) return [];
  const itself = path.startsWith('/') ? [path] : [];
  const listed = cgroupInLine(path);
  if (listed) return [...itself, listed];
  const mounted = BELOW_MOUNT.exec(path.replace(/\/cgroup\.procs$/, ''));
  if (!mounted) return itself;
  const [, folder = '/'] = mounted;
  const [, hierarchy, below = '/'] = BELOW_HIERARCHY.exec(folder) ?? [];
  if (hierarchy && layout !== 'v2') return [path, below];
  // An agent that is given only the v2 mount of a hybrid node takes the node for v2.
  return hierarchy === 'unified' ? [path, folder, below] : [path, folder];
}
