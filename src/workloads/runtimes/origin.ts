import { basename } from 'node:path';
import type { Cgroup } from '../cgroups/cgroup.js';

export type Family = 'cri' | 'docker' | 'podman';

/** What a container's path says of the runtime that made it. */
export interface Origin {
  /** Undefined when it could be any. */
  readonly families: readonly Family[] | undefined;
  /** Whether the path rules out the others. */
  readonly sure: boolean;
  /** It is of a user's own runtime, which the machine's does not know. */
  readonly rootless: boolean;
}

/** Each is tried on the path up to the container's ID. */
const MAKERS: [RegExp, Family[]][] = [
  [/[/:]docker[-:/]$/, ['docker']],
  [/[/:]libpod(-payload)?[-:]$/, ['podman']],
  [/[/:](cri-containerd|crio)[-:]$/, ['cri']],
  // containerd's own clients, whose containers neither API lists.
  [/[/:]nerdctl[-:]$|\/default\/$/, []],
];

const SOCKET_NAMES: [RegExp, Family][] = [
  [/^docker/, 'docker'],
  [/^podman/, 'podman'],
  [/^(containerd|crio|cri-dockerd)/, 'cri'],
];

export function originOf({ path, identity }: Cgroup, scope: string): Origin {
  const before = identity.role === 'pod' ? path : path.slice(0, path.lastIndexOf(identity.containerId));
  const maker = MAKERS.find(([pattern]) => pattern.test(before))?.[1];
  return {
    families: identity.podUid === '' ? maker : ['cri', ...(maker ?? [])],
    sure: maker !== undefined || identity.role === 'pod',
    rootless: /\buser@\d+\.service\//.test(before.slice(scope.length)),
  };
}

/** A guess that takes no connection, since connecting starts a socket-activated runtime. */
export function familyOfSocket(path: string): Family | undefined {
  return SOCKET_NAMES.find(([pattern]) => pattern.test(basename(path)))?.[1];
}
