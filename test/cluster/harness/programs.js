// The cluster's programs, each built or unpacked once and kept in the cache.
import { execFileSync } from 'node:child_process';
import { guestKernel } from '../../harness/guest.js';
import { harnessFile } from '../../harness/paths.js';
import { cachedByScript } from '../../harness/tools.js';
import { NODE_GUEST } from './layout.js';

export const KUBERNETES_VERSION = '1.37.2';
/** Prometheus 3.16.0, by the number of its Go module. */
const PROMETHEUS_MODULE_VERSION = '0.316.0';
const OLDEST_GO = 'go1.26.7';
const UNPACK = harnessFile('debian-unpack.sh');

function isRecentGo(program) {
  try {
    const version = execFileSync(program, ['env', 'GOVERSION'], { encoding: 'utf8' });
    return version.localeCompare(OLDEST_GO, 'en', { numeric: true }) >= 0;
  } catch {
    return false;
  }
}

/** This machine's Go if it is recent enough, else that of Debian testing. */
function go() {
  const script = `DEPENDENCIES='golang-1\\.[0-9]+-(go|src)$' "$UNPACK" testing result golang-go`;
  return (
    ['go', '/usr/local/go/bin/go'].find(isRecentGo) ?? `${cachedByScript('go', script, { UNPACK })}/usr/lib/go/bin/go`
  );
}

/** Runs `script` in an empty module. Its function `build` leaves out debugging data, which takes long to make. */
export function builtByGo(name, script) {
  const preamble = `export CGO_ENABLED=0 GOFLAGS='-mod=mod -buildvcs=false'
    build() { "$GO" build -gcflags=all=-dwarf=false -ldflags="-s -w $1" -o result/ "\${@:2}"; }
    "$GO" mod init build`;
  return cachedByScript(name, `${preamble}\n${script}`, () => ({ GO: go() }));
}

/** A folder with the API server, the controller manager, the scheduler and the kubelet. */
export function kubernetes() {
  const [, minor, patch] = KUBERNETES_VERSION.split('.');
  const version = Object.entries({ gitVersion: `v${KUBERNETES_VERSION}`, gitMajor: 1, gitMinor: minor })
    .map(([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`)
    .join(' ');
  // The module names its staging modules at v0.0.0, and finds them in folders that are not part of it.
  return builtByGo(
    `kubernetes-${KUBERNETES_VERSION}`,
    `module=k8s.io/kubernetes@v${KUBERNETES_VERSION}
     for staged in $(awk '$2 == "=>" && $3 ~ /staging/ { print $1 }' "$("$GO" list -m -f '{{.GoMod}}' $module)"); do
       "$GO" mod edit -replace "$staged=$staged@v0.${minor}.${patch}"
     done
     "$GO" mod edit -require $module
     build '${version}' k8s.io/kubernetes/cmd/{kube-apiserver,kube-controller-manager,kube-scheduler,kubelet}`,
  );
}

/** Debian's Prometheus has no Kubernetes discovery. This one has no other, so it can ask no cloud for anything. */
export function prometheus() {
  const folder = builtByGo(
    `prometheus-${PROMETHEUS_MODULE_VERSION}`,
    `"$GO" mod edit -require github.com/prometheus/prometheus@v${PROMETHEUS_MODULE_VERSION}
     build '' -tags remove_all_sd,enable_kubernetes_sd github.com/prometheus/prometheus/cmd/prometheus`,
  );
  return `${folder}/prometheus`;
}

/** A root with containerd 2 and runc from Debian testing, and the libraries that they were linked to. */
export function runtimeRoot() {
  return cachedByScript('containerd-testing', `DEPENDENCIES=lib "$UNPACK" testing result containerd runc`, { UNPACK });
}

export function etcd() {
  return `${cachedByScript('etcd-bookworm', `"$UNPACK" bookworm result etcd-server`, { UNPACK })}/usr/bin/etcd`;
}

export const nodeKernel = () => guestKernel(NODE_GUEST);
