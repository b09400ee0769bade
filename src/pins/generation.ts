import { closeSync } from 'node:fs';
import { join } from 'node:path';
import { Unsupported } from '../common/errors.js';
import type { Kretprobes } from '../kernel/kretprobes.js';
import { Layouts } from '../kernel/layout.js';
import type { BpfMap } from '../kernel/map.js';
import { Misses } from '../kernel/misses.js';
import type { Attached } from '../probing/attach.js';
import { folderOf, type PinFolder } from './folder.js';
import { type Manifest, type PinnedObject, replaying } from './manifest.js';

export function manifestOf(generation: number): string {
  return join(folderOf(generation), 'manifest');
}

/** The programs that one agent loaded and pinned, with their maps. */
export class Generation {
  private readonly maps = new Map<string, BpfMap>();
  private readonly descriptors: number[] = [];
  private readonly misses: Misses[] = [];

  constructor(
    private readonly folder: PinFolder,
    readonly number: number,
    readonly manifest: Manifest,
  ) {}

  get layouts(): Layouts {
    return new Layouts(replaying(this.manifest.types), 'the pinned generation of programs');
  }

  /** Its pins that are gone, or are no longer the objects that were pinned. */
  get missing(): string[] {
    return [manifestOf(this.number), ...this.pins].filter((name) => !this.folder.has(name));
  }

  /** Keeps it at work for as long as this process lives, whatever becomes of its pins. */
  hold(): void {
    this.descriptors.push(...this.pins.flatMap((name) => this.folder.open(name)?.fd ?? []));
  }

  find(name: string): BpfMap | undefined {
    const pin = this.manifest.maps[name]?.pin;
    const object = pin && !this.maps.has(name) ? this.folder.open(pin) : undefined;
    if (object) {
      this.maps.set(name, object.map);
      this.descriptors.push(object.fd);
    }
    return this.maps.get(name);
  }

  map(name: string): BpfMap {
    const map = this.find(name);
    if (!map) throw new Unsupported(`the pinned programs have no map ${name}`, 'run cgwatch cleanup');
    return map;
  }

  attached(object: PinnedObject, kretprobes: Kretprobes): Attached {
    const { libbpf, libc } = this.folder.bpffs;
    const open = (names: string[]): number[] => names.flatMap((name) => this.folder.open(name)?.fd ?? []);
    const [programs, standIns] = [open(object.programs), open(object.standIns ? [object.standIns] : [])];
    this.descriptors.push(...programs, ...standIns);
    const sources = {
      programs,
      standIns: standIns[0],
      kretprobes: object.kretprobes.map((name) => kretprobes.missesOf(name)),
    };
    const misses = new Misses(libbpf, libc, sources, object.unhandledAtStart);
    this.misses.push(misses);
    return { misses };
  }

  /** Takes its programs off their hooks. What they recorded stays. */
  detach(): void {
    this.folder.removeIn(this.number, 'link-');
  }

  remove(): void {
    this.detach();
    for (const misses of this.misses.splice(0)) misses.close();
    for (const fd of this.descriptors.splice(0)) closeSync(fd);
    this.maps.clear();
    this.folder.removeIn(this.number);
  }

  private get pins(): string[] {
    const { maps, objects } = this.manifest;
    return [
      ...Object.values(maps).map(({ pin }) => pin),
      ...Object.values(objects).flatMap(({ links, programs, standIns }) => [links, programs, standIns ?? []].flat()),
    ];
  }
}
