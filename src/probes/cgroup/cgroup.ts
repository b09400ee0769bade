import { counter } from '../../metrics/family.js';
import { defineProbe } from '../../probing/probe.js';
import { hierarchyNumber } from '../../workloads/cgroups/controllers.js';
import { idOf } from '../../workloads/cgroups/hierarchies.js';
import { arrivalReader } from '../../workloads/processes/records.js';
import { LIFE_NEEDS, LifeCycle } from './life-cycle.js';

const MOST_CONTROLLERS = 16;

export const cgroupProbe = defineProbe({
  name: 'cgroup',
  needs: [...LIFE_NEEDS, 'processes'],
  parts: [
    {
      name: 'life',
      events: [
        {
          record: 'RECORD_CGROUP_CREATE',
          kind: 'cgroupCreate',
          counter: counter('cgwatch_cgroup_creations_total', 'Cgroups made directly below it.'),
          rare: true,
        },
        {
          record: 'RECORD_CGROUP_ATTACH',
          kind: 'cgroupAttach',
          counter: counter('cgwatch_cgroup_attaches_total', 'Processes moved into it.'),
          rare: true,
        },
        {
          record: 'RECORD_CGROUP_REMOVE',
          kind: 'cgroupRemove',
          counter: counter('cgwatch_cgroup_removals_total', 'Cgroups removed directly below it.'),
          rare: true,
        },
      ],
      variants: [
        { name: 'tracepoint', hooks: ['on_mkdir', 'on_rmdir', 'on_twin_rmdir', 'on_cgroup_rename', 'on_attach'] },
      ],
    },
  ],
  settings({ kernel, tracker }) {
    const roots = new Array<number>(MOST_CONTROLLERS).fill(0);
    for (const twin of tracker.hierarchies.twins) roots[hierarchyNumber(kernel, twin)] = idOf(twin, '/') ?? 0;
    return { constants: { twin_roots: roots } };
  },
  decoders(layouts, context) {
    const life = new LifeCycle(layouts, context);
    const learn = arrivalReader(layouts, context.processes);
    const attach = layouts.struct('arrival_record', { thread_only: 'u16' });
    return {
      RECORD_CGROUP_CREATE: (record, occurrence) => life.created(record, occurrence),
      RECORD_CGROUP_REMOVE: (record, occurrence) => life.removed(record, occurrence),
      RECORD_TWIN_REMOVE: (record, occurrence) => life.twinRemoved(record, occurrence),
      RECORD_CGROUP_RENAME: () => void context.tracker.doubt(),
      RECORD_CGROUP_ATTACH(record, { process }) {
        learn(record, process);
        return { case: 'cgroupAttach', value: { threadOnly: record.u16(attach.thread_only) !== 0 } };
      },
    };
  },
});
