import { constants } from 'node:os';
import { type Pointer, systemError } from '../libc.js';
import { type KeyField, keyFields } from './key-fields.js';
import type { Library } from './library.js';

const KINDS = new Map<number, MapKind>([
  [1, 'hash'],
  [2, 'array'],
  [4, 'perf'],
  [5, 'hash'],
  [6, 'array'],
  [9, 'hash'],
  [10, 'hash'],
  [11, 'trie'],
  [26, 'operations'],
  [32, 'cgroup storage'],
]);
const PER_CPU = [5, 6, 10];
const BATCH_ENTRIES = 256;
const VALUE_SIZE = 8;
const { ENOENT } = constants.errno;

export type MapKind = 'hash' | 'array' | 'trie' | 'perf' | 'operations' | 'cgroup storage' | 'other';

/** A raw string, and the number that each CPU has for it; only one number unless the map is per-CPU. */
export type Entry = [key: string, values: number[]];

/** A map of a user's object. What it is can be asked at once. Its values, of 64 bits, are there once that is loaded. */
export class ForeignMap {
  readonly name: string;
  readonly kind: MapKind;
  readonly isPerCpu: boolean;
  readonly keySize: number;
  readonly valueSize: number;
  readonly capacity: number;
  private readonly cpus: number;

  constructor(
    private readonly libbpf: Library['libbpf'],
    private readonly object: Pointer,
    private readonly handle: Pointer,
  ) {
    const type = libbpf.bpf_map__type(handle);
    this.name = libbpf.bpf_map__name(handle);
    this.kind = KINDS.get(type) ?? 'other';
    this.isPerCpu = PER_CPU.includes(type);
    this.keySize = libbpf.bpf_map__key_size(handle);
    this.valueSize = libbpf.bpf_map__value_size(handle);
    this.capacity = libbpf.bpf_map__max_entries(handle);
    this.cpus = this.isPerCpu ? libbpf.libbpf_num_possible_cpus() : 1;
  }

  get fd(): number {
    return this.libbpf.bpf_map__fd(this.handle);
  }

  /** Empty when the map was declared with only a size for its key. */
  get fields(): KeyField[] {
    const { libbpf } = this;
    return keyFields(libbpf, libbpf.bpf_object__btf(this.object), libbpf.bpf_map__btf_key_type_id(this.handle));
  }

  /** Keeps libbpf from pinning the map, or from using one that is pinned. Returns whether it would have. */
  unpin(): boolean {
    const wanted = this.libbpf.bpf_map__pin_path(this.handle) !== null;
    this.libbpf.bpf_map__set_pin_path(this.handle, null);
    return wanted;
  }

  /** All the entries, a few at a time. */
  *batches(): Generator<Entry[]> {
    const { keySize, fd } = this;
    const keys = Buffer.alloc(BATCH_ENTRIES * keySize);
    const values = Buffer.alloc(BATCH_ENTRIES * this.cpus * VALUE_SIZE);
    const position = Buffer.alloc(Math.max(keySize, 8));
    for (let from: Buffer | null = null, result = 0; result === 0; from = position) {
      const count = Uint32Array.of(BATCH_ENTRIES);
      result = this.libbpf.bpf_map_lookup_batch(fd, from, position, keys, values, count, null);
      if (result < 0 && result !== -ENOENT) {
        // Before Linux 5.13 per-CPU arrays and tries have no batches.
        if (from === null && this.kind !== 'hash') return yield* this.oneByOne();
        throw systemError('bpf_map_lookup_batch', -result);
      }
      yield Array.from({ length: count[0] ?? 0 }, (_, index) => [
        keys.toString('latin1', index * keySize, (index + 1) * keySize),
        this.numbers(values, index),
      ]);
    }
  }

  /** Removes an entry and returns its last values. */
  take(key: string): number[] | undefined {
    const bytes = Buffer.from(key, 'latin1');
    const values = this.get(bytes);
    this.delete(bytes);
    return values;
  }

  /** Returns whether the kernel took it. */
  set(key: ArrayBufferView, value: bigint): boolean {
    return this.libbpf.bpf_map_update_elem(this.fd, key, new BigUint64Array(this.cpus).fill(value), 0) === 0;
  }

  delete(key: ArrayBufferView): void {
    this.libbpf.bpf_map_delete_elem(this.fd, key);
  }

  private get(key: Buffer): number[] | undefined {
    const values = Buffer.alloc(this.cpus * VALUE_SIZE);
    return this.libbpf.bpf_map_lookup_elem(this.fd, key, values) < 0 ? undefined : this.numbers(values, 0);
  }

  private *oneByOne(): Generator<Entry[]> {
    const key = Buffer.alloc(this.keySize);
    const batch: Entry[] = [];
    for (let count = 0; count < this.capacity; count++) {
      const result = this.libbpf.bpf_map_get_next_key(this.fd, count === 0 ? null : key, key);
      if (result === -ENOENT) break;
      if (result < 0) throw systemError('bpf_map_get_next_key', -result);
      const values = this.get(key);
      if (values) batch.push([key.toString('latin1'), values]);
      if (batch.length === BATCH_ENTRIES) yield batch.splice(0);
    }
    yield batch;
  }

  private numbers(values: Buffer, entry: number): number[] {
    const numbers: number[] = [];
    for (let at = entry * this.cpus * VALUE_SIZE; numbers.length < this.cpus; at += VALUE_SIZE)
      numbers.push(values.readUInt32LE(at) + 2 ** 32 * values.readUInt32LE(at + 4));
    return numbers;
  }
}
