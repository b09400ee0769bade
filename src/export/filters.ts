import { create } from '@bufbuild/protobuf';
import { type Filter, FilterSchema } from '../api/generated/cgwatch/v1/agent_pb.js';
import { UsageError } from '../common/errors.js';
import { resolveFlags } from '../common/flags.js';
import { itemsOf } from '../common/typed.js';
import { FILTER_FLAGS, filtersFrom } from '../events/filter-flags.js';

const FIELDS = Object.keys(FILTER_FLAGS).filter((name) => name !== 'exclude');

/** An item with no field is another value of the one before, as in kind=exec,exit. */
function rulesOf(texts: string[]): [field: string, value: string][] {
  return texts.flatMap((list) => {
    let field = '';
    return itemsOf(list).map((item): [string, string] => {
      const [, name = field, value = item] = /^(?:--)?(\w+)\s*=\s*(.*)$/s.exec(item) ?? [];
      if (!FIELDS.includes(name))
        throw new UsageError(`${JSON.stringify(item)}: expected FIELD=VALUE, with a field from ${FIELDS.join(', ')}`);
      field = name;
      return [field, value];
    });
  });
}

function filtersOf(rules: [string, string][]): Filter[] {
  const given: Record<string, string[]> = {};
  for (const [field, value] of rules) given[field] = [...(given[field] ?? []), value];
  return filtersFrom(resolveFlags(FILTER_FLAGS, given, {})).include.map((filter) => create(FilterSchema, filter));
}

/** The filters of an exporter whose flags start with `prefix`. They mean what those of `cgwatch events` do. Throws UsageError. */
export function parseFilters(
  prefix: string,
  include: string[],
  exclude: string[],
): Record<'include' | 'exclude', Filter[]> {
  const side = (name: string, parse: () => Filter[]): Filter[] => {
    try {
      return parse();
    } catch (error) {
      throw error instanceof UsageError
        ? new UsageError(`${prefix}-${name} ${error.message.replace(/^--/, '')}`)
        : error;
    }
  };
  // Values of one field share a filter, as there can be only so many.
  const byField = (rules: [string, string][]): Filter[] =>
    FIELDS.flatMap((field) => {
      const own = rules.filter(([name]) => name === field);
      return field === 'label' ? own.flatMap((rule) => filtersOf([rule])) : filtersOf(own);
    });
  return {
    include: side('include', () => filtersOf(rulesOf(include))),
    exclude: side('exclude', () => byField(rulesOf(exclude))),
  };
}
