import { setTimeout } from 'node:timers/promises';

export const GUEST = process.env.GUEST;
/** Only a hang should ever reach this; no test measures speed. */
const PATIENCE_MS = GUEST ? 90_000 : 30_000;

export const sleep = setTimeout;

/** Calls `check` until it returns something truthy, and returns that. A throw counts as not yet. */
export async function eventually(what, check, intervalMs = GUEST ? 150 : 20) {
  const deadline = performance.now() + PATIENCE_MS;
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

/** Options for a test that does not depend on the kernel and is slow under emulation. */
export const HOST_ONLY = { skip: GUEST ? 'independent of the kernel; runs on the host' : false };

/** Options for a fallback's suite. Two guests share a kernel, and one of them is enough. */
export const ONCE_PER_KERNEL = { skip: GUEST === '6.1' && 'runs on 6.1-v1' };

/** Options for a test that differs little between kernels, and that the host and these guests run for all. */
export const hereAndOn = (...guests) => (GUEST ? onlyOn(...guests) : {});

/** Options for a slow test that these guests run for all. */
export const onlyOn = (...guests) => ({ skip: guests.includes(GUEST) ? false : `runs on ${guests.join(' and ')}` });
