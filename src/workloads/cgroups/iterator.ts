import { closeSync, openSync } from 'node:fs';
import { childPath } from '../../common/cgroup-path.js';
import { codeOf, orUnsupported, Unsupported } from '../../common/errors.js';
import { bytesOf } from '../../common/text.js';
import type { Offsets } from '../../kernel/layout.js';
import type { Loader } from '../../kernel/loader.js';
import type { BpfObject } from '../../kernel/object.js';
import type { RecordView } from '../../kernel/record.js';
import { Ring } from '../../kernel/ring.js';
import { RowDecoder } from '../resources/row-decoder.js';
import type { Hierarchy } from './hierarchies.js';

const UNFLUSHED = 'cgroup_walk';
const FIRST_RING_SIZE = 512 * 1024;
const LARGEST_RING_SIZE = 256 * 1024 * 1024;
const ROW_FIELDS = { id: 'u64', parent_id: 'u64', name: 'bytes' } as const;

export type RowVisitor = (id: number, rawPath: string, row: RecordView) => void;

/** The object that flushes v2's CPU time with the function that this kernel has. */
export function flushingWalk(loader: Loader): string {
  return loader.kernel.has('function', 'css_rstat_flush') ? 'cgroup_walk_css' : 'cgroup_walk_rstat';
}

/** Walks cgroups in the kernel, getting their usage on the way. */
export class CgroupIterator {
  readonly decoder: RowDecoder;
  private readonly at: Offsets<typeof ROW_FIELDS>;
  /** One that flushes v2's CPU time, if the kernel takes it. */
  private objectName: string;
  private object: BpfObject | undefined;
  private ring: Ring | undefined;
  private ringSize = FIRST_RING_SIZE;
  private readonly lastListed: { parent: string; name: string; path: string }[] = [];

  /** Throws Unsupported unless a trial walk of `rawPath` works. */
  constructor(
    private readonly loader: Loader,
    trial: Hierarchy,
    rawPath: string,
  ) {
    const layouts = loader.layouts(UNFLUSHED);
    this.at = layouts.struct('cgroup_row', ROW_FIELDS);
    this.decoder = new RowDecoder(layouts, loader.libc.getpagesize());
    this.objectName = flushingWalk(loader);
    if (orUnsupported(() => this.load()) instanceof Unsupported) this.objectName = UNFLUSHED;
    try {
      this.walk(trial, rawPath, () => {});
    } catch (error) {
      this.unload();
      throw error;
    }
  }

  /** Visits the subtree, parents first. Visits nothing when there is no such cgroup. */
  walk(hierarchy: Hierarchy, rawPath: string, visit: RowVisitor): void {
    let folder: number;
    try {
      folder = openSync(bytesOf(hierarchy.folder + rawPath), 'r');
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return;
      throw error;
    }
    try {
      // The program writes to its file only to say that the ring was too small.
      while (this.load().iterate(folder).length > 0) this.grow();
      this.readRows(rawPath, visit);
    } finally {
      closeSync(folder);
      this.ring?.read(Number.POSITIVE_INFINITY, () => {});
    }
  }

  private readRows(rawPath: string, visit: RowVisitor): void {
    const { at } = this;
    const ids: number[] = [];
    const paths: string[] = [];
    let depth = -1;
    let count = 0;
    this.ring?.read(Number.POSITIVE_INFINITY, (row) => {
      const parentId = row.u64(at.parent_id);
      while (depth > 0 && ids[depth] !== parentId) depth--;
      const path = depth < 0 ? rawPath : this.pathOf(row, paths[depth] ?? '', count++);
      const id = row.u64(at.id);
      ids[++depth] = id;
      paths[depth] = path;
      visit(id, path, row);
    });
    this.lastListed.length = count;
  }

  /** Most walks list the same paths as the last, and a path that has been looked up before is found sooner. */
  private pathOf(row: RecordView, parent: string, index: number): string {
    const name = row.raw(this.at.name, row.size - this.at.name);
    const last = this.lastListed[index];
    if (last?.parent === parent && last.name === name) return last.path;
    const path = childPath(parent, name);
    this.lastListed[index] = { parent, name, path };
    return path;
  }

  private load(): BpfObject {
    this.object ??= this.loader.load({ object: this.objectName, hooks: ['walk'], mapSizes: { rows: this.ringSize } });
    this.ring ??= new Ring(this.loader.libc, this.loader.map('rows').shape);
    return this.object;
  }

  private grow(): void {
    if (this.ringSize >= LARGEST_RING_SIZE) throw new Error('there are too many cgroups to list');
    this.unload();
    this.ringSize *= 2;
  }

  private unload(): void {
    this.ring?.close();
    this.ring = undefined;
    if (this.object) this.loader.unload(this.object);
    this.object = undefined;
    this.loader.dropMap('rows');
  }
}
