import { createHash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { orUnsupported } from '../common/errors.js';
import { packageVersion } from '../common/package.js';
import type { Loader } from '../kernel/loader.js';
import { hooksOf } from '../probing/attach.js';
import type { Probe, ProbeContext } from '../probing/probe.js';

export interface Choice {
  probes: readonly Probe[];
  probeVariant: readonly (readonly [string, string])[];
}

/** A digest of all that decides which programs get loaded, and how. */
export function fingerprintOf(loader: Loader, context: ProbeContext, { probes, probeVariant }: Choice): string {
  const { bpfObjects, btf, kretprobeMaxactive } = loader.options;
  const plans = probes.map((probe) => [
    probe.name,
    orUnsupported(() => probe.settings?.(context)),
    probe.parts.map(({ variants }) => variants.map((variant) => orUnsupported(() => hooksOf(variant, context.kernel)))),
  ]);
  const settings = [packageVersion(), btf, kretprobeMaxactive, loader.common, loader.copies, context.scope];
  const hash = createHash('sha256').update(JSON.stringify([settings, probeVariant, plans]));
  for (const name of ['syscall_gate', ...probes.map((probe) => probe.name)]) {
    const files = ['.', 'direct'].map((build) => join(bpfObjects, build, `${name}.bpf.o`));
    for (const file of files.filter(existsSync)) hash.update(readFileSync(file));
  }
  return hash.digest('hex');
}
