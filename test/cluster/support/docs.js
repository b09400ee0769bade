// The parts of the docs that the tests run or check.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { projectFile } from '../../harness/paths.js';

export const read = (file) => fs.readFileSync(projectFile(file), 'utf8');

/** The text below a heading, up to the next one. */
export function section(file, heading) {
  const found = read(file)
    .split(/^#{2,} /m)
    .find((part) => part.startsWith(`${heading}\n`));
  return found ?? assert.fail(`${file} has no section "${heading}"`);
}

/** The first block of code in that language. */
export const codeBlock = (text, language) => new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(text)[1];
