import { execFileSync } from 'node:child_process';
import { BPF_UNITS, ROOT } from './paths.js';

/** Builds the programs of test/bpf, with the headers of bpf/. */
export function buildBpfUnits() {
  execFileSync('scripts/build-bpf.sh', ['test/bpf', BPF_UNITS, 'bpf'], { cwd: ROOT, stdio: 'inherit' });
}
