import { OomConstraint, type OomKill, SignalSource } from '../api/generated/cgwatch/v1/events_pb.js';
import { isWithin, parentPath } from '../common/cgroup-path.js';
import { formatBytes } from '../common/units.js';
import { identifyPath } from '../workloads/cgroups/path-rules.js';
import { type Ending, processName, type Surroundings } from './ending.js';
import { counted, known } from './phrases.js';
import { eventsOf, type Run, type Seen } from './runs.js';

/** With memory.oom.group, or when one kill frees too little, several follow each other. */
const SAME_INCIDENT_MS = 1000;

/** Where the memory controller is in another hierarchy, the event has the limit's size but not its cgroup. */
function holderOf(kill: OomKill, path: string, around: Surroundings): string | undefined {
  if (kill.limitCgroupPath) return kill.limitCgroupPath;
  if (kill.limitBytes === undefined || kill.constraint === OomConstraint.MACHINE) return undefined;
  if (around.memoryLimitOf(path) === Number(kill.limitBytes)) return path;
  return path === '/' ? undefined : holderOf(kill, parentPath(path), around);
}

function largest({ others }: Surroundings): string | undefined {
  const [first] = others.toSorted((a, b) => (b.figures.workingSetBytes ?? 0) - (a.figures.workingSetBytes ?? 0));
  const bytes = first?.figures.workingSetBytes;
  return bytes ? `the largest other workload now is ${first.name}, with ${formatBytes(bytes)}` : undefined;
}

type Verdict = Pick<Ending, 'rule' | 'summary' | 'next'> & { parent?: string };

function verdictOf(kill: OomKill, run: Run, around: Surroundings): Verdict {
  const size = kill.limitBytes === undefined ? '' : ` of ${formatBytes(Number(kill.limitBytes))}`;
  if (kill.constraint === OomConstraint.MACHINE) {
    return {
      rule: 'oom-node',
      summary: `OOM-killed when the node ran out of its memory${size}`,
      next: 'Set memory requests and limits that fit the node. A higher limit of its own will not help.',
    };
  }
  const holder = holderOf(kill, run.path, around);
  if (holder === undefined) {
    return {
      rule: 'oom',
      summary: size ? `OOM-killed at a memory limit${size}, its own or a parent's` : 'OOM-killed',
      next: "Compare the victim's size with its limit, its pod's and the node's memory. The kernel's log names the limit.",
    };
  }
  if (isWithin(holder, run.path)) {
    return {
      rule: 'oom-own-limit',
      summary: `OOM-killed at its own memory limit${size}`,
      next: 'Raise its memory limit, or find what grows.',
    };
  }
  const [parent, isPod] = [around.nameOf(holder), identifyPath(holder).role === 'pod'];
  return {
    rule: 'oom-parent-limit',
    summary: `OOM-killed at ${isPod ? `its pod's memory limit${size}` : `the memory limit${size} of ${parent}, above it`}`,
    next: isPod
      ? "Raise the pod's limit, which is the sum of its containers' unless it has its own. Volumes in memory count too."
      : 'Raise that limit, or see what else below it uses memory.',
    parent,
  };
}

function incident([first, ...rest]: [Seen<'oomKill'>, ...Seen<'oomKill'>[]], run: Run, around: Surroundings): Ending {
  const { value: kill, process, timeMs } = first;
  const { parent, ...verdict } = verdictOf(kill, run, around);
  const [victimBytes, limitBytes] = [Number(kill.rssBytes), kill.limitBytes && Number(kill.limitBytes)];
  const size = `${formatBytes(victimBytes)} resident, ${formatBytes(Number(kill.anonymousBytes))} of it anonymous`;
  const isSmall = kill.constraint === OomConstraint.CGROUP && victimBytes < Number(limitBytes) / 2;
  return {
    ...verdict,
    severity: 'critical',
    evidence: known(
      `the victim was ${processName(process)}, with ${size}`,
      rest.length > 0 && `${counted(rest.length, 'other process', 'other processes')} died with it`,
      isSmall && 'most of the limit went to other processes, files in memory or the kernel',
      verdict.rule === 'oom-node' && largest(around),
    ),
    facts: { process: process?.comm, pid: process?.pid, victimBytes, limitBytes: limitBytes || undefined, parent },
    timeMs,
    cause: verdict.summary,
  };
}

/** Without the oom probe, only the exit tells. */
function bareKill({ process, timeMs, value }: Seen<'exit'>): Ending {
  const victimBytes = value.peakMemoryBytes === undefined ? undefined : Number(value.peakMemoryBytes);
  return {
    rule: 'oom',
    severity: 'critical',
    summary: 'OOM-killed',
    evidence: [
      `the victim was ${processName(process)}${victimBytes ? `, with up to ${formatBytes(victimBytes)}` : ''}`,
    ],
    next: "Compare the victim's size with its limit, its pod's and the node's memory. The oom probe would name the limit.",
    facts: { process: process?.comm, pid: process?.pid, victimBytes },
    timeMs,
    cause: '',
  };
}

export function oomEndings(run: Run, around: Surroundings): Ending[] {
  const kills = eventsOf(run.events, 'oomKill');
  if (kills.length === 0) {
    const victims = eventsOf(run.events, 'exit').filter(
      ({ value }) => value.killedBy?.source === SignalSource.OOM_KILLER,
    );
    return victims.map(bareKill);
  }
  const bursts: [Seen<'oomKill'>, ...Seen<'oomKill'>[]][] = [];
  for (const kill of kills) {
    const burst = bursts.at(-1);
    if (burst && kill.timeMs - burst[0].timeMs < SAME_INCIDENT_MS) burst.push(kill);
    else bursts.push([kill]);
  }
  return bursts.map((burst) => incident(burst, run, around));
}
