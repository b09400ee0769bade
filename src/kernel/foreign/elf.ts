import { UserError } from '../../common/errors.js';
import { rows, type Section, sectionsOf } from '../elf.js';

const MAGIC = '\x7fELF';
const [WIDE, LITTLE_ENDIAN, MACHINE_BPF] = [2, 1, 247];
const SECTION = { symbols: 2, relocations: 9 };
const SYMBOL = { size: 24, function: 2 };
const RELOCATION_SIZE = 16;
const INSTRUCTION = { size: 8, call: 0x85, helper: 0, local: 1 };

/** A call out of BPF code: to a helper by its number, or to a kernel function by its name. */
export interface KernelCall {
  /** The function that makes it. */
  caller: string;
  callee: number | string;
}

function callsIn(sections: Section[]): KernelCall[] {
  const table = sections.find(({ type }) => type === SECTION.symbols);
  const names = table && sections[table.link]?.bytes;
  if (!names) throw new UserError('it has no symbols; strip it with llvm-strip -g only');
  const symbols = rows(table.bytes, SYMBOL.size).map((symbol) => ({
    name: names.toString('utf8', symbol.readUInt32LE(0), names.indexOf(0, symbol.readUInt32LE(0))),
    isFunction: (symbol.readUInt8(4) & 15) === SYMBOL.function,
    section: symbol.readUInt16LE(6),
    start: symbol.readUInt32LE(8),
  }));
  return sections.flatMap(({ isCode, bytes }, index) => {
    if (!isCode) return [];
    const functions = symbols.filter(({ isFunction, section }) => isFunction && section === index);
    functions.sort((a, b) => a.start - b.start);
    const callerAt = (offset: number): string =>
      functions.findLast(({ start }) => start <= offset)?.name ?? 'a program';
    const calls: KernelCall[] = [];
    for (let at = 0; at + INSTRUCTION.size <= bytes.length; at += INSTRUCTION.size) {
      const kind = bytes.readUInt8(at + 1) >> 4;
      if (bytes[at] !== INSTRUCTION.call || kind === INSTRUCTION.local) continue;
      const number = bytes.readUInt32LE(at + 4);
      calls.push({
        caller: callerAt(at),
        callee: kind === INSTRUCTION.helper ? number : `the function of type ${number}`,
      });
    }
    // A call to a kernel function looks like a local one, whose symbol the object does not define.
    const relocations = sections.filter(({ type, info }) => type === SECTION.relocations && info === index);
    for (const relocation of relocations.flatMap((section) => rows(section.bytes, RELOCATION_SIZE))) {
      const [at, symbol] = [relocation.readUInt32LE(0), symbols[relocation.readUInt32LE(12)]];
      if (bytes[at] === INSTRUCTION.call && symbol?.section === 0)
        calls.push({ caller: callerAt(at), callee: symbol.name });
    }
    return calls;
  });
}

/** Every call into the kernel that an object's code has, reachable or not. Throws UserError for any other file. */
export function kernelCallsOf(image: Buffer): KernelCall[] {
  if (image.toString('latin1', 0, MAGIC.length) !== MAGIC)
    throw new UserError('it is not a compiled object; build it with clang -target bpf -O2 -g -c');
  try {
    if (image[4] !== WIDE || image[5] !== LITTLE_ENDIAN || image.readUInt16LE(18) !== MACHINE_BPF)
      throw new UserError('it is not compiled for BPF on this machine; build it with clang -target bpfel');
    return callsIn(sectionsOf(image));
  } catch (error) {
    throw error instanceof RangeError ? new UserError('it is cut short or damaged') : error;
  }
}
