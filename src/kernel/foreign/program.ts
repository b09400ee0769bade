import { closeSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { UserError } from '../../common/errors.js';
import { lastErrno, type Pointer } from '../libc.js';
import { Refusal } from '../object.js';
import { syscallNumber } from '../syscall-names.js';
import { type Library, withTexts } from './library.js';

const PERF_EVENT = { type: 7, section: 'perf_event/', attributesSize: 64, byFrequency: 1 << 10 };
/** A program with this section is meant to run once, when the others are attached. */
const START_MARK = 'uprobe//proc/self/exe:post_attach_mark';
// Parts of struct bpf_prog_info.
const INFO = { size: 216, id: 4, tag: 8, runTime: 192, runs: 200, recursionMisses: 208 };

export interface ProgramFigures {
  id: number;
  tag: string;
  /** These two grow only while the kernel keeps statistics. */
  seconds: number;
  runs: number;
  /** Calls that the kernel skipped, because the program was already running on that CPU. */
  skips: number;
}

/** The perf_event_attr for a section such as perf_event/type=1,config=0,frequency=99. */
function perfAttributes(section: string): Buffer {
  const attributes = Buffer.alloc(PERF_EVENT.attributesSize);
  attributes.writeUInt32LE(attributes.length, 4);
  for (const item of section.slice(PERF_EVENT.section.length).split(',')) {
    const [, key, digits = ''] = /^(type|config|frequency)=(\d{1,19})$/.exec(item) ?? [];
    if (!key) throw new UserError(`expected type=, config= and frequency= with whole numbers, not "${item}"`);
    if (key === 'type') attributes.writeUInt32LE(Number(digits) >>> 0, 0);
    else attributes.writeBigUInt64LE(BigInt(digits), key === 'config' ? 8 : 16);
    if (key === 'frequency') attributes.writeUInt32LE(PERF_EVENT.byFrequency, 40);
  }
  return attributes;
}

/** A program of a user's object. */
export class ForeignProgram {
  readonly name: string;
  readonly section: string;
  /** A value of enum bpf_prog_type; 0 when libbpf does not know the section. */
  readonly type: number;
  private readonly links: Pointer[] = [];

  constructor(
    private readonly library: Library,
    private readonly handle: Pointer,
  ) {
    const { libbpf, options } = library;
    this.name = libbpf.bpf_program__name(handle);
    this.section = libbpf.bpf_program__section_name(handle);
    if (this.section.startsWith(PERF_EVENT.section)) libbpf.bpf_program__set_type(handle, PERF_EVENT.type);
    this.type = libbpf.bpf_program__type(handle);
    libbpf.bpf_program__set_log_level(handle, options.verifierLog);
  }

  get runsAtStart(): boolean {
    return this.section === START_MARK;
  }

  /** Attaches it where its section says. Throws Refusal or UserError, and then it is attached nowhere. */
  attach(): void {
    const { libbpf } = this.library;
    const tracepoint = /^raw_(?:tp|tracepoint)\/(.+)/.exec(this.section)?.[1];
    try {
      if (this.runsAtStart) this.runOnce();
      else if (this.section.startsWith(PERF_EVENT.section)) this.attachToCounters();
      // Under lockdown libbpf has a handler of ours for these, which attaches nothing.
      else if (tracepoint) this.keep(libbpf.bpf_program__attach_raw_tracepoint(this.handle, tracepoint));
      else this.keep(libbpf.bpf_program__attach(this.handle));
    } catch (error) {
      this.detach();
      throw error;
    }
  }

  detach(): void {
    for (const link of this.links.splice(0)) this.library.libbpf.bpf_link__destroy(link);
  }

  figures(): ProgramFigures {
    const { libbpf } = this.library;
    const info = Buffer.alloc(INFO.size);
    libbpf.bpf_obj_get_info_by_fd(libbpf.bpf_program__fd(this.handle), info, Uint32Array.of(info.length));
    const word = (offset: number): number => Number(info.readBigUInt64LE(offset));
    return {
      id: info.readUInt32LE(INFO.id),
      tag: info.toString('hex', INFO.tag, INFO.tag + 8),
      seconds: word(INFO.runTime) / 1e9,
      runs: word(INFO.runs),
      skips: word(INFO.recursionMisses),
    };
  }

  private keep(link: Pointer | null): void {
    if (!link) throw new Refusal('attaching', lastErrno());
    this.links.push(link);
  }

  private attachToCounters(): void {
    const { libbpf, libc } = this.library;
    const attributes = perfAttributes(this.section);
    const [anyProcess, noGroup, closeOnExec] = [-1, -1, 8];
    for (let cpu = 0; cpu < libbpf.libbpf_num_possible_cpus(); cpu++) {
      const fd = libc.syscall(syscallNumber('perf_event_open'), attributes, anyProcess, cpu, noGroup, closeOnExec);
      const isOffline = fd < 0 && lastErrno() === constants.errno.ENODEV;
      if (isOffline) continue;
      if (fd < 0) throw new Refusal('opening the perf event', lastErrno());
      try {
        this.keep(libbpf.bpf_program__attach_perf_event(this.handle, fd));
      } catch (error) {
        closeSync(fd);
        throw error;
      }
    }
    if (this.links.length === 0) throw new Refusal('opening the perf event', constants.errno.ENODEV);
  }

  /** The function that the section names is ebpf_exporter's. One of the C library's, in this process, stands in. */
  private runOnce(): void {
    const { libbpf, libc } = this.library;
    const maps = readFileSync('/proc/self/maps', 'utf8');
    const path = /\/\S*\/(?:libc[.-]|ld-musl)\S*/.exec(maps)?.[0] ?? process.execPath;
    const [thisProcess, functionName] = [0, 4];
    withTexts({ [functionName]: 'getpagesize' }, (options) =>
      this.keep(libbpf.bpf_program__attach_uprobe_opts(this.handle, thisProcess, path, 0, options)),
    );
    libc.getpagesize();
    this.detach();
  }
}
