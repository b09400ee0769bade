import type { Filter } from '../api/generated/cgwatch/v1/agent_pb.js';
import { cgroupsMeant } from '../common/cgroup-path.js';
import { BadRequest, UsageError } from '../common/errors.js';
import type { Workload } from '../workloads/cgroups/cgroup.js';

// Other tools print names, IDs and paths in forms of their own. Each function here returns the values that one such
// form stands for, or throws UsageError for a form that could never match.

/** An ID that cannot be a name: as Kubernetes prints it, or inside the name of its systemd scope. */
const MARKED_ID = /^(?:[a-z][\w-]*:\/\/([0-9a-f]{1,64})|[a-z-]+-([0-9a-f]{64})\.scope)$/i;
/** Any shorter, and a name such as "db01" would match the IDs of strangers. */
const BARE_ID = /^([0-9a-f]{8,64}|(?=.*\d)[0-9a-f]{6,7})\*?$/i;
/** A static pod's UID has no dashes. */
const POD_UID = /^(?:(?:kubepods-(?:\w+-)?)?pod)?([0-9a-f]{8}(?:[-_]?[0-9a-f]{4}){3}[-_]?[0-9a-f]{12})(?:\.slice)?$/i;

/** The start of the container IDs that a value matches, if it can be an ID. */
export function idPrefixOf(value: string): string | undefined {
  const [, marked, scoped] = MARKED_ID.exec(value) ?? [];
  return (marked ?? scoped ?? BARE_ID.exec(value)?.[1])?.toLowerCase();
}

/** The UID of a pod that a value stands for, also as its cgroup's name has it. */
export function podUidOf(value: string): string | undefined {
  return POD_UID.exec(value)?.[1]?.toLowerCase().replaceAll('_', '-');
}

/**
 * For the kubelet's name of a container, k8s_CONTAINER_POD_NAMESPACE_UID_ATTEMPT, a pattern for what `kubeletNameOf`
 * gives. Events do not tell attempts apart.
 */
export function kubeletPatternOf(value: string): string | undefined {
  return value.startsWith('k8s_') ? value.replace(/^((?:[^_]+_){5})\d+$|(?<=\*_)\d+$/, '$1*') : undefined;
}

export function kubeletNameOf({ container, pod, namespace, podUid }: Workload): string {
  return pod === '' ? '' : `k8s_${container || 'POD'}_${pod}_${namespace}_${podUid}_`;
}

export function containerForms(typed: string): string[] {
  const value = typed.trim();
  const id = idPrefixOf(value);
  if (id) return [value, ...(idPrefixOf(id) ? [id] : [])];
  if (value.includes('://')) throw new UsageError('expected a hexadecimal ID after ://');
  if (value.startsWith('sha256:')) throw new UsageError("that is an image's ID; expected a container's name or ID");
  // Docker's API puts a slash before a name.
  const name = value.replace(/^\/(?=.)/, '');
  if (/[/:@]/.test(name)) throw new UsageError("expected a container's name or ID alone, without its pod or image");
  return [name];
}

/** Kubernetes has only lower-case names, and `kubectl get -o name` puts the kind first. */
function objectForms(kind: RegExp, expected: string): (value: string) => string[] {
  return (value) => {
    const name = value.trim().replace(kind, '');
    if (/[/:@]/.test(name)) throw new UsageError(`expected ${expected}`);
    return [name, name.toLowerCase()];
  };
}
export const namespaceForms = objectForms(/^(namespaces?|ns)\/(?=.)/, "a namespace's name alone");
export const podForms = objectForms(/^pods?\/(?=.)/, "a pod's name alone; the namespace is a filter of its own");

export function executableForms(value: string): string[] {
  if (/(^|\/)\.\.?\/|^~\//.test(value)) throw new UsageError('expected a file name or a full path, without . or ~');
  if (value.endsWith('/')) throw new UsageError('that is a folder; add * to match all that is in it');
  const pattern = value.replace(/\/+/g, '/');
  // With * before it, a name that has a * of its own would match folders too.
  return /^[/*]|^[^/]*\*[^/]*$/.test(pattern) ? [pattern] : [pattern, `*/${pattern}`];
}

/** The texts to look for in workloads' names and paths, when a user looks for this one. In lower case. */
export function searchForms(typed: string): string[] {
  const paths = ['v2', 'hybrid'].flatMap((layout) => cgroupsMeant(typed, layout));
  const forms = [typed, ...paths, idPrefixOf(typed) ?? typed, typed.replace(/^(pods?|namespaces?|ns)\/(?=.)/, '')];
  return [...new Set(forms.map((form) => form.toLowerCase()))];
}

/** The same filter in the forms that events have. `layout` is that of the node's cgroups. Throws BadRequest. */
export function cleanFilter(filter: Filter, field: string, layout: string): Filter {
  const cgroupForms = (value: string): string[] => {
    const paths = cgroupsMeant(value, layout);
    if (paths.length === 0) throw new UsageError('expected a path that starts with / and has no ".."');
    return paths;
  };
  const forms = {
    namespaces: namespaceForms,
    pods: podForms,
    containers: containerForms,
    cgroups: cgroupForms,
    executables: executableForms,
  };
  const clean = { ...filter };
  for (const name of Object.keys(forms) as (keyof typeof forms)[]) {
    const values = filter[name].flatMap((value, index) => {
      try {
        return forms[name](value);
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        throw new BadRequest(`${field}.${name}[${index}]`, `${JSON.stringify(value)}: ${error.message}`);
      }
    });
    clean[name] = [...new Set(values)];
  }
  return clean;
}
