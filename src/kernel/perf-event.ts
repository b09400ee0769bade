import { Unsupported } from '../common/errors.js';
import { errnoName, type Libc, lastErrno } from './libc.js';
import { syscallNumber } from './syscall-names.js';

/** Where tracefs may be mounted. */
export function tracefsFolders(given: string | undefined): string[] {
  return given ? [given] : ['/sys/kernel/tracing', '/sys/kernel/debug/tracing'];
}

/** A perf event to attach a program to, for the trace event with this ID in tracefs. May throw Unsupported. */
export function openTraceEvent(libc: Libc, id: number): number {
  const [typeTracepoint, anyProcess, noGroup, closeOnExec] = [2, -1, -1, 8];
  const attributes = Buffer.alloc(64);
  attributes.writeUInt32LE(typeTracepoint, 0);
  attributes.writeUInt32LE(attributes.length, 4);
  attributes.writeUInt32LE(id, 8);
  // A program attached to the event of one CPU runs on all.
  const fd = libc.syscall(syscallNumber('perf_event_open'), attributes, anyProcess, 0, noGroup, closeOnExec);
  if (fd >= 0) return fd;
  throw new Unsupported(
    `perf_event_open failed with ${errnoName(lastErrno())}`,
    'grant CAP_SYS_ADMIN or lower kernel.perf_event_paranoid',
  );
}
