import { OomConstraint } from '../api/generated/cgwatch/v1/events_pb.js';
import { optionalBigInt } from '../common/optional.js';
import { counter } from '../metrics/family.js';
import { defineProbe } from '../probing/probe.js';

const KILL_HOOKS = ['on_kill', 'on_victim'];

export const oomProbe = defineProbe({
  name: 'oom',
  needs: ['pageSize', 'tracker'],
  keeps: { state: ['last_kills', 'oom_call'] },
  parts: [
    {
      name: 'kill',
      events: [
        {
          record: 'RECORD_OOM_KILL',
          kind: 'oomKill',
          counter: counter('cgwatch_oom_kills_total', 'Processes killed for lack of memory.'),
          usage: 'oomKills',
        },
      ],
      variants: [
        { name: 'fentry', hooks: [...KILL_HOOKS, 'fentry_oom'] },
        { name: 'kprobe', hooks: [...KILL_HOOKS, 'kprobe_oom'] },
        { name: 'tracepoint', caveat: 'cannot tell which limit was hit', hooks: KILL_HOOKS },
      ],
    },
  ],
  decoders(layouts, { pageSize, tracker }) {
    const at = layouts.struct('oom_record', {
      rss_pages: 'u64',
      anonymous_pages: 'u64',
      limit_pages: 'u64',
      usage_pages: 'u64',
      limit_cgroup_id: 'u64',
    });
    const { tracked } = tracker.hierarchies;
    const idsAreTracked = (tracker.hierarchies.withController('memory') ?? tracked) === tracked;
    return {
      RECORD_OOM_KILL(record) {
        const limitId = record.u64(at.limit_cgroup_id);
        const known = limitId === 0 ? OomConstraint.MACHINE : OomConstraint.CGROUP;
        const value = {
          rssBytes: optionalBigInt(pageSize * record.u64(at.rss_pages)),
          anonymousBytes: optionalBigInt(pageSize * record.u64(at.anonymous_pages)),
          constraint: Number.isNaN(limitId) ? OomConstraint.UNSPECIFIED : known,
          limitBytes: optionalBigInt(pageSize * record.u64(at.limit_pages)),
          usageBytes: optionalBigInt(pageSize * record.u64(at.usage_pages)),
          limitCgroupPath: idsAreTracked ? tracker.table.get(limitId)?.path : undefined,
        };
        return { case: 'oomKill', value };
      },
    };
  },
});
