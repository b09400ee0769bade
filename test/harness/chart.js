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

/** The chart's objects by kind. Each setting is "key=value". */
export function renderChart(...settings) {
  const documents = parseAllDocuments(template(...settings.flatMap((setting) => ['--set', setting])));
  return Object.fromEntries(documents.map((document) => [document.get('kind'), document.toJS()]));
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
