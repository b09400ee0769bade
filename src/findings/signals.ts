/** Linux's, whichever system reads the events. */
const NAMES =
  `HUP INT QUIT ILL TRAP ABRT BUS FPE KILL USR1 SEGV USR2 PIPE ALRM TERM STKFLT CHLD CONT STOP TSTP TTIN TTOU
  URG XCPU XFSZ VTALRM PROF WINCH IO PWR SYS`.split(/\s+/);

export function signalName(signal: number): string {
  const name = NAMES[signal - 1];
  return name ? `SIG${name}` : `signal ${signal}`;
}

/** Whether a process gets it for a mistake of its own. */
export function isFault(signal: number): boolean {
  return /^SIG(ILL|TRAP|ABRT|BUS|FPE|SEGV|SYS)$/.test(signalName(signal));
}

/** A shell, a JVM or an init reports a death by a signal as an exit with this much more. */
export const SIGNALLED = 128;
