import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const BPF_OBJECT_FOLDER = fileURLToPath(new URL('../bpf', import.meta.url));

export function packageVersion(): string {
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
    version: string;
  };
  return manifest.version;
}
