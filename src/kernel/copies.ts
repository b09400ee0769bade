/** Programs are attached in copies where the kernel may skip one. bpf/shared/hooks.h has the other half. */

export const MOST_COPIES = 8;
/** A call whose first copy was skipped can be preempted on its way to the next. It is not lost until this has passed. */
const PATIENCE_MS = 1500;

/** How many copies to attach. */
export interface CopyPolicy {
  tracepoints: number;
  /** For fentry and fexit. */
  functions: number;
  /** Whether a hook that interrupts can reach gets one for each context. */
  interrupts: boolean;
}

export const NO_COPIES: CopyPolicy = { tracepoints: 1, functions: 1, interrupts: false };

export const hooksFunction = (type: string): boolean => type === 'fentry' || type === 'fexit';

export const firstCopyOf = (program: string): string => `${program}_copy0`;

/** The programs to attach in place of one that has copies, in the order in which to attach them. */
export function copiesOf(program: string, type: string, contexts: number, policy: CopyPolicy): string[] {
  const count = hooksFunction(type) ? policy.functions : Math.max(policy.tracepoints, policy.interrupts ? contexts : 1);
  if (count === 1) return [program];
  const later = Array.from({ length: count - 1 }, (_, index) => `${program}_copy${MOST_COPIES - count + 1 + index}`);
  const byRank = [firstCopyOf(program), ...later];
  // A tracepoint calls its oldest program first, and a function its newest.
  return hooksFunction(type) ? byRank.reverse() : byRank;
}

/** The sizes of the maps that hold something for each run, or signal, that is under way. */
export function scratchSizes(
  cpus: number,
  { tracepoints }: CopyPolicy,
): Record<'drafts' | 'turns' | 'last_senders', number> {
  // Each CPU sets aside up to 128 entries of an LRU map.
  return { drafts: cpus + 2 * tracepoints, turns: 128 * cpus + 1024, last_senders: 128 * cpus + 4096 };
}

/** The calls that no copy has handled, from readings that also have those still on their way to one. */
export class SkipCount {
  total = 0;
  private doubt: { since: number; least: number } | undefined;

  /** Whether more readings may raise the total, even if nothing else is skipped. */
  get isInDoubt(): boolean {
    return this.doubt !== undefined;
  }

  /** With `isFinal`, the reading is believed at once. */
  update(unhandled: number, nowMs: number, isFinal: boolean): void {
    const { since = nowMs, least = unhandled } = this.doubt ?? {};
    const lasting = isFinal ? unhandled : Math.min(least, unhandled);
    const isDue = isFinal || nowMs - since >= PATIENCE_MS;
    if (isDue) this.total = Math.max(this.total, lasting);
    if (unhandled <= this.total) this.doubt = undefined;
    else this.doubt = isDue ? { since: nowMs, least: unhandled } : { since, least: lasting };
  }
}
