import { readdirSync, statSync } from 'node:fs';
import { childPath } from '../../common/cgroup-path.js';
import { codeOf } from '../../common/errors.js';
import { bytesOf } from '../../common/text.js';
import type { Hierarchy } from './hierarchies.js';

const CGROUP_FILE_SYSTEM_LEAF_LINKS = 2;

/** Lists a subtree through the file system, parents first. It stands in for the cgroup iterator. */
export function walkDirectories(
  hierarchy: Hierarchy,
  rawPath: string,
  visit: (id: number, rawPath: string) => void,
): void {
  const queue = [rawPath];
  for (const path of queue) {
    try {
      const folder = bytesOf(hierarchy.folder + path);
      const { ino, nlink } = statSync(folder);
      visit(ino, path);
      // A directory's link count tells when it has no subdirectories, which spares reading its dozens of files.
      if (nlink === CGROUP_FILE_SYSTEM_LEAF_LINKS) continue;
      for (const entry of readdirSync(folder, { withFileTypes: true, encoding: 'latin1' })) {
        if (entry.isDirectory()) queue.push(childPath(path, entry.name));
      }
    } catch (error) {
      if (!['ENOENT', 'ENODEV', 'ENAMETOOLONG'].includes(codeOf(error) ?? '')) throw error;
    }
  }
}
