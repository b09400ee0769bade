import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { projectFile } from './paths.js';

export const customObject = (name) => projectFile('build/custom', `${name}.bpf.o`);

/** Builds the objects that the tests load as a user's own, with the flags of docs/custom.md. */
export function buildCustomProbes() {
  const source = (name) => projectFile('test/custom', `${name}.bpf.c`);
  const faults = fs.readFileSync(source('faulty'), 'utf8').match(/(?<=FAULT_)[a-z]+/g);
  const objects = [
    ['tasks', projectFile('examples/custom/tasks.bpf.c')],
    ['untyped', projectFile('examples/custom/tasks.bpf.c'), '-g0'],
    ...['calls', 'hooks'].map((name) => [name, source(name)]),
    ...faults.map((fault) => [fault, source('faulty'), `-DFAULT_${fault}`]),
  ];
  const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  fs.mkdirSync(projectFile('build/custom'), { recursive: true });
  for (const [name, file, ...defines] of objects) {
    if (modified(customObject(name)) > Math.max(modified(file), modified(projectFile('test/custom/maps.h')))) continue;
    const flags = ['-target', 'bpf', '-O2', '-g', `-I/usr/include/${os.machine()}-linux-gnu`, ...defines];
    execFileSync('clang', [...flags, '-c', file, '-o', customObject(name)], { stdio: 'inherit' });
  }
}
