import koffi from 'koffi';
import { type Pointer, systemError } from '../libc.js';
import type { Library } from './library.js';

const PAGES_PER_CPU = 32;
/** Between two readings. With the size of the buffers it bounds what a busy program can cost the agent. */
const PAUSE_MS = 20;

const callbackType = (...parameters: string[]): ReturnType<typeof koffi.pointer> =>
  koffi.pointer(koffi.proto('void', ['void *', 'int', ...parameters]));
const [ON_SAMPLE, ON_LOSS] = [callbackType('void *', 'uint32_t'), callbackType('uint64_t')];

/** Reads what programs write to a perf event array. */
export class Samples {
  private readonly callbacks: ReturnType<typeof koffi.register>[];
  private readonly buffer: Pointer;
  private readonly poll: ReturnType<typeof koffi.node.poll>;
  private timer: NodeJS.Timeout | undefined;

  /** `receive` gets a raw string of at most `size` bytes. */
  constructor(
    private readonly libbpf: Library['libbpf'],
    fd: number,
    size: number,
    receive: (sample: string) => void,
    lose: (count: number) => void,
  ) {
    const onSample = (_context: unknown, _cpu: number, data: Pointer, length: number): void => {
      const bytes = koffi.decode(data, 'uint8_t', Math.min(size, length)) as Uint8Array;
      receive(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1'));
    };
    const onLoss = (_context: unknown, _cpu: number, count: number | bigint): void => lose(Number(count));
    this.callbacks = [koffi.register(onSample, ON_SAMPLE), koffi.register(onLoss, ON_LOSS)];
    const buffer = libbpf.perf_buffer__new(fd, PAGES_PER_CPU, this.callbacks[0], this.callbacks[1], null, null);
    if (!buffer) {
      const error = systemError('opening its perf buffers');
      this.unregister();
      throw error;
    }
    this.buffer = buffer;
    const wake = (): void => {
      this.poll.stop();
      this.read();
      this.timer = setTimeout(() => this.poll.start({ readable: true }, wake), PAUSE_MS);
    };
    this.poll = koffi.node.poll(libbpf.perf_buffer__epoll_fd(buffer), { readable: true }, wake);
  }

  read(): void {
    this.libbpf.perf_buffer__consume(this.buffer);
  }

  close(): void {
    clearTimeout(this.timer);
    this.poll.close();
    this.libbpf.perf_buffer__free(this.buffer);
    this.unregister();
  }

  private unregister(): void {
    for (const callback of this.callbacks) koffi.unregister(callback);
  }
}
