import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { projectFile, WORKLOAD } from './paths.js';

/** Builds the program that tests and benchmarks observe. It is static, so it also runs in an empty container image. */
export function buildWorkload() {
  const folder = projectFile('test/workload');
  const sources = fs.readdirSync(folder).map((file) => `${folder}/${file}`);
  const built = fs.statSync(WORKLOAD, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (sources.every((file) => fs.statSync(file).mtimeMs < built)) return;
  fs.mkdirSync(projectFile('build'), { recursive: true });
  const flags = ['-O2', '-Wall', '-Werror', '-D_GNU_SOURCE', '-static', '-s', '-pthread', '-o', WORKLOAD];
  execFileSync('gcc', [...flags, ...sources.filter((file) => file.endsWith('.c'))], { stdio: 'inherit' });
}
