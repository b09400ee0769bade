import { readFileSync } from 'node:fs';
import { bytesOf } from '../../common/text.js';

export const PCI_FILES = ['/usr/share/misc/pci.ids', '/usr/share/hwdata/pci.ids'];
const NO_FILE = 'missing pci.ids db';

const hex = (number: number, digits: number): string => number.toString(16).padStart(digits, '0');

/** The names in pci.ids, where a vendor's devices and a class's subclasses are indented below it. */
export class PciNames {
  /** By the start of their line, after that of their parent's. */
  private readonly names = new Map<string, string>();

  constructor(text: string) {
    let parent = '';
    for (const [, indent, id = '', name = ''] of text.matchAll(/^(\t?)((?:C )?[\da-f]+) {2}([^\n]*)/gm)) {
      if (!indent) parent = id;
      this.names.set(indent ? parent + id : id, name);
    }
  }

  /** From the first of these raw paths that can be read. */
  static read(paths: string[]): PciNames {
    for (const path of paths) {
      try {
        return new PciNames(readFileSync(bytesOf(path), 'latin1'));
      } catch {
        // The next may be there.
      }
    }
    return new PciNames('');
  }

  get isEmpty(): boolean {
    return this.names.size === 0;
  }

  vendor(id: number): string {
    // As in ebpf_exporter, whose series these must match, an ID of fewer than four digits has no name.
    return this.find(id > 0xffff ? '' : hex(id, 2), `vendor: 0x${hex(id, 2)}`);
  }

  /** The vendor is in the upper 16 bits. */
  device(id: number): string {
    return this.find(hex(id, 8), `device: 0x${hex(id, 4)}`);
  }

  class(id: number): string {
    return this.find(id > 0xff ? '' : `C ${hex(id, 2)}`, `class: 0x${hex(id, 2)}`);
  }

  /** The class is in the upper 8 bits. */
  subclass(id: number): string {
    const [parent, own] = [Math.floor(id / 256), hex(id % 256, 2)];
    if (parent > 0xff || !this.names.has(`C ${hex(parent, 2)}`)) return this.class(parent);
    return this.find(`C ${hex(parent, 2)}${own}`, `subclass: 0x${own} (class 0x${hex(parent, 2)})`);
  }

  private find(key: string, unknown: string): string {
    return this.isEmpty ? NO_FILE : (this.names.get(key) ?? `unknown pci ${unknown}`);
  }
}
