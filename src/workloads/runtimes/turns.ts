const AT_ONCE = 4;
/** A task that has taken this long stops counting as one of those, so that stuck ones hold up no others. */
const STUCK_MS = 250;
const MOST_OPEN = 32;

/** Runs tasks a few at a time. */
export class Turns {
  private readonly waiting: (() => void)[] = [];
  private readonly brisk = new Set<NodeJS.Timeout>();
  private open = 0;

  async run<Result>(task: () => Promise<Result>, first: boolean): Promise<Result> {
    const turn = await new Promise<NodeJS.Timeout>((resolve) => {
      this.waiting[first ? 'unshift' : 'push'](() => resolve(this.begin()));
      this.advance();
    });
    try {
      return await task();
    } finally {
      this.open--;
      this.giveWay(turn);
    }
  }

  private begin(): NodeJS.Timeout {
    const turn: NodeJS.Timeout = setTimeout(() => this.giveWay(turn), STUCK_MS).unref();
    this.brisk.add(turn);
    this.open++;
    return turn;
  }

  private giveWay(turn: NodeJS.Timeout): void {
    clearTimeout(turn);
    this.brisk.delete(turn);
    this.advance();
  }

  private advance(): void {
    while (this.waiting.length > 0 && this.brisk.size < AT_ONCE && this.open < MOST_OPEN) this.waiting.shift()?.();
  }
}
