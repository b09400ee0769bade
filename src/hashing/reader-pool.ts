import { Reader } from './reader.js';

const MOST_READERS = 8;
const MOST_PER_DEVICE = 3;
const MOST_QUEUED_PER_DEVICE = 512;
const MOST_QUEUED = 4096;
/** A thread costs megabytes, so a burst of small files makes do with one. */
const PATIENCE_MS = 25;
const IDLE_MS = 30_000;
const SMALL = 4 * 2 ** 20;

export interface Task {
  device: number;
  size: number;
  /** False once it is not worth starting. */
  isWanted(): boolean;
  /** Must not reject. */
  run(reader: Reader): Promise<void>;
}

/** Sizes in one class are within a factor of four, or small. */
const classOf = ({ size }: Task): number => Math.ceil(Math.log2(Math.max(1, size / SMALL)) / 2);

/**
 * Shares threads out so that a file waits only for files of about its size on its own file system, and one file system
 * that hangs keeps only a few of them.
 */
export class ReaderPool {
  private readonly queues = new Map<number, Task[]>();
  private readonly running = new Set<Task>();
  private readonly idle = [new Reader()];
  private lastStartMs = 0;
  private retry: NodeJS.Timeout | undefined;
  private readonly trim = setTimeout(() => this.endSpare(), IDLE_MS).unref();

  get busy(): number {
    return this.running.size;
  }

  /** Returns false if too many are waiting. */
  add(task: Task): boolean {
    const queue = this.queues.get(task.device) ?? [];
    const queued = [...this.queues.values()].reduce((total, { length }) => total + length, 0);
    const isFull = queue.length >= MOST_QUEUED_PER_DEVICE || queued >= MOST_QUEUED;
    if (!isFull) this.queues.set(task.device, [...queue, task]);
    this.schedule();
    return !isFull;
  }

  private schedule(): void {
    for (const [device, all] of [...this.queues]) {
      const queue = all.filter((task) => task.isWanted());
      const rivals = [...this.running].filter((task) => task.device === device).map(classOf);
      const next = rivals.length < MOST_PER_DEVICE ? queue.find((task) => !rivals.includes(classOf(task))) : undefined;
      const reader = next && this.takeReader();
      const rest = reader ? queue.filter((task) => task !== next) : queue;
      // A device that has had its turn goes to the back.
      if (reader || rest.length === 0) this.queues.delete(device);
      if (rest.length > 0) this.queues.set(device, rest);
      if (reader) void this.run(next, reader);
    }
    if (this.queues.size === 0) return;
    this.retry ??= setTimeout(() => {
      this.retry = undefined;
      this.schedule();
    }, PATIENCE_MS).unref();
  }

  private takeReader(): Reader | undefined {
    const isStuck = this.running.size === 0 || performance.now() - this.lastStartMs >= PATIENCE_MS;
    try {
      return this.idle.pop() ?? (isStuck && this.running.size < MOST_READERS ? new Reader() : undefined);
    } catch {
      // There is no room for a thread just now.
      return undefined;
    }
  }

  private async run(task: Task, reader: Reader): Promise<void> {
    this.lastStartMs = performance.now();
    this.running.add(task);
    await task.run(reader);
    await reader.close();
    this.running.delete(task);
    if (reader.isAlive) this.idle.push(reader);
    if (this.idle.length > 1) this.trim.refresh();
    this.schedule();
  }

  private endSpare(): void {
    for (const reader of this.idle.splice(1)) reader.end();
  }
}
