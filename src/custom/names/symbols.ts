import { readFile } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { codeOf, UserError } from '../../common/errors.js';
import { bytesOf } from '../../common/text.js';
import type { HostProc } from '../../workloads/processes/host-proc.js';

/** Reading the list costs the kernel a tenth of a second, so unknown addresses ask for it this seldom. */
const REST_MS = 10 * 60_000;
const LINES_PER_TURN = 8192;
/** A line is "ADDRESS T NAME", and for a module's symbol a tab and "[MODULE]". */
const NAME_COLUMN = 19;
const NEWLINE = 10;

/** The kernel's symbols, packed, since there are some 200,000. */
export class SymbolTable {
  private constructor(
    private readonly addresses: BigUint64Array,
    /** Where each name starts, in the same order. A line end follows it. */
    private readonly starts: Uint32Array,
    private readonly names: Buffer,
  ) {}

  /** Takes the text of /proc/kallsyms, and overwrites it. */
  static async parse(text: Buffer): Promise<SymbolTable> {
    const most = Math.ceil(text.length / (NAME_COLUMN + 1));
    const [addresses, starts] = [new BigUint64Array(most), new Uint32Array(most)];
    let [count, size] = [0, 0];
    for (let at = 0, end = text.indexOf(NEWLINE); end >= 0; at = end + 1, end = text.indexOf(NEWLINE, at)) {
      if (end - at <= NAME_COLUMN) continue;
      addresses[count] = BigInt(`0x${text.toString('latin1', at, at + 16)}`);
      starts[count] = size;
      size += text.copy(text, size, at + NAME_COLUMN, end + 1);
      if (++count % LINES_PER_TURN === 0) await setImmediate();
    }
    const addressOf = (index: number): bigint => addresses[index] ?? 0n;
    const order = Array.from({ length: count }, (_, index) => index);
    order.sort((a, b) => (addressOf(a) < addressOf(b) ? -1 : Number(addressOf(a) > addressOf(b))));
    return new SymbolTable(
      BigUint64Array.from(order, addressOf),
      Uint32Array.from(order, (index) => starts[index] ?? 0),
      Buffer.from(text.subarray(0, size)),
    );
  }

  /** To those who may not see them, all addresses are 0. */
  get isBlank(): boolean {
    return !this.addresses.at(-1);
  }

  /** The last symbol at or before the address. */
  find(address: bigint): { name: string; isExact: boolean } | undefined {
    let [low, high] = [0, this.addresses.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.addresses[middle] ?? 0n) <= address) low = middle + 1;
      else high = middle;
    }
    return low === 0 ? undefined : { name: this.nameAt(low - 1), isExact: this.addresses[low - 1] === address };
  }

  addressOf(name: string): bigint | undefined {
    return this.addresses[this.starts.findLastIndex((_, index) => this.nameAt(index).split('\t')[0] === name)];
  }

  private nameAt(index: number): string {
    const start = this.starts[index] ?? 0;
    return this.names.toString('latin1', start, this.names.indexOf(NEWLINE, start));
  }
}

/** Throws UserError. */
export async function readSymbols(proc: Pick<HostProc, 'pathOf'>): Promise<SymbolTable> {
  const text = await readFile(bytesOf(proc.pathOf('kallsyms'))).catch((error) => {
    throw new UserError(`cannot read the kernel's symbols (${codeOf(error)})`);
  });
  const table = await SymbolTable.parse(text);
  if (table.isBlank)
    throw new UserError("the kernel hides its symbols' addresses; grant CAP_SYSLOG, with kernel.kptr_restrict below 2");
  return table;
}

/** Names kernel addresses, also those of modules that are loaded later. */
export class Symbols {
  private table: SymbolTable | undefined;
  private modules = '';
  private hasMissed = false;
  private restUntil = 0;

  constructor(private readonly proc: Pick<HostProc, 'pathOf' | 'read'>) {}

  /** Reads the list if it may have changed, and with `anew` in any case. Throws UserError. */
  async refresh(anew = false): Promise<void> {
    const modules = (this.proc.read('modules') ?? '').replace(/ .* /g, ' ');
    if (!anew && modules === this.modules && !(this.hasMissed && performance.now() > this.restUntil)) return;
    [this.modules, this.hasMissed, this.restUntil] = [modules, false, performance.now() + REST_MS];
    this.table = await readSymbols(this.proc);
  }

  /** The symbol that starts there. */
  at(address: bigint): string | undefined {
    const symbol = this.table?.find(address);
    this.hasMissed ||= !symbol?.isExact;
    return symbol?.isExact ? symbol.name : undefined;
  }

  around(address: bigint): string | undefined {
    return this.table?.find(address)?.name;
  }
}
