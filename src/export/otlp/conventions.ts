// The names that OpenTelemetry's semantic conventions have for fields of events. Any other field is under "cgwatch.".

/** By a field's path from the event, as in the proto. `*` stands for any payload. */
const NAMES: Record<string, string> = {
  node: 'host.name',
  'process.pid': 'process.pid',
  'process.tid': 'thread.id',
  'process.ppid': 'process.parent_pid',
  'process.uid': 'process.real_user.id',
  'process.comm': 'thread.name',
  'process.namespace_pid': 'process.vpid',
  'process.executable': 'process.executable.path',
  'workload.container_id': 'container.id',
  'workload.pod': 'k8s.pod.name',
  'workload.pod_uid': 'k8s.pod.uid',
  'workload.namespace': 'k8s.namespace.name',
  'workload.pod_labels': 'k8s.pod.label',
  '*.local_address': 'network.local.address',
  '*.local_port': 'network.local.port',
  '*.remote_address': 'network.peer.address',
  '*.remote_port': 'network.peer.port',
  '*.remote_name': 'server.address',
  '*.error': 'error.type',
  'exec.args': 'process.command_args',
  'exec.cwd': 'process.working_directory',
  'exit.code': 'process.exit.code',
  'uid_change.new_effective': 'process.user.id',
  'session_change.session_id': 'process.session_leader.pid',
  'unix_connect.path': 'network.peer.address',
  'dns_query.name': 'dns.question.name',
  'dns_query.answers': 'dns.answers',
};

export type Attributes = Record<string, string | string[] | undefined>;

export function attributeName(path: string, isInPayload: boolean): string {
  return NAMES[path] ?? (isInPayload ? NAMES[path.replace(/^\w+/, '*')] : undefined) ?? `cgwatch.${path}`;
}

/** What follows from the first word of a kind's name. */
export function kindAttributes(kind: string): Attributes {
  const [word] = kind.split('_');
  if (word === 'dns') return { 'network.transport': 'udp', 'network.protocol.name': 'dns' };
  return word === 'tcp' || word === 'udp' || word === 'unix' ? { 'network.transport': word } : {};
}

/** REPOSITORY[:TAG][@DIGEST], or the image's ID where the runtime knows no name. */
function imageAttributes(image: string): Attributes {
  if (/^sha256:[0-9a-f]+$/.test(image)) return { 'container.image.id': image };
  const [, name, tag, digest] = /^(.+?)(?::([\w][\w.-]*))?(@.+)?$/s.exec(image) ?? [];
  return {
    'container.image.name': name,
    'container.image.tags': tag && [tag],
    'container.image.repo_digests': digest && [name + digest],
  };
}

/** The fields of a workload whose attributes depend on their values. */
export const WORKLOAD_RULES = ['workload.container', 'workload.image'];

export function workloadAttributes(
  node: string,
  { pod, podUid, container, image }: Record<'pod' | 'podUid' | 'container' | 'image', string>,
): Attributes {
  return {
    'k8s.node.name': pod || podUid ? node : undefined,
    [pod ? 'k8s.container.name' : 'container.name']: container,
    ...imageAttributes(image),
  };
}
