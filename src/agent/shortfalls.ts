import { Unsupported, UserError } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { RunConfig } from './config.js';
import type { Observer } from './observer.js';
import { probeFailures } from './status.js';

/** Says what the agent cannot see, and with --strict refuses to go on. */
export function reportShortfalls(observer: Observer, config: RunConfig, log: Log): void {
  const failures = probeFailures(observer);
  const [first] = failures;
  if (first && observer.bpf instanceof Unsupported) {
    if (config.strict) throw observer.bpf;
    log.error('BPF is unavailable: serving resource metrics only, and NO events', { reason: observer.bpf.message });
  } else if (first) {
    if (config.strict) throw new UserError(`probe ${first.probe} (${first.part}) did not attach: ${first.reason}`);
    for (const failure of failures) log.error('a probe did not attach; see cgwatch doctor', failure);
  }
  for (const { probe, parts } of observer.probeStates) {
    for (const { part, variant, rejected } of parts) {
      if (!variant?.caveat || rejected.length === 0) continue;
      log.warn('a probe uses a lesser variant', {
        probe: probe.name,
        part: part.name,
        variant: variant.name,
        caveat: variant.caveat,
      });
    }
  }
  for (const [object, reason] of observer.bpf instanceof Unsupported ? [] : observer.bpf.rejections) {
    log.warn('the kernel rejected a BPF object; its fallback is used, if it has one', { object, reason });
  }
  if (observer.proc.shortfall) log.warn(observer.proc.shortfall, { procRoot: config.procRoot });
  const { root } = observer.table;
  observer.table.on('removed', (cgroup) => {
    if (cgroup === root)
      log.error('the scope was removed; restart the agent once it exists again', { scope: config.scope });
  });
}
