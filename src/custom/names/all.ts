import type { CgroupTracker } from '../../workloads/cgroups/tracker.js';
import type { HostProc } from '../../workloads/processes/host-proc.js';
import type { DecoderName } from '../decoders.js';
import type { Warn } from '../document.js';
import { CgroupFolders, requireV2 } from './cgroups.js';
import { Devices, listDisks, listInterfaces } from './devices.js';
import { PCI_FILES, PciNames } from './pci.js';
import { Symbols } from './symbols.js';

/** What decoders look up, shared by all probes. Nothing is read until one needs it. */
export class Names {
  readonly disks: Devices;
  readonly interfaces: Devices;
  readonly symbols: Symbols;
  pci = new PciNames('');
  private folders: CgroupFolders | undefined;
  private usesSymbols = false;

  constructor(
    private readonly tracker: CgroupTracker,
    private readonly proc: HostProc,
  ) {
    this.disks = new Devices(() => listDisks(proc));
    this.interfaces = new Devices(() => listInterfaces(proc));
    this.symbols = new Symbols(proc);
  }

  get cgroups(): CgroupFolders {
    this.folders ??= new CgroupFolders(this.tracker);
    return this.folders;
  }

  /** Gets ready for a loaded probe that has these decoders. Throws UserError if one cannot work here. */
  async prepare(decoders: readonly DecoderName[], warn: Warn): Promise<void> {
    const uses = (pattern: RegExp): boolean => decoders.some((name) => pattern.test(name));
    if (uses(/^(cgroup|workload)$/)) requireV2(this.tracker);
    if (uses(/^cgroup$/)) this.folders = this.cgroups;
    if (uses(/^k(sym|stack)$/)) {
      // Stacks show programs too.
      await this.symbols.refresh(uses(/^kstack$/));
      this.usesSymbols = true;
    }
    if (uses(/^pci_/) && this.pci.isEmpty) {
      this.pci = PciNames.read(
        ['', this.proc.hostRoot() ?? ''].flatMap((root) => PCI_FILES.map((file) => root + file)),
      );
      if (this.pci.isEmpty) warn(`PCI devices have no names, as there is no ${PCI_FILES.join(' or ')}`);
    }
  }

  /** Call before each scrape. */
  async refresh(): Promise<void> {
    this.disks.isStale = true;
    this.interfaces.isStale = true;
    // If the symbols can no longer be read, the last list serves.
    if (this.usesSymbols) await this.symbols.refresh().catch(() => {});
  }
}
