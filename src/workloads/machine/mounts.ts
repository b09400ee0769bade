import { childPath, parentPath } from '../../common/cgroup-path.js';

/** A line of mountinfo. Paths are raw strings. */
export interface Mount {
  readonly id: string;
  readonly parentId: string;
  /** "major:minor", which all mounts of one file system share. */
  readonly number: string;
  readonly point: string;
  readonly type: string;
  readonly source: string;
}

/** Local file systems whose number is not a disk's. */
const WITHOUT_DISK_NUMBER = new Set(['tmpfs', 'btrfs', 'zfs', 'bcachefs']);
/** These have a disk, but answer through a program or other machines. */
const SHARED = /^(fuseblk|gfs2|ocfs2)/;
/** Kept in memory, so a path through them never waits. */
const PASSABLE = new Set(['devtmpfs', 'sysfs', 'ramfs', 'rootfs', 'overlay']);
/** A pod's volumes and a container's /dev/shm come and go with it. */
const OF_A_WORKLOAD = /\/pods\/[0-9a-f-]{32,36}\/|\/[0-9a-f]{64}(\/|$)/;

function unescaped(field: string): string {
  return field.replace(/\\([0-3][0-7]{2})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));
}

export function parseMounts(text: string): Mount[] {
  return text.split('\n').flatMap((line) => {
    const fields = line.split(' ');
    const [id = '', parentId = '', number = '', , point = ''] = fields;
    const separator = fields.indexOf('-', 6);
    const [type, source = ''] = separator < 0 ? [] : fields.slice(separator + 1);
    if (!type || !point.startsWith('/')) return [];
    return { id, parentId, number, point: unescaped(point), type, source: unescaped(source) };
  });
}

function isLocal({ number, type }: Mount): boolean {
  return WITHOUT_DISK_NUMBER.has(type) || (!number.startsWith('0:') && !SHARED.test(type));
}

/** Whether a look at it cannot wait for a server. The machine's root is taken to work, whatever it is. */
export function isSafe(mount: Mount): boolean {
  return mount.point === '/' || isLocal(mount) || PASSABLE.has(mount.type);
}

/** cAdvisor's `device` label. */
export function deviceOf({ type, point, source, number }: Mount): string {
  if (type === 'overlay') return `${source}_${number.replace(':', '-')}`;
  return type === 'tmpfs' ? point : source;
}

/** The mounts that a path can lead to without passing through one that is not safe. */
export class MountTree {
  private readonly byPoint = new Map<string, Mount>();

  constructor(private readonly mounts: readonly Mount[]) {
    const ids = new Set(mounts.map(({ id }) => id));
    const children = new Map<string, Map<string, Mount>>();
    for (const mount of mounts.filter(({ id, parentId }) => id !== parentId))
      children.set(mount.parentId, (children.get(mount.parentId) ?? new Map()).set(mount.point, mount));
    // A process keeps its root when something is mounted over it.
    const root = mounts.find(({ id, parentId, point }) => point === '/' && (id === parentId || !ids.has(parentId)));
    const reached = new Set(root && [root]);
    for (const mount of reached) {
      const below = children.get(mount.id) ?? new Map<string, Mount>();
      const cover = mount === root ? undefined : below.get(mount.point);
      if (cover) {
        reached.add(cover);
        continue;
      }
      this.byPoint.set(mount.point, mount);
      for (const child of isSafe(mount) ? below.values() : []) {
        let path = parentPath(child.point);
        while (path.length > mount.point.length && !below.has(path)) path = parentPath(path);
        if (child.point !== mount.point && path.length <= mount.point.length) reached.add(child);
      }
    }
  }

  /** One mount of each local file system, and no two with one `device` label. */
  get fileSystems(): Mount[] {
    const taken = new Set<string>();
    // The earliest gives a tmpfs its label, so that a later bind mount renames no series.
    const inOrder = this.mounts.filter((mount) => this.byPoint.get(mount.point) === mount);
    return inOrder
      .sort((a, b) => Number(b.point === '/') - Number(a.point === '/'))
      .filter((mount) => {
        const isWanted = isLocal(mount) && !(mount.type === 'tmpfs' && OF_A_WORKLOAD.test(mount.point));
        const keys = [`number ${mount.number}`, `device ${deviceOf(mount)}`];
        if (!(isWanted || mount.point === '/') || keys.some((key) => taken.has(key))) return false;
        for (const key of keys) taken.add(key);
        return true;
      });
  }

  /** The mount that holds a path. `readLink` gives a symbolic link's target, and is not called where it could hang. */
  async holderOf(path: string, readLink: (path: string) => Promise<string | undefined>): Promise<Mount | undefined> {
    const names = path.split('/');
    let [current, links] = ['/', 0];
    for (let name = names.shift(); name !== undefined; name = names.shift()) {
      if (name === '' || name === '.') continue;
      const next = name === '..' ? parentPath(current) : childPath(current, name);
      const mount = this.byPoint.get(next);
      if (mount && !isSafe(mount)) return mount;
      const target = mount || name === '..' ? undefined : await readLink(next);
      if (target === undefined) current = next;
      else if (++links > 40) return undefined;
      else {
        if (target.startsWith('/')) current = '/';
        names.unshift(...target.split('/'));
      }
    }
    while (current !== '/' && !this.byPoint.has(current)) current = parentPath(current);
    return this.byPoint.get(current);
  }
}
