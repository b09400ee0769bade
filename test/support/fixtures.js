import fs from 'node:fs';
import path from 'node:path';

/** Writes files from a map of relative paths to contents. */
export function writeTree(root, files) {
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(root, name)), { recursive: true });
    fs.writeFileSync(path.join(root, name), content);
  }
  return root;
}

export const UID = '5d1e7a42-9c3b-4f60-8a17-2b6e0c9d4f31';
export const POD_SLICE = `kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod${UID.replaceAll('-', '_')}.slice`;

/** A container ID that is the same for the same number. */
export const containerId = (number) => number.toString(16).padStart(8, 'c').repeat(8);

/** The slice of another pod. */
export const podSlice = (number) => POD_SLICE.replace('5d1e7a42', number.toString(16).padStart(8, '0'));
