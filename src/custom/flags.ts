import { UsageError } from '../common/errors.js';
import { type FlagValues, flag, integer, listFlag, optionalFlag, text } from '../common/flags.js';

export const CUSTOM_GROUP = 'custom';

/** A probe's name, also from the name of either of its files. */
function parseName(value: string): string {
  if (/[/;\s]/.test(value))
    throw new UsageError('expected the names of probes in --custom-dir, with commas between them');
  return text(value.replace(/\.(ya?ml|bpf\.o)$/i, ''));
}

export const CUSTOM_FLAGS = {
  customDir: optionalFlag('DIR', text, "Load your own probes from NAME.yaml and NAME.bpf.o, in ebpf_exporter's format"),
  customNames: listFlag('LIST', parseName, 'Load only these, and not all in that folder'),
  customMaxSeries: flag('N', '20000', integer(1, 1_000_000), 'The most series of each of their metrics'),
};

export type CustomConfig = FlagValues<typeof CUSTOM_FLAGS>;

export function checkCustomConfig({ customDir, customNames }: CustomConfig): void {
  if (customDir === undefined && customNames.length > 0) throw new UsageError('--custom-names needs --custom-dir');
}
