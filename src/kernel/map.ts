import { constants } from 'node:os';
import type { Libbpf } from './libbpf.js';
import { systemError } from './libc.js';
import { RecordView } from './record.js';

const BATCH_ENTRIES = 256;

export interface MapShape {
  fd: number;
  keySize: number;
  valueSize: number;
  capacity: number;
}

export type EntryVisitor = (key: RecordView, value: RecordView) => void;

/** A key that is one 64-bit number. */
export function numberKey(value: number): Buffer {
  const key = Buffer.alloc(8);
  key.writeBigUInt64LE(BigInt(value));
  return key;
}

/** A BPF map that is not per-CPU. */
export class BpfMap {
  private batch: { keys: Buffer; values: Buffer } | undefined;

  constructor(
    private readonly libbpf: Libbpf,
    readonly shape: MapShape,
  ) {}

  /** Visits every entry, with one syscall for each 256. */
  forEach(visit: EntryVisitor): void {
    this.inBatches('bpf_map_lookup_batch', visit);
  }

  /** Visits and removes every entry. An update that races with an entry's removal is lost. */
  drain(visit: EntryVisitor): void {
    this.inBatches('bpf_map_lookup_and_delete_batch', visit);
  }

  /** Adds an entry of zeros. Returns false when there is no room. */
  addZeros(key: Buffer): boolean {
    const onlyIfNew = 1;
    const result = this.libbpf.bpf_map_update_elem(this.shape.fd, key, Buffer.alloc(this.shape.valueSize), onlyIfNew);
    return result === 0 || result === -constants.errno.EEXIST;
  }

  get(key: Buffer): RecordView | undefined {
    const value = Buffer.allocUnsafe(this.shape.valueSize);
    if (this.libbpf.bpf_map_lookup_elem(this.shape.fd, key, value) < 0) return undefined;
    return new RecordView(value).moveTo(0, value.length);
  }

  set(key: Buffer, value: Buffer): void {
    const result = this.libbpf.bpf_map_update_elem(this.shape.fd, key, value, 0);
    if (result < 0) throw systemError('bpf_map_update_elem', -result);
  }

  /** Removes an entry and returns its last value. */
  take(key: Buffer): RecordView | undefined {
    const value = this.get(key);
    if (value) this.delete(key);
    return value;
  }

  delete(key: Buffer): void {
    this.libbpf.bpf_map_delete_elem(this.shape.fd, key);
  }

  private inBatches(call: 'bpf_map_lookup_batch' | 'bpf_map_lookup_and_delete_batch', visit: EntryVisitor): void {
    const { fd, keySize, valueSize } = this.shape;
    this.batch ??= { keys: Buffer.alloc(BATCH_ENTRIES * keySize), values: Buffer.alloc(BATCH_ENTRIES * valueSize) };
    const { keys, values } = this.batch;
    const [key, value] = [new RecordView(keys), new RecordView(values)];
    const position = Buffer.alloc(Math.max(keySize, 8));
    const count = Buffer.alloc(4);
    for (let from: Buffer | null = null, result = 0; result === 0; from = position) {
      count.writeUInt32LE(BATCH_ENTRIES);
      result = this.libbpf[call](fd, from, position, keys, values, count, null);
      if (result < 0 && result !== -constants.errno.ENOENT) throw systemError(call, -result);
      for (let index = 0; index < count.readUInt32LE(); index++) {
        visit(key.moveTo(index * keySize, keySize), value.moveTo(index * valueSize, valueSize));
      }
    }
  }
}
