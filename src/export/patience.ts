import { setTimeout as sleep } from 'node:timers/promises';

const STEPS = 20;

/** Resolves to undefined if `work` takes longer. The time is counted in steps, so that a pause of the process uses up little. */
export async function within<Result>(ms: number, work: Promise<Result> | undefined): Promise<Result | undefined> {
  const outcome = Promise.resolve(work).then((result) => ({ result }));
  for (let step = 0; step < STEPS; step++) {
    const ended = await Promise.race([outcome, sleep(ms / STEPS, undefined, { ref: false })]);
    if (ended) return ended.result;
  }
  return undefined;
}
