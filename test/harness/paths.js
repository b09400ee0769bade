import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const projectFile = (...parts) => path.join(ROOT, ...parts);
export const harnessFile = (name) => projectFile('test/harness', name);

export const WORKLOAD = projectFile('build/workload');
export const BPF_UNITS = projectFile('build/bpf-units');
/** A guest's copy of the project leaves these out, and reads them from the host's. */
export const DAEMONSET_INPUTS = path.join(process.env.HOST_PROJECT ?? ROOT, 'build/daemonset-inputs');
export const AGENT_IMAGE = path.join(DAEMONSET_INPUTS, 'image.tar');
export const RENDERED_CHART = path.join(DAEMONSET_INPUTS, 'chart.json');

/** The path of a download kept between runs. `make` must create it in one step, and only runs when it is missing. */
export function cached(name, make) {
  const target = path.join(os.homedir(), '.cache/cgwatch', name);
  if (!fs.existsSync(target)) {
    console.error(`cgwatch: fetching ${name}`);
    fs.mkdirSync(path.dirname(target), { recursive: true });
    make(target);
  }
  return target;
}
