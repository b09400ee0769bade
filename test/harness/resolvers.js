import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { projectFile } from './paths.js';
import { cachedByScript } from './tools.js';

/** A program for each of three resolvers. It takes a name, and prints its addresses. */
export function resolvers() {
  const [C, GO] = ['c', 'go'].map((language) => projectFile(`test/resolvers/resolve.${language}`));
  const version = createHash('sha256').update(fs.readFileSync(C)).update(fs.readFileSync(GO)).digest('hex').slice(0, 8);
  const folder = cachedByScript(
    `resolvers-${version}`,
    `mkdir result && gcc -o result/glibc "$C" && musl-gcc -static -o result/musl "$C"
     CGO_ENABLED=0 go build -o result/go "$GO"`,
    { C, GO },
  );
  return { glibc: `${folder}/glibc`, musl: `${folder}/musl`, Go: `${folder}/go` };
}
