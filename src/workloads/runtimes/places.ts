import { basename, join, resolve } from 'node:path';

const USUAL_SOCKETS = [
  '/run/containerd/containerd.sock',
  '/run/k3s/containerd/containerd.sock',
  '/run/k0s/containerd.sock',
  '/var/snap/microk8s/common/run/containerd.sock',
  '/run/crio/crio.sock',
  '/run/cri-dockerd.sock',
  '/run/docker.sock',
  '/run/podman/podman.sock',
];

/** The paths at which one runtime's socket may be. The first that exists is used. */
export type Places = readonly [string, ...string[]];

/**
 * On a host /var/run is a link to /run, but of a folder that is mounted below `root` only one spelling exists. The root
 * may also be the runtime's folder itself.
 */
export function usualPlaces(root: string): Places[] {
  const below = (path: string): string => resolve(join(root, path));
  return USUAL_SOCKETS.map((path) => {
    const name = basename(path);
    const isFirstOfItsName = USUAL_SOCKETS.find((other) => basename(other) === name) === path;
    const others = [path.startsWith('/run/') && `/var${path}`, isFirstOfItsName && below('/') !== '/' && name];
    return [below(path), ...others.filter((other) => other !== false).map(below)];
  });
}

export function namedPlaces(sockets: readonly string[]): Places[] {
  return [...new Set(sockets.map((path) => resolve(path)))].map((socket) => [socket]);
}
