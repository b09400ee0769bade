import { toJsonString } from '@bufbuild/protobuf';
import { status } from '@grpc/grpc-js';
import { CgroupOrder, type ListCgroupsResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import { type Cgroup, CgroupRole, CgroupSchema } from '../api/generated/cgwatch/v1/cgroups_pb.js';
import { AgentError } from '../client/agent-error.js';
import type { AgentClient, ListOptions } from '../client/client.js';
import { cgroupsMeant } from '../common/cgroup-path.js';
import { cgroupPath, flag, oneOf } from '../common/flags.js';
import { printable } from '../common/text.js';
import { workloadName } from '../events/workload-name.js';
import { columns } from './columns.js';
import { defineCommand, print } from './command.js';
import { askAll, CLIENT_FLAGS } from './servers.js';

const ORDERS = {
  pre: CgroupOrder.PRE,
  post: CgroupOrder.POST,
  ancestors: CgroupOrder.ANCESTORS,
  self: CgroupOrder.SELF,
};
const NAMED_ROLES = [CgroupRole.CONTAINER, CgroupRole.POD, CgroupRole.SANDBOX];

function pathOf(cgroup: Cgroup): string {
  return cgroup.workload?.cgroupPath ?? '';
}

/** The branches and last name of each cgroup of a pre-order listing. */
function treeNames(cgroups: Cgroup[]): string[] {
  const lastChild = new Map(cgroups.map((cgroup) => [cgroup.parentId, cgroup]));
  const indents = new Map<bigint | undefined, string>();
  return cgroups.map((cgroup) => {
    const indent = indents.get(cgroup.parentId);
    const isLast = lastChild.get(cgroup.parentId) === cgroup;
    indents.set(cgroup.workload?.cgroupId, indent === undefined ? '' : indent + (isLast ? '  ' : '│ '));
    const path = pathOf(cgroup);
    return indent === undefined ? path : indent + (isLast ? '└─' : '├─') + path.slice(path.lastIndexOf('/') + 1);
  });
}

function table(cgroups: Cgroup[], asTree: boolean): string[] {
  const names = asTree ? treeNames(cgroups) : cgroups.map(pathOf);
  const rows = cgroups.map(({ workload, role }, index) => {
    const isNamed = NAMED_ROLES.includes(role) && (workload?.pod || workload?.containerId);
    const what = isNamed ? `${CgroupRole[role]?.toLowerCase()} ${workloadName(workload)}` : '';
    return [String(workload?.cgroupId), printable(names[index] ?? ''), printable(what)];
  });
  return columns([['ID', 'CGROUP', 'WORKLOAD'], ...rows]);
}

/** An older agent knows a cgroup only by its own path, so what else a path may mean is worked out here too. */
async function list(client: AgentClient, request: ListOptions, layout: string): Promise<ListCgroupsResponse> {
  try {
    return await client.listCgroups(request);
  } catch (error) {
    if (!(error instanceof AgentError && error.code === status.NOT_FOUND)) throw error;
    const path = cgroupsMeant(request.path ?? '', layout).at(-1);
    if (!path || path === request.path) throw error;
    return client.listCgroups({ ...request, path });
  }
}

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    order: flag('ORDER', 'pre', oneOf(['pre', 'post', 'ancestors', 'self']), 'pre (a tree), post, ancestors or self'),
  },
  operand: ['[path]', "The cgroup to start from; the agent's scope if left out"],
  async action(values, path) {
    const request = {
      path: path && cgroupPath(path.replace(/[\r\n]+$/, '')),
      order: ORDERS[values.order],
      includeNamespaces: values.output === 'json',
    };
    const listings = await askAll(values, (client, _, { cgroupLayout }) => list(client, request, cgroupLayout));
    const lines = listings.flatMap(({ node, cgroups }) => {
      if (values.output === 'json') return cgroups.map((cgroup) => printable(toJsonString(CgroupSchema, cgroup)));
      return [...(listings.length > 1 ? [`${printable(node)}:`] : []), ...table(cgroups, values.order === 'pre')];
    });
    await print(`${lines.join('\n')}\n`);
  },
});
