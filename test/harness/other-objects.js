import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { projectFile } from './paths.js';

const TARGET = projectFile('build/other-objects');
const CHANGES = [
  ['shared/header.h', 'struct record_header {\n', '$&    u64 from_another_release[3];\n'],
  ['shared/header.h', 'struct process_ref {\n', '$&    u64 from_another_release;\n'],
  ['shared/kinds.h', 'enum record_kind {\n', '$&    RECORD_FROM_ANOTHER_RELEASE,\n'],
  ['shared/kinds.h', 'enum drop {\n', '$&    FROM_ANOTHER_RELEASE,\n'],
];

/** Builds the BPF objects as another release might, for the tests of upgrades. */
export function buildOtherObjects() {
  const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = fs.readdirSync(projectFile('bpf'), { recursive: true });
  const stamp = path.join(TARGET, 'built');
  if (sources.every((file) => modified(projectFile('bpf', file)) < modified(stamp))) return;
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'cgwatch-objects-'));
  try {
    fs.cpSync(projectFile('bpf'), work, { recursive: true });
    for (const [file, before, after] of CHANGES) {
      const text = fs.readFileSync(path.join(work, file), 'utf8');
      if (!text.includes(before)) throw new Error(`bpf/${file} has no ${before}`);
      fs.writeFileSync(path.join(work, file), text.replace(before, after));
    }
    execFileSync(projectFile('scripts/build-bpf.sh'), [work, TARGET], { stdio: 'inherit' });
    fs.writeFileSync(stamp, '');
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}
