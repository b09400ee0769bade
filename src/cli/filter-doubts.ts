// Filters that are valid but likely to match less than was meant. A stream that stays empty should say why.
import { closeSync, openSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { CgroupOrder, type GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import type { AgentClient } from '../client/client.js';
import type { FilterInit } from '../client/connection.js';
import { cgroupsMeant, isWithin } from '../common/cgroup-path.js';
import { idPrefixOf } from '../events/filter-forms.js';
import { parseKind } from '../events/kinds.js';

type Tell = (doubt: string) => void;

function isScript(path: string): boolean {
  const [file, start] = [openSync(path, 'r'), Buffer.alloc(2)];
  readSync(file, start);
  closeSync(file);
  return start.toString() === '#!';
}

/** The program that a shell on this machine would run for a name or a path, with links resolved. */
function programOf(value: string): { path: string; isScript: boolean } | undefined {
  const folders = (process.env.PATH ?? '').split(':').filter(Boolean);
  for (const candidate of value.startsWith('/') ? [value] : folders.map((folder) => `${folder}/${value}`)) {
    try {
      const path = realpathSync(candidate);
      if (statSync(path).isFile()) return { path, isScript: isScript(path) };
    } catch {
      // The next folder may have it.
    }
  }
  return undefined;
}

/** Events have the path at a link's end. This machine's links say what that is only if the agent runs here too. */
function executablesMeant(value: string, isLocal: boolean, tell: Tell): string[] {
  const program = programOf(value);
  if (!program && /[|^$?{]|\[.+\]/.test(value)) tell(`"${value}" is taken as it stands: only * is special`);
  if (!program && /\s/.test(value)) tell(`"${value}" is taken as one file's name; put commas between names`);
  if (program?.isScript) tell(`${value} is a script here, and events have its interpreter as their executable`);
  if (!program || program.isScript || [program.path, basename(program.path)].includes(value)) return [value];
  const remedy = isLocal ? 'so that matches too' : "and events have the path at a link's end";
  tell(`${value} leads to ${program.path} here, ${remedy}`);
  return isLocal ? [value, program.path] : [value];
}

/** Tells what can be seen without an agent, and returns the filter with the ends of this machine's links added. */
export function reviewed(filter: FilterInit, isLocal: boolean, tell: Tell): FilterInit {
  const { namespaces = [], pods = [], containers = [], executables = [] } = filter;
  for (const value of containers)
    if (/^(?=.*\d)[0-9a-f]{3,}$/i.test(value) && !idPrefixOf(value))
      tell(`"${value}" is too short for a container's ID, and is taken as a name`);
  for (const value of [...namespaces, ...pods, ...containers, ...executables])
    if (value.includes('.*')) tell(`in "${value}" the dot is a dot; * alone matches any text`);
  return { ...filter, executables: executables.flatMap((value) => executablesMeant(value, isLocal, tell)) };
}

/** Why one agent has nothing for some of these filters' values. */
export async function doubtsOf(
  client: AgentClient,
  status: GetStatusResponse,
  filters: FilterInit[],
): Promise<string[]> {
  const doubts: string[] = [];
  const reported = status.probes.flatMap(({ parts }) => parts.flatMap(({ variant, kinds }) => (variant ? kinds : [])));
  if (status.journal?.verifierKey) reported.push('checkpoint');
  for (const kind of new Set(filters.flatMap(({ kinds = [] }) => kinds.map(parseKind))))
    if (kind && kind !== 'gap' && !reported.includes(kind))
      doubts.push(
        kind === 'checkpoint'
          ? 'only an agent with --journal-signing-key makes checkpoints'
          : `no probe that reports ${kind} is running; see "cgwatch status"`,
      );
  for (const typed of new Set(filters.flatMap(({ cgroups = [] }) => cgroups))) {
    const paths = cgroupsMeant(typed, status.cgroupLayout);
    if (paths.some((path) => isWithin(status.scope, path))) continue;
    const found = await Promise.allSettled(paths.map((path) => client.listCgroups({ path, order: CgroupOrder.SELF })));
    if (found.every((result) => result.status === 'rejected'))
      doubts.push(`there is no cgroup ${typed} in an agent's scope at present; "cgwatch cgroups" lists them`);
  }
  return doubts;
}
