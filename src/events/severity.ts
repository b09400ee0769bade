import type { Event } from '../api/generated/cgwatch/v1/events_pb.js';
import { isDnsFailure } from '../common/dns.js';
import type { EventKind, PayloadOf } from './event.js';

export type Severity = 'info' | 'warn' | 'error';

const OWN_SEVERITIES: { [Kind in EventKind]?: (value: PayloadOf<Kind>) => Severity } = {
  gap: () => 'warn',
  coredump: () => 'error',
  oomKill: () => 'error',
  dnsQuery: ({ result }) => (isDnsFailure(result) ? 'warn' : 'info'),
};

/** Unless its kind has a rule of its own, an event is a warning if it has an `error`. */
export function severityOf({ case: kind, value }: Event['payload']): Severity {
  if (!kind) return 'info';
  const own = OWN_SEVERITIES[kind] as ((value: object) => Severity) | undefined;
  return own?.(value) ?? ('error' in value && value.error ? 'warn' : 'info');
}
