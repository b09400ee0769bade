import type { StatsFs } from 'node:fs';
import { lstat, readdir, readFile, readlink, statfs } from 'node:fs/promises';
import { basename, dirname } from 'node:path';
import { bytesOf, rawOf, textOf } from '../../common/text.js';
import type { HostProc } from '../processes/host-proc.js';
import { deviceOf, isSafe, type Mount, MountTree, parseMounts } from './mounts.js';

/** How long a scrape waits for one file system. */
const PATIENCE_MS = 500;
/** How long its last figures stand in for those that it owes. */
const FRESH_MS = 60_000;
/** Each takes one of Node's four threads, which also compress scrapes. */
const MOST_STUCK = 2;

export interface FileSystem {
  device: string;
  /** "major:minor". */
  number: string;
  /** Undefined if it did not answer. */
  stats: StatsFs | undefined;
}

const absent = (): undefined => undefined;

/** The host's file systems as process 1 has them, so that the agent needs no mount of its own. */
export class FileSystems {
  private known: { text: string; tree: MountTree; chosen: Mount[] } | undefined;
  private readonly asked = new Set<string>();
  private readonly answers = new WeakMap<Mount, { stats: StatsFs; at: number }>();

  constructor(
    private readonly proc: Pick<HostProc, 'hostRoot' | 'pathOf'>,
    private readonly ask: (path: Buffer) => Promise<StatsFs> = statfs,
  ) {}

  /** Those whose device is wanted. */
  async read(isWanted: (device: string) => boolean): Promise<FileSystem[]> {
    const root = this.proc.hostRoot();
    const found: FileSystem[] = [];
    for (const mount of root === undefined ? [] : ((await this.mounts())?.chosen ?? [])) {
      const device = textOf(deviceOf(mount));
      if (isWanted(device)) found.push({ device, number: mount.number, stats: await this.measure(`${root}`, mount) });
    }
    return found;
  }

  /** The device that holds a path on the host, under the name that `read` gives it. */
  async deviceAt(path: string): Promise<string | undefined> {
    const mount = await this.holderOf(path);
    const listed = mount && (this.known?.chosen.find(({ number }) => number === mount.number) ?? mount);
    return listed && textOf(deviceOf(listed));
  }

  /** The space that a log on the host takes, with its rotated copies. 0 if it cannot be seen. */
  async logBytes(path: string): Promise<number> {
    const mount = await this.holderOf(path);
    if (!mount || !isSafe(mount)) return 0;
    const folder = `${this.proc.hostRoot()}${rawOf(dirname(path))}`;
    let bytes = 0;
    for (const name of (await readdir(bytesOf(folder), 'latin1').catch(absent)) ?? []) {
      if (name.startsWith(rawOf(basename(path))))
        bytes += 512 * ((await lstat(bytesOf(`${folder}/${name}`)).catch(absent))?.blocks ?? 0);
    }
    return bytes;
  }

  private async holderOf(path: string): Promise<Mount | undefined> {
    const root = this.proc.hostRoot();
    if (root === undefined || !path.startsWith('/')) return undefined;
    const tree = (await this.mounts())?.tree;
    return tree?.holderOf(rawOf(path), (link) => readlink(bytesOf(root + link), 'latin1').catch(absent));
  }

  private async mounts(): Promise<FileSystems['known']> {
    const text = await readFile(bytesOf(this.proc.pathOf('1/mountinfo')), 'latin1').catch(absent);
    if (text !== undefined && text !== this.known?.text) {
      const tree = new MountTree(parseMounts(text));
      this.known = { text, tree, chosen: tree.fileSystems };
    }
    return this.known;
  }

  /** Even a local one can hang, as a suspended pool does. It is not asked again until it has answered. */
  private async measure(root: string, mount: Mount): Promise<StatsFs | undefined> {
    const { asked, answers } = this;
    if (!asked.has(mount.number) && asked.size < MOST_STUCK) {
      asked.add(mount.number);
      const answer = this.ask(bytesOf(root + mount.point))
        .then(
          (stats) => answers.set(mount, { stats, at: performance.now() }),
          () => answers.delete(mount),
        )
        .finally(() => asked.delete(mount.number));
      let timer: NodeJS.Timeout | undefined;
      await Promise.race([answer, new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS)))]);
      clearTimeout(timer);
    }
    const last = answers.get(mount);
    return last && performance.now() - last.at < FRESH_MS ? last.stats : undefined;
  }
}
