import { closeSync, fstatSync, openSync } from 'node:fs';
import { codeOf } from '../common/errors.js';
import { bytesOf, textOf } from '../common/text.js';
import type { ForeignMap } from '../kernel/foreign/map.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { CgroupTracker } from '../workloads/cgroups/tracker.js';
import type { MarksConfig } from './config.js';
import type { CgroupFolders } from './names/cgroups.js';

/** Throws UserError unless the map can be a `cgroup_id_map` of that type. */
export function checkMarksMap({ name, type, place }: MarksConfig, map: ForeignMap): void {
  const fits = type === 'hash' ? map.kind === 'hash' && map.keySize === 8 : map.kind === 'cgroup storage';
  const wanted = type === 'hash' ? 'a hash map with u64 keys and' : 'a cgrp_storage map with';
  if (!fits || map.valueSize !== 8) throw place.fault(`${name} must be ${wanted} u64 values`);
}

/** Keeps a 1 in a map for each cgroup whose folder matches. Returns what stops that. */
export function markCgroups(
  { type, regexps }: MarksConfig,
  map: ForeignMap,
  { table, hierarchies }: CgroupTracker,
  folders: CgroupFolders,
  onFull: () => void,
): () => void {
  const keyOf = ({ id }: Cgroup): BigUint64Array => BigUint64Array.of(BigInt(id));
  const store = ({ id, rawPath }: Cgroup): boolean => {
    let fd: number;
    try {
      fd = openSync(bytesOf(hierarchies.tracked.folder + rawPath), 'r');
    } catch (error) {
      return codeOf(error) === 'ENOENT';
    }
    const isDone = fstatSync(fd).ino !== id || map.set(Int32Array.of(fd), 1n);
    closeSync(fd);
    return isDone;
  };
  const add = (cgroup: Cgroup): void => {
    const folder = textOf(folders.folderOf(cgroup));
    if (!regexps.some((regexp) => regexp.test(folder))) return;
    if (!(type === 'hash' ? map.set(keyOf(cgroup), 1n) : store(cgroup))) onFull();
  };
  // The kernel frees a cgroup's storage by itself.
  const remove = (cgroup: Cgroup): void => void (type === 'hash' && map.delete(keyOf(cgroup)));
  for (const cgroup of table.live()) add(cgroup);
  table.on('added', add).on('removed', remove);
  return () => void table.off('added', add).off('removed', remove);
}
