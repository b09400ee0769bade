import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { cached, harnessFile } from './paths.js';

/** Runs a shell script in a scratch folder, and keeps its `result` as the cached item. `env` may be a function. */
export function cachedByScript(name, script, env = {}) {
  return cached(name, (target) => {
    const work = fs.mkdtempSync(`${target}-`);
    try {
      execFileSync('bash', ['-euo', 'pipefail', '-c', script], {
        cwd: work,
        env: { ...process.env, ...(typeof env === 'function' ? env() : env) },
        stdio: ['ignore', 'ignore', 'inherit'],
      });
      fs.renameSync(`${work}/result`, target);
    } finally {
      fs.rmSync(work, { recursive: true, force: true });
    }
  });
}

/** A program that needs nothing else of its conda-forge package. */
function fromCondaForge(name, program, build, sha256) {
  return cachedByScript(
    name,
    `curl -fsSL --retry 3 -o package https://conda.anaconda.org/conda-forge/linux-64/${build}.conda
     sha256sum --check --quiet <<<'${sha256}  package'
     unzip -p package 'pkg-*' | tar --zstd -x bin/${program} && mv bin/${program} result`,
  );
}

/** Helm from PATH, else conda-forge's. */
export function helm() {
  const installed = process.env.PATH.split(':').find((folder) => fs.existsSync(`${folder}/helm`));
  if (installed) return `${installed}/helm`;
  const sha256 = '3ffe57d53a8e727ac8c896efad0c2cd334bda2aa9d79332a0b63beccbbff693b';
  return fromCondaForge('helm-4.2.0', 'helm', 'kubernetes-helm-4.2.0-h519d9b9_0', sha256);
}

/** Never the one on PATH, which may be a wrapper that chooses its own cluster. */
export function kubectl() {
  const sha256 = '1d64241b9bc5bd6513094543b98e19ce80918b9df392cee6e001aebaafadcc8e';
  return fromCondaForge('kubectl', 'kubectl', 'kubernetes-client-1.34.3-h6950dcc_0', sha256);
}

/** A Python that has grpcio, and ruff for the linter. */
export function python() {
  const script =
    '/usr/bin/python3 -m venv result && result/bin/python -m pip install --quiet grpcio grpcio-tools ruff==0.17.8';
  return `${cachedByScript('python', script)}/bin/python`;
}

/** A root with Debian's rsyslog. Installing that would make it the machine's logger. */
export function rsyslogRoot() {
  const script = `DEPENDENCIES='libestr|libfastjson' "$UNPACK" bookworm result rsyslog`;
  return cachedByScript('rsyslog-bookworm', script, { UNPACK: harnessFile('debian-unpack.sh') });
}
