import { constants } from 'node:os';
import koffi from 'koffi';
import { UserError } from '../../common/errors.js';
import { Btf } from '../btf.js';
import { explain, hasCapability, Lockdown, verdictOf } from '../diagnosis.js';
import { withMessages } from '../libbpf.js';
import { errnoName, lastErrno, type Pointer } from '../libc.js';
import { KERNEL_BTF } from '../loader.js';
import { Refusal } from '../object.js';
import { type Library, withTexts } from './library.js';
import { ForeignMap } from './map.js';
import { ForeignProgram } from './program.js';

/** Fields of struct bpf_object_open_opts. */
const OPEN = { name: 1, kernelBtf: 6 };
const { EPERM, EACCES } = constants.errno;

/** Says why in the verifier's words if it had any, with the line of source, else in libbpf's. */
function reasonFor(refusal: Refusal, messages: string[]): string {
  const general = explain(refusal, messages);
  if (general instanceof Lockdown) return general.reason;
  if (messages.some((message) => message.includes('BTF is required')))
    return 'it has no usable BTF; compile it with -g, and strip it with llvm-strip -g only';
  const verdict = verdictOf(messages);
  if (verdict) {
    const log = messages.findLast((message) => message.includes('PROG LOAD LOG')) ?? '';
    const program = /prog '([^']*)'/.exec(log)?.[1] ?? 'a program';
    const source = log.match(/^; .+/gm)?.at(-1)?.slice(2).trim();
    return `the verifier rejected ${program}: ${verdict}${source ? `, at \`${source}\`` : ''}`;
  }
  const detail = messages[0]?.replace(/^libbpf: (?:prog '[^']*': (?=failed to (?:attach|create)))?/, '').split('\n')[0];
  const reason = `${refusal.step} failed with ${errnoName(refusal.errno)}${detail ? ` (${detail})` : ''}`;
  return refusal.errno === EPERM || refusal.errno === EACCES ? `${reason}; ${general.advice}` : reason;
}

/** A user's object, from opening to closing. It shares nothing with any other. Whatever fails throws UserError. */
export class ForeignObject {
  /** Less those whose section starts with a question mark, which libbpf does not load. */
  readonly programs: ForeignProgram[] = [];
  readonly maps = new Map<string, ForeignMap>();
  private readonly handle: Pointer;
  private constants: Pointer | undefined;

  constructor(
    private readonly library: Library,
    name: string,
    image: Buffer,
  ) {
    const { libbpf, options } = library;
    // Naming the kernel's own BTF keeps libbpf from searching its modules', which takes CAP_SYS_ADMIN.
    const kernelBtf = options.btf ?? (hasCapability('CAP_SYS_ADMIN') ? undefined : KERNEL_BTF);
    this.handle = this.attempt(() =>
      withTexts({ [OPEN.name]: name, [OPEN.kernelBtf]: kernelBtf }, (settings) => {
        const handle = libbpf.bpf_object__open_mem(image, image.length, settings);
        if (!handle) throw new Refusal('opening it', lastErrno());
        return handle;
      }),
    );
    const { handle } = this;
    const { bpf_object__next_program: nextProgram, bpf_object__next_map: nextMap } = libbpf;
    for (let program = nextProgram(handle, null); program; program = nextProgram(handle, program))
      if (libbpf.bpf_program__autoload(program)) this.programs.push(new ForeignProgram(library, program));
    for (let map = nextMap(handle, null); map; map = nextMap(handle, map)) {
      const mapName = libbpf.bpf_map__name(map);
      if (!libbpf.bpf_map__is_internal(map)) this.maps.set(mapName, new ForeignMap(libbpf, handle, map));
      else if (mapName.endsWith('.rodata')) this.constants = map;
    }
  }

  /** Sets a `const volatile` variable of 64 bits. */
  setConstant(name: string, value: bigint): void {
    const { libbpf } = this.library;
    const types = this.constants && libbpf.bpf_object__btf(this.handle);
    const variable = types ? new Btf(libbpf, types).variables('.rodata').get(name) : undefined;
    const size = this.constants ? libbpf.bpf_map__value_size(this.constants) : 0;
    if (!this.constants || variable?.size !== 8 || variable.offset + 8 > size)
      throw new UserError(`it declares no const volatile u64 ${name}`);
    const address = libbpf.bpf_map__initial_value(this.constants, Buffer.alloc(8));
    new DataView(koffi.view(address, size)).setBigUint64(variable.offset, value, true);
  }

  load(): void {
    this.attempt(() => {
      const result = this.library.libbpf.bpf_object__load(this.handle);
      if (result < 0) throw new Refusal('loading it', -result);
    });
  }

  attach(program: ForeignProgram): void {
    this.attempt(() => program.attach());
  }

  close(): void {
    for (const program of this.programs) program.detach();
    this.library.libbpf.bpf_object__close(this.handle);
  }

  private attempt<T>(action: () => T): T {
    const messages: string[] = [];
    const verbose = this.library.options.verifierLog > 0;
    const receive = (message: string): void => {
      messages.push(message);
      if (verbose) process.stderr.write(message);
    };
    try {
      return withMessages(this.library, verbose, receive, action);
    } catch (error) {
      throw error instanceof Refusal ? new UserError(reasonFor(error, messages)) : error;
    }
  }
}
