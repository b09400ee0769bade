import { execFileSync } from 'node:child_process';
import { parseAllDocuments } from 'yaml';
import { ROOT } from './paths.js';
import { helm } from './tools.js';

export function runHelm(...args) {
  return execFileSync(helm(), args, { cwd: ROOT, encoding: 'utf8', stdio: 'pipe' });
}

function template(...args) {
  return runHelm('template', 'cgwatch', 'helm/cgwatch', '--namespace', 'cgwatch', '--kube-version', '1.33.0', ...args);
}

/** Each setting is "key=value". */
export function chartObjects(...settings) {
  const documents = parseAllDocuments(template(...settings.flatMap((setting) => ['--set', setting])));
  return documents.map((document) => document.toJS());
}

/** The chart's first object of each kind. Hooks come last. */
export function renderChart(...settings) {
  return Object.fromEntries(
    chartObjects(...settings)
      .reverse()
      .map((object) => [object.kind, object]),
  );
}

export function plainManifest() {
  return `# Rendered from helm/cgwatch by scripts/render-manifest.js, for Kubernetes 1.30 or later. Set the image, then apply it.
apiVersion: v1
kind: Namespace
metadata:
  name: cgwatch
  labels:
    # The Pod Security baseline forbids hostPID, host paths and BPF.
    pod-security.kubernetes.io/enforce: privileged
${template()}`;
}
