// Filters that are valid but likely to match less than was meant. A stream that stays empty should say why.
import { closeSync, openSync, readSync, realpathSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { FilterInit } from '../api/filter-init.js';
import { CgroupOrder, type GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import type { AgentClient } from '../client/client.js';
import { cgroupsMeant, isWithin } from '../common/cgroup-path.js';
import { idPrefixOf } from '../events/filter-forms.js';
import { parseKind } from '../events/kinds.js';

type Tell = (doubt: string) => void;

const SCRIPT_NAME = /\.(?:(?:ba|z|k)?sh|py|pl|rb|php|lua|awk|[cm]?js|ts|jar)$/;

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

/** The same path or pattern, with the links resolved in as many of its folders as this machine has. */
function throughFolders(value: string): string {
  const [fixed = ''] = value.split('*');
  for (let end = fixed.lastIndexOf('/'); value.startsWith('/') && end > 0; end = fixed.lastIndexOf('/', end - 1)) {
    try {
      return realpathSync(value.slice(0, end)).replace(/\/$/, '') + value.slice(end);
    } catch {
      // The folder above may be there.
    }
  }
  return value;
}

/** Events have the path at a link's end. This machine's links say what that is only if the agent runs here too. */
function executablesMeant(value: string, isLocal: boolean, tell: Tell): string[] {
  const program = programOf(value);
  if (!program && /[|^$?{]|\[.+\]/.test(value)) tell(`"${value}" is taken as it stands: only * is special`);
  if (!program && /\s/.test(value)) tell(`"${value}" is taken as one file's name; put commas between names`);
  const nearby = program ?? programOf(resolve(value));
  if (nearby?.isScript) tell(`${value} is a script here, and events have its interpreter as their executable`);
  else if (!nearby && SCRIPT_NAME.test(value))
    tell(`if ${value} is a script, events have its interpreter as their executable`);
  const path = program?.path ?? throughFolders(value);
  if (program?.isScript || [path, basename(path)].includes(value)) return [value];
  const remedy = isLocal ? 'so that matches too' : "and events have the path at a link's end";
  tell(`${value} leads to ${path} here, ${remedy}`);
  return isLocal ? [value, path] : [value];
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
