import { UsageError } from '../common/errors.js';
import { type Flag, oneOf, quoting } from '../common/flags.js';
import { itemsOf } from '../common/typed.js';
import { PROBES } from '../probes/all.js';
import type { Probe } from '../probing/probe.js';

export const PROBE_NAMES = PROBES.map(({ name }) => name);

/** Plain names replace the default; +name and -name change it. */
function parseProbes(list: string): Probe[] {
  const items = itemsOf(list);
  const replaces = items.some((item) => !/^[+-]/.test(item));
  const chosen = new Set(replaces ? [] : PROBES.filter((probe) => !probe.offByDefault).map(({ name }) => name));
  for (const item of items.filter((name) => name !== 'none')) {
    const name = item.replace(/^[+-]/, '');
    if (!PROBE_NAMES.includes(name))
      throw new UsageError(`there is no probe "${name}"; choose from ${PROBE_NAMES.join(', ')}, or none`);
    if (item.startsWith('-')) chosen.delete(name);
    else chosen.add(name);
  }
  return PROBES.filter(({ name }) => chosen.has(name));
}

/** Its occurrences add up to one list, which starts anew at a lone "none". */
export function probesFlag(fallback: string, help: string): Flag<Probe[]> {
  const resolve = (texts: readonly string[]): Probe[] => {
    const lists = (texts.length > 0 ? texts : [fallback]).map((list) => quoting(itemsOf)(list).join());
    return quoting(parseProbes)(lists.slice(Math.max(0, lists.lastIndexOf('none'))).join());
  };
  return { argument: 'LIST', fallback, help, resolve };
}

export function parseVariant(choice: string): [target: string, variant: string] {
  const [, probeName, partName, variant = ''] = /^(\w+)(?:\.(\w+))?=(\w+)$/.exec(choice) ?? [];
  const probe = PROBES.find(({ name }) => name === probeName);
  if (!probe)
    throw new UsageError(`expected PROBE=VARIANT or PROBE.PART=VARIANT, with a probe from ${PROBE_NAMES.join(', ')}`);
  if (partName) oneOf(probe.parts.map(({ name }) => name))(partName);
  const parts = probe.parts.filter(({ name }) => !partName || name === partName);
  oneOf([...new Set(parts.flatMap((part) => part.variants.map(({ name }) => name)))])(variant);
  return [choice.slice(0, choice.indexOf('=')), variant];
}
