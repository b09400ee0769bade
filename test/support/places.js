// Where a test runs. Under CI, one that every place skips fails.
export const GUEST = process.env.GUEST;
/** Emulation is slow, so guests usually share out the fallbacks and the long tests. In this mode each runs them all. */
export const EXHAUSTIVE = process.env.EXHAUSTIVE === 'true';

/** The one guest of `npm test`. */
export const QUICK_GUEST = '6.12';

/** The oldest kernel is the one that needs every capability. */
export const DAEMONSET_GUEST = '5.10';

export const DOCKER_GUEST = '6.1';

/** Options for a test that does not depend on the kernel and is slow under emulation. */
export const HOST_ONLY = { skip: GUEST ? 'independent of the kernel; runs on the host' : false };

/** Options for a test that needs what only this guest has. */
export const onlyOn = (guest) => ({ skip: GUEST !== guest && `runs on ${guest}` });

/** Options for a test that these guests run for the others. The host runs it too, if it is in the host's tier. */
export const usuallyOn = (...guests) => ({
  skip: GUEST && !EXHAUSTIVE && !guests.includes(GUEST) && `left to ${guests.join(', ') || 'the host'}`,
});

/** Two guests share a kernel, and one of them is enough. */
export const ONCE_PER_KERNEL = usuallyOn('5.10', '6.1-v1', '6.12', 'newest', 'rt');

/** The size of a workload that is slow under emulation. */
export const sizeFor = (full, reduced) => (GUEST && !EXHAUSTIVE ? reduced : full);
