import fs from 'node:fs';
import { WORKLOAD } from '../harness/paths.js';
import { temporaryFolder } from './processes.js';

/** A copy of the workload below folders of these names, with a last name that makes the path this long. */
export function programAt(folders, length) {
  const folder = [temporaryFolder(), ...folders].join('/');
  fs.mkdirSync(folder, { recursive: true });
  const path = `${folder}/${'p'.repeat(length ? length - folder.length - 1 : 1)}`;
  fs.copyFileSync(WORKLOAD, path);
  return path;
}

const names = (count, size) => Array.from({ length: count }, (_, index) => String(index % 10).repeat(size));

/** The last is the longest path that the kernel takes. */
export const deepPrograms = () => [
  programAt(names(48, 1)),
  programAt(names(5, 200), 1231),
  programAt(names(600, 1)),
  programAt(names(16, 250), 4095),
];
