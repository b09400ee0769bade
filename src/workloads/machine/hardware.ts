import { readdirSync, readFileSync } from 'node:fs';
import { bytesOf, textOf } from '../../common/text.js';
import type { KernelFiles } from '../../kernel/files.js';
import type { HostProc } from '../processes/host-proc.js';

const MACHINE_ID_FILES = ['/etc/machine-id', '/var/lib/dbus/machine-id'];
const UUID_FILES = ['class/dmi/id/product_uuid', 'firmware/devicetree/base/system-id'];

export interface Processors {
  logical: number;
  cores: number;
  sockets: number;
}

export interface HugePagePool {
  node: string;
  kibibytes: string;
  pages: number;
}

/** The numbers in a list such as "0-3,8". */
export function parseCpuList(list: string): number[] {
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index),
  );
}

/** What the machine is made of, from sysfs. A container's own sysfs tells the same. */
export class Hardware {
  /** The labels of the `machine_*` metrics. */
  readonly identity: Record<'boot_id' | 'machine_id' | 'system_uuid', string>;
  /** The sizes of the memory modules in bytes, by type. */
  readonly modules = new Map<string, number[]>();
  private readonly pageSizes: string[];
  private counted: { online: string; processors: Processors } | undefined;

  constructor(
    private readonly files: Pick<KernelFiles, 'readText'>,
    proc: Pick<HostProc, 'read' | 'hostRoot'>,
    private readonly sys = '/sys',
  ) {
    const firstOf = (paths: string[]): string => paths.map((path) => clean(readIfAllowed(path))).find(Boolean) ?? '';
    const root = proc.hostRoot() ?? '';
    this.identity = {
      boot_id: clean(proc.read('sys/kernel/random/boot_id')),
      machine_id: firstOf(MACHINE_ID_FILES.map((path) => root + path)),
      system_uuid: firstOf([...UUID_FILES.map((path) => `${sys}/${path}`), `${root}/etc/machine-id`]),
    };
    this.pageSizes = this.list('kernel/mm/hugepages', /^hugepages-(\d+)kB$/);
    for (const controller of this.list('devices/system/edac/mc', /^(mc\d+)$/)) {
      const folder = `devices/system/edac/mc/${controller}`;
      for (const module of this.list(folder, /^(dimm\d+)$/)) {
        const [type, mebibytes] = [
          this.read(`${folder}/${module}/dimm_mem_type`),
          this.read(`${folder}/${module}/size`),
        ];
        if (type && mebibytes) this.modules.set(type, [...(this.modules.get(type) ?? []), Number(mebibytes) * 2 ** 20]);
      }
    }
  }

  /** Those that are online now. NaN for what the kernel does not tell. */
  processors(): Processors {
    const online = this.read('devices/system/cpu/online');
    if (this.counted?.online !== online) {
      const cpus = parseCpuList(online);
      const kinds = (file: string): number =>
        new Set(cpus.map((cpu) => this.read(`devices/system/cpu/cpu${cpu}/topology/${file}`)).filter(Boolean)).size ||
        Number.NaN;
      // A core's ID is unique only within its socket or cluster, but its list of threads is unique anywhere.
      const [cores, sockets] = [kinds('thread_siblings_list'), kinds('physical_package_id')];
      this.counted = { online, processors: { logical: cpus.length || Number.NaN, cores, sockets } };
    }
    return this.counted.processors;
  }

  /** The sizes of huge pages that a process could get, in KiB. */
  hugePageSizes(): string[] {
    const isSet = (size: string, file: string): boolean =>
      Number(this.read(`kernel/mm/hugepages/hugepages-${size}kB/${file}`)) > 0;
    return this.pageSizes.filter((size) => isSet(size, 'nr_hugepages') || isSet(size, 'nr_overcommit_hugepages'));
  }

  hugePagePools(): HugePagePool[] {
    return this.hugePageSizes().flatMap((kibibytes) =>
      this.list('devices/system/node', /^node(\d+)$/).map((node) => {
        const pages = this.read(`devices/system/node/node${node}/hugepages/hugepages-${kibibytes}kB/nr_hugepages`);
        return { node, kibibytes, pages: Number.parseInt(pages, 10) };
      }),
    );
  }

  private read(path: string): string {
    return clean(this.files.readText(`${this.sys}/${path}`));
  }

  /** What the pattern captures of each name in the folder. */
  private list(folder: string, pattern: RegExp): string[] {
    try {
      return readdirSync(`${this.sys}/${folder}`).flatMap((name) => pattern.exec(name)?.[1] ?? []);
    } catch {
      return [];
    }
  }
}

/** Only root may read some, which is no fault to count. */
function readIfAllowed(path: string): string | undefined {
  try {
    return readFileSync(bytesOf(path), 'latin1');
  } catch {
    return undefined;
  }
}

function clean(raw = ''): string {
  return textOf(raw.replaceAll('\0', '')).trim();
}
