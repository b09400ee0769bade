// Lockdown forbids reading the kernel's memory, but not a process's. libbpf cannot tell the two apart: when its trial of
// bpf_probe_read_kernel fails, it takes the kernel for an old one and turns both helpers into bpf_probe_read, which is
// forbidden. So programs call a stand-in (see bpf/kernel/read.h), which becomes the helper once libbpf is done with them.
import koffi from 'koffi';
import { type Libbpf, options } from './libbpf.js';
import type { Pointer } from './libc.js';

const RAW_TRACEPOINT = 17;
/** The two words of an instruction that calls a helper. */
const CALL = 0x85;
const STAND_IN = 0x75736572;
const PROBE_READ_USER = 112;

/** Holds for the raw tracepoint programs of every object that is opened from now on. */
export function restoreUserReads(libbpf: Libbpf): void {
  const restore = (program: Pointer): number => {
    const size = 8 * libbpf.bpf_program__insn_cnt(program);
    const words = new Uint32Array(koffi.view(libbpf.bpf_program__insns(program), size));
    for (let at = 0; at < words.length; at += 2)
      if (words[at] === CALL && words[at + 1] === STAND_IN) words[at + 1] = PROBE_READ_USER;
    return 0;
  };
  const beforeLoad = koffi.register(restore, koffi.pointer(koffi.proto('int', ['void *', 'void *', 'long'])));
  const handlers = options({ cookie: ['long', 0], setup: ['void *', null], beforeLoad: ['void *', beforeLoad] });
  libbpf.libbpf_register_prog_handler('raw_tp/', RAW_TRACEPOINT, 0, handlers);
}
