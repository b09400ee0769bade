import { existsSync, readdirSync, statSync } from 'node:fs';
import type { KernelFiles } from '../../kernel/files.js';
import type { HostProc } from '../processes/host-proc.js';

/** The parts that LVM and cryptsetup build volumes from, by "UUID name". Only the volume above them uses them. */
const INTERNAL =
  /^CRYPT-SUBDEV-|^LVM-.*(_[rm]image_\d+|_rmeta_\d+|_(mlog|[tc]data|[tc]meta|w?corig|cvol)|[^-]-(tpool|real|cow))$/;
/** How many blocks a small write touches, by RAID level. */
const PARITY_WRITES: Record<string, number> = { raid4: 2, raid5: 2, raid6: 3 };

/** How a disk passes I/O on to others. Disks are "major:minor", and a partition counts as its disk, as in io.stat. */
export interface Layer {
  /** The disks right below it. */
  lowers: string[];
  /** How many times each written byte goes to them. */
  copies: number;
  /** For a device-mapper table, whose kind only root may ask: the lower parts big enough to be a mirror's legs. */
  possibleLegs: string[];
  /** What it passes on is charged to no cgroup but the root. */
  disowns: 'nothing' | 'writes' | 'all';
  isInternal: boolean;
  /** Whether it is a device-mapper table, which can be reloaded onto other disks. */
  canMove: boolean;
}

function entriesOf(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** Reads from sysfs how block devices are stacked. An answer is kept only for one turn of the event loop. */
export class DeviceStacks {
  private turn:
    | { layers: Map<string, Layer>; identities: Map<string, number | undefined>; mounts?: string }
    | undefined;

  constructor(
    private readonly files: Pick<KernelFiles, 'readText'>,
    private readonly proc: Pick<HostProc, 'read'>,
    private readonly sys = '/sys',
  ) {}

  /** Differs between devices that have had the same number. Undefined for one that is gone. */
  identityOf(disk: string): number | undefined {
    const { identities } = this.known;
    if (!identities.has(disk)) {
      const folder = this.folderOf(disk);
      identities.set(disk, existsSync(folder) ? statSync(folder, { throwIfNoEntry: false })?.ino : undefined);
    }
    return identities.get(disk);
  }

  layerOf(disk: string): Layer {
    const { layers } = this.known;
    const layer = layers.get(disk) ?? this.readLayer(this.folderOf(disk));
    layers.set(disk, layer);
    return layer;
  }

  /** The disks at any depth below this one. */
  beneath(disk: string): Set<string> {
    const found = new Set(this.layerOf(disk).lowers);
    for (const lower of found) for (const next of this.layerOf(lower).lowers) found.add(next);
    found.delete(disk);
    return found;
  }

  private get known(): NonNullable<DeviceStacks['turn']> {
    if (!this.turn) setImmediate(() => (this.turn = undefined));
    this.turn ??= { layers: new Map(), identities: new Map() };
    return this.turn;
  }

  private readLayer(folder: string): Layer {
    const parts = entriesOf(`${folder}/slaves`).map((name) => `${folder}/slaves/${name}`);
    if (parts.length === 0) parts.push(...this.backingOf(folder));
    const layer: Layer = {
      lowers: this.disksOf(parts),
      copies: 1,
      possibleLegs: [],
      disowns: 'nothing',
      isInternal: false,
      canMove: false,
    };
    if (parts.length === 0) return layer;

    const name = this.text(`${folder}/dm/name`);
    if (name === undefined) return { ...layer, ...this.readRaid(folder, parts.length) };
    const size = Number(this.text(`${folder}/size`));
    return {
      ...layer,
      canMove: true,
      possibleLegs: this.disksOf(parts.filter((part) => Number(this.text(`${part}/size`)) >= size)),
      // A map with a request queue is multipath, which hands whole requests to its paths.
      disowns: existsSync(`${folder}/mq`) ? 'all' : 'nothing',
      isInternal: INTERNAL.test(`${this.text(`${folder}/dm/uuid`)} ${name}`),
    };
  }

  private readRaid(folder: string, members: number): Partial<Layer> {
    const level = this.text(`${folder}/md/level`) ?? '';
    const number = (file: string): number => Number.parseInt(this.text(`${folder}/md/${file}`) ?? '', 10);
    if (level === 'raid1') return { copies: number('raid_disks') - number('degraded') || members };
    // The layout's low bytes are the numbers of near and of far copies.
    if (level === 'raid10') return { copies: (number('layout') & 0xff) * ((number('layout') >> 8) & 0xff) || 2 };
    const copies = PARITY_WRITES[level];
    return copies ? { copies, disowns: 'writes' } : {};
  }

  /**
   * The folder of the device that a loop device's file is on, or is. The path is only compared with mount points: the
   * agent's own mounts may lack the file, and asking a network file system about it could hang.
   */
  private backingOf(folder: string): string[] {
    const path = this.text(`${folder}/loop/backing_file`);
    if (path === undefined) return [];
    const device = this.folderOfNode(path);
    if (device) return [device];
    this.known.mounts ??= this.proc.read('1/mountinfo') ?? '';
    let best = { point: '', number: '', source: '' };
    for (const [, number = '', escaped = '', source = ''] of this.known.mounts.matchAll(
      /^\d+ \d+ (\S+) \S+ (\S+) .*? - \S+ (\S*)/gm,
    )) {
      const folder = escaped.replace(/\\([0-7]{3})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 8)));
      const point = folder === '/' ? folder : `${folder}/`;
      if (path.startsWith(point) && point.length >= best.point.length) best = { point, number, source };
    }
    // Btrfs has a number of its own, and names its device only as the source.
    const backing = /^[1-9]/.test(best.number) ? this.folderOf(best.number) : this.folderOfNode(best.source);
    return backing ? [backing] : [];
  }

  /** For a path such as /dev/sda2 or /dev/mapper/data. */
  private folderOfNode(path: string): string | undefined {
    const [, mapper, name] = /^\/dev\/(mapper\/)?([^/]+)$/.exec(path) ?? [];
    if (name === undefined) return undefined;
    const all = `${this.sys}/class/block`;
    const found = entriesOf(all).find((entry) =>
      mapper ? entry.startsWith('dm-') && this.text(`${all}/${entry}/dm/name`) === name : entry === name,
    );
    return found && `${all}/${found}`;
  }

  private disksOf(folders: string[]): string[] {
    return folders.flatMap(
      (folder) => this.text(existsSync(`${folder}/partition`) ? `${folder}/../dev` : `${folder}/dev`) ?? [],
    );
  }

  private folderOf(disk: string): string {
    return `${this.sys}/dev/block/${disk}`;
  }

  private text(path: string): string | undefined {
    return this.files.readText(path)?.replace(/\n$/, '');
  }
}
