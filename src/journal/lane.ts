const CHECKS = 10;

/** A job was not waited for, because one has been running for too long. */
export class Stalled extends Error {
  constructor() {
    super('the disk does not answer');
  }
}

/**
 * Runs jobs one at a time. Node has four threads for files, compression and name look-ups, and a stalled disk keeps each
 * one that touches it, so all the journal's readers together take one.
 */
export class Lane {
  /** When the last job ended. */
  progressMs = 0;
  private readonly waiting: { start(): void; refuse(error: Error): void }[] = [];
  private state: 'idle' | 'busy' | 'stalled' = 'idle';

  /** A job that takes longer than this fails with Stalled, as do all others until it has ended. */
  constructor(private readonly patienceMs?: number) {}

  get isBusy(): boolean {
    return this.state !== 'idle';
  }

  run<Result>(job: () => Promise<Result>): Promise<Result> {
    return new Promise((resolve, refuse) => {
      if (this.state === 'stalled') throw new Stalled();
      const giveUp = (): void => {
        this.state = 'stalled';
        for (const waiter of [{ refuse }, ...this.waiting.splice(0)]) waiter.refuse(new Stalled());
      };
      const start = (): void => {
        this.state = 'busy';
        let checks = 0;
        // Counted in steps, so that a pause of the whole process is no stall.
        const timer = this.patienceMs && setInterval(() => ++checks === CHECKS && giveUp(), this.patienceMs / CHECKS);
        void job()
          .then(resolve, refuse)
          .finally(() => {
            clearInterval(timer);
            this.progressMs = performance.now();
            this.state = 'idle';
            this.waiting.shift()?.start();
          });
      };
      if (this.state === 'idle') start();
      else this.waiting.push({ start, refuse });
    });
  }
}
