// Where a test runs. Under CI, one that every place skips fails.
export const GUEST = process.env.GUEST;
/** Options for a test that does not depend on the kernel and is slow under emulation. */
export const HOST_ONLY = { skip: GUEST ? 'independent of the kernel; runs on the host' : false };

/** Options for a fallback's suite. Two guests share a kernel, and one of them is enough. */
export const ONCE_PER_KERNEL = { skip: GUEST === '6.1' && 'runs on 6.1-v1' };

/** Options for a test that differs little between kernels, and that the host and these guests run for all. */
export const hereAndOn = (...guests) => (GUEST ? onlyOn(...guests) : {});

/** Options for a slow test that these guests run for all. */
export const onlyOn = (...guests) => ({ skip: guests.includes(GUEST) ? false : `runs on ${guests.join(' and ')}` });

/** The size of a workload that is slow under emulation: in full on the host and the newest kernel, else reduced. */
export const sizeFor = (full, reduced) => (!GUEST || GUEST === '6.12' ? full : reduced);
