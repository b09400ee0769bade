import { constants } from 'node:os';
import koffi from 'koffi';
import type { Libbpf } from './libbpf.js';
import { type BpfObject, Refusal } from './object.js';

// Parts of struct bpf_test_run_opts. The program's context follows it.
const TEST_RUN = { size: 80, context: 32, contextSize: 48, result: 56, flags: 68, cpu: 72, onCpu: 1 };
// Parts of struct bpf_prog_info.
const PROGRAM_INFO = { size: 80, name: 64 };

function run(libbpf: Libbpf, fd: number, argument: bigint, cpu?: number): boolean {
  const settings = Buffer.allocUnsafeSlow(TEST_RUN.size + 8).fill(0);
  settings.writeUInt32LE(TEST_RUN.size, 0);
  settings.writeBigUInt64LE(koffi.address(settings) + BigInt(TEST_RUN.size), TEST_RUN.context);
  settings.writeUInt32LE(8, TEST_RUN.contextSize);
  settings.writeUInt32LE(cpu === undefined ? 0 : TEST_RUN.onCpu, TEST_RUN.flags);
  settings.writeUInt32LE(cpu ?? 0, TEST_RUN.cpu);
  settings.writeBigUInt64LE(argument, TEST_RUN.size);
  const result = libbpf.bpf_prog_test_run_opts(fd, settings);
  if (result < 0 && result !== -constants.errno.ENXIO) throw new Refusal('running', -result);
  return result === 0 && settings.readUInt32LE(TEST_RUN.result) !== 0;
}

/**
 * Runs an object's raw tracepoint program, in this thread or else on `cpu`, and says whether it returned true. A CPU
 * that is offline runs nothing.
 */
export function runProgram(libbpf: Libbpf, object: BpfObject, argument: number, cpu?: number): boolean {
  const [program] = object.programs;
  if (!program) throw new Error('no program is loaded');
  return run(libbpf, libbpf.bpf_program__fd(program.handle), BigInt(argument), cpu);
}

/** Runs the one of these programs that has the name, of at most 15 characters, if any does. They may be pinned ones. */
export function runnerOf(libbpf: Libbpf, descriptors: readonly number[], name: string): (argument: Buffer) => void {
  const found = descriptors.find((fd) => {
    const info = Buffer.alloc(PROGRAM_INFO.size);
    libbpf.bpf_obj_get_info_by_fd(fd, info, Uint32Array.of(info.length));
    return info.toString('latin1', PROGRAM_INFO.name).startsWith(`${name}\0`);
  });
  return (argument) => found !== undefined && run(libbpf, found, argument.readBigUInt64LE());
}
