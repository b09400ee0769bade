import { setTimeout } from 'node:timers/promises';
import { GUEST } from './places.js';

/** Only a hang should ever reach this; no test measures speed. */
const PATIENCE_MS = GUEST ? 180_000 : 30_000;

export const sleep = setTimeout;

/** Calls `check` until it returns something truthy, and returns that. A throw counts as not yet. */
export async function eventually(what, check, intervalMs = GUEST ? 150 : 20, patienceMs = PATIENCE_MS) {
  const deadline = performance.now() + patienceMs;
  for (let failure; ; await setTimeout(intervalMs)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      failure = error;
    }
    if (performance.now() > deadline)
      throw new Error(`gave up waiting for ${what}${failure ? `: ${failure.message}` : ''}`);
  }
}
