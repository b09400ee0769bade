import { closeSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { exitWithoutThreads } from '../journal/system.js';

/** Ports, programs and locks. Other files stay open, since closing one on a hung file system hangs too. */
function closeWhatASuccessorNeeds(): void {
  for (const fd of readdirSync('/proc/self/fd')) {
    try {
      const isNeeded =
        /^(?:socket:|anon_inode:(?:bpf|\[perf))/.test(readlinkSync(`/proc/self/fd/${fd}`)) ||
        /^lock:/m.test(readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'));
      if (isNeeded) closeSync(Number(fd));
    } catch {
      // It was the listing's own.
    }
  }
}

/** Not even SIGKILL ends a thread that waits for a FUSE server, and that thread keeps all our descriptors open. */
export function exitDespiteReaders(): void {
  process.prependOnceListener('exit', closeWhatASuccessorNeeds);
  exitWithoutThreads();
}
