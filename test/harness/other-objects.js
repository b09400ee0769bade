import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { projectFile } from './paths.js';

const TARGET = projectFile('build/other-objects');
const CHANGES = [
  ['struct record_header {\n', '$&    u64 from_another_release[3];\n'],
  ['struct process_ref {\n', '$&    u64 from_another_release;\n'],
  ['enum record_kind {\n', '$&    RECORD_FROM_ANOTHER_RELEASE,\n'],
  ['enum drop {\n', '$&    FROM_ANOTHER_RELEASE,\n'],
];

/** Builds the BPF objects as another release might, for the tests of upgrades. */
export function buildOtherObjects() {
  const modified = (file) => fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const sources = fs.readdirSync(projectFile('bpf'));
  const stamp = path.join(TARGET, 'built');
  if (sources.every((file) => modified(projectFile('bpf', file)) < modified(stamp))) return;
  const work = fs.mkdtempSync(path.join(os.tmpdir(), 'cgwatch-objects-'));
  try {
    fs.cpSync(projectFile('bpf'), work, { recursive: true });
    const records = CHANGES.reduce(
      (text, [before, after]) => {
        if (!text.includes(before)) throw new Error(`bpf/records.h has no ${before}`);
        return text.replace(before, after);
      },
      fs.readFileSync(path.join(work, 'records.h'), 'utf8'),
    );
    fs.writeFileSync(path.join(work, 'records.h'), records);
    execFileSync(projectFile('scripts/build-bpf.sh'), [work, TARGET], { stdio: 'inherit' });
    fs.writeFileSync(stamp, '');
  } finally {
    fs.rmSync(work, { recursive: true, force: true });
  }
}
