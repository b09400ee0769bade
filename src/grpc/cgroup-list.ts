import type { MessageInitShape } from '@bufbuild/protobuf';
import { CgroupOrder, type ListCgroupsRequest } from '../api/generated/cgwatch/v1/agent_pb.js';
import { CgroupRole, type CgroupSchema } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import { isWithin, withoutTrailingSlash } from '../common/cgroup-path.js';
import { BadRequest, UserError } from '../common/errors.js';
import { optional } from '../common/optional.js';
import { rawOf } from '../common/text.js';
import type { Registry } from '../metrics/registry.js';
import type { Cgroup } from '../workloads/cgroups/cgroup.js';
import type { Role } from '../workloads/cgroups/path-rules.js';
import type { CgroupTable } from '../workloads/cgroups/table.js';
import { type HostProc, NAMESPACE_FIELDS, type NamespaceType } from '../workloads/processes/host-proc.js';
import type { CgroupFiles } from '../workloads/resources/cgroup-files.js';

type Entry = Omit<MessageInitShape<typeof CgroupSchema>, '$typeName'>;

export class NoSuchCgroup extends UserError {}

export interface CgroupSources {
  table: CgroupTable;
  registry: Registry;
  files: CgroupFiles;
  proc: HostProc;
}

const ROLES: Record<Role, CgroupRole> = {
  other: CgroupRole.UNSPECIFIED,
  unit: CgroupRole.UNIT,
  pod: CgroupRole.POD,
  container: CgroupRole.CONTAINER,
  'inside-container': CgroupRole.INSIDE_CONTAINER,
};

function subtree(start: Cgroup, parentsFirst: boolean): Cgroup[] {
  const order: Cgroup[] = [];
  const visit = (cgroup: Cgroup): void => {
    if (parentsFirst) order.push(cgroup);
    for (const child of [...(cgroup.children ?? [])].sort((a, b) => (a.path < b.path ? -1 : 1))) visit(child);
    if (!parentsFirst) order.push(cgroup);
  };
  visit(start);
  return order;
}

function walk(start: Cgroup, order: CgroupOrder): Cgroup[] {
  if (order === CgroupOrder.SELF) return [start];
  if (order === CgroupOrder.ANCESTORS) return start.parent ? [start, ...walk(start.parent, order)] : [start];
  if (!(order in CgroupOrder)) throw new BadRequest('order', `${order} is not a known order`);
  return subtree(start, order !== CgroupOrder.POST);
}

function removedBelow(start: Cgroup, table: CgroupTable): Cgroup[] {
  return [...table.all()]
    .filter(({ removedAt, path }) => removedAt !== undefined && isWithin(path, start.path))
    .sort((a, b) => (b.removedAt ?? 0) - (a.removedAt ?? 0));
}

function firstProcess(cgroup: Cgroup, { files, proc }: CgroupSources): Entry {
  const pid = cgroup.members().reduce((found, member) => found || (files.processes(member)?.first ?? 0), 0);
  if (pid === 0 || !proc.sharesPids) return {};
  const inodes = Object.entries(NAMESPACE_FIELDS).map(([type, field]) => [
    field,
    proc.namespaceInode(pid, type as NamespaceType),
  ]);
  const readable = inodes.some(([, inode]) => inode !== 0);
  return {
    pid,
    namespacePid: proc.namespacePids(pid).at(-1),
    namespaces: readable ? Object.fromEntries(inodes) : undefined,
  };
}

export async function listCgroups(request: ListCgroupsRequest, sources: CgroupSources): Promise<Entry[]> {
  const { table, registry } = sources;
  if (!request.includeUsage) registry.prepare();
  const readings = request.includeUsage ? await registry.read([], ['agent', 'syscalls']) : [];
  const path = withoutTrailingSlash(request.path);
  const start = request.id ? table.get(Number(request.id)) : path ? table.findLive(rawOf(path)) : table.root;
  if (!start || start.removedAt !== undefined) {
    throw new NoSuchCgroup(`there is no cgroup ${request.id || path.slice(0, 512)} in the agent's scope`);
  }
  const removed = request.includeRemoved ? removedBelow(start, table) : [];
  return [...walk(start, request.order), ...removed].map((cgroup) => ({
    workload: cgroup.workload,
    createTimeSeconds: optional(cgroup.createdSeconds ?? Number.NaN),
    removedSecondsAgo: cgroup.removedAt === undefined ? undefined : (performance.now() - cgroup.removedAt) / 1000,
    parentId: BigInt(cgroup.parent?.id ?? 0),
    role: cgroup.ownsRow && cgroup.row.names.sandbox ? CgroupRole.SANDBOX : ROLES[cgroup.identity.role],
    usage:
      request.includeUsage && cgroup.ownsRow
        ? Object.assign({}, ...readings.map((reading) => reading.usage?.(cgroup.row)))
        : undefined,
    ...(request.includeNamespaces && cgroup.removedAt === undefined ? firstProcess(cgroup, sources) : {}),
  }));
}
