import { existsSync, rmdirSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { Bpffs } from '../kernel/bpffs.js';
import { Kretprobes } from '../kernel/kretprobes.js';
import { loadLibbpf } from '../kernel/libbpf.js';
import { loadLibc } from '../kernel/libc.js';
import { FolderInUse, PinFolder, requireBpffs } from './folder.js';

const RETRY_MS = 200;

export interface CleanupOptions {
  pinDir: string;
  /** How long an agent may go on using the folder. */
  wait: number;
  libbpf: string;
  tracefs: string | undefined;
}

async function claim(bpffs: Bpffs, { pinDir, wait }: CleanupOptions): Promise<PinFolder> {
  for (const deadline = performance.now() + wait; ; await setTimeout(RETRY_MS)) {
    try {
      return new PinFolder(bpffs, pinDir);
    } catch (error) {
      if (!(error instanceof FolderInUse) || performance.now() >= deadline) throw error;
    }
  }
}

/** Removes the agent's pins. Says how many they were, and names any others. Throws UserError. */
export async function removePins(options: CleanupOptions): Promise<{ removed: number; others: string[] }> {
  requireBpffs(options.pinDir);
  if (!existsSync(options.pinDir)) return { removed: 0, others: [] };
  const libc = loadLibc();
  const folder = await claim(new Bpffs(libc, loadLibbpf(options.libbpf), options.libbpf), options);
  const others = folder.clear();
  // The kernel lets go of a link a moment after its last pin.
  await setTimeout(RETRY_MS);
  new Kretprobes(libc, options.tracefs, 0).removeLeftovers();
  try {
    rmdirSync(folder.path);
  } catch {
    // It is a mount point, or holds the others.
  }
  return { removed: folder.removed, others };
}
