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
const [TAB, NEWLINE] = [9, 10];

/** Eight hex digits. */
function hexWord(text: Buffer, start: number): number {
  let word = 0;
  for (let at = start; at < start + 8; at++) {
    const code = text[at] ?? 0;
    word = (word << 4) | ((code & 15) + 9 * (code >> 6));
  }
  return word;
}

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
    // Halves of addresses, since a bigint for each would take most of the time.
    const [highs, lows, starts] = [new Uint32Array(most), new Uint32Array(most), new Uint32Array(most)];
    let [count, size] = [0, 0];
    for (let at = 0, end = text.indexOf(NEWLINE); end >= 0; at = end + 1, end = text.indexOf(NEWLINE, at)) {
      if (end - at <= NAME_COLUMN) continue;
      highs[count] = hexWord(text, at);
      lows[count] = hexWord(text, at + 8);
      starts[count] = size;
      for (let from = at + NAME_COLUMN; from <= end; from++) text[size++] = text[from] ?? 0;
      if (++count % LINES_PER_TURN === 0) await setImmediate();
    }
    const order = Array.from({ length: count }, (_, index) => index);
    order.sort((a, b) => (highs[a] ?? 0) - (highs[b] ?? 0) || (lows[a] ?? 0) - (lows[b] ?? 0));
    const [halves, sortedStarts] = [new Uint32Array(2 * count), new Uint32Array(count)];
    order.forEach((index, place) => {
      halves[2 * place] = lows[index] ?? 0;
      halves[2 * place + 1] = highs[index] ?? 0;
      sortedStarts[place] = starts[index] ?? 0;
    });
    return new SymbolTable(new BigUint64Array(halves.buffer), sortedStarts, Buffer.from(text.subarray(0, size)));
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
    const { names, starts } = this;
    for (let at = names.lastIndexOf(name); at >= 0; at = at === 0 ? -1 : names.lastIndexOf(name, at - 1)) {
      const isWhole = (names[at - 1] ?? NEWLINE) === NEWLINE && [NEWLINE, TAB].includes(names[at + name.length] ?? 0);
      if (isWhole) return this.addresses[starts.indexOf(at)];
    }
    return undefined;
  }

  private nameAt(index: number): string {
    const start = this.starts[index] ?? 0;
    return this.names.toString('latin1', start, this.names.indexOf(NEWLINE, start));
  }
}

/** Throws UserError. */
async function readSymbols(proc: Pick<HostProc, 'pathOf'>): Promise<SymbolTable> {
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
    const isStale = modules !== this.modules || (this.hasMissed && performance.now() > this.restUntil);
    if (this.table && !anew && !isStale) return;
    [this.modules, this.hasMissed, this.restUntil] = [modules, false, performance.now() + REST_MS];
    this.table = await readSymbols(this.proc);
  }

  /** The symbol that starts there. */
  at(address: bigint): string | undefined {
    const symbol = this.table?.find(address);
    this.hasMissed ||= !symbol?.isExact;
    return symbol?.isExact ? symbol.name : undefined;
  }

  addressOf(name: string): bigint | undefined {
    return this.table?.addressOf(name);
  }

  around(address: bigint): string | undefined {
    return this.table?.find(address)?.name;
  }
}
