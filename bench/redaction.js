import { execFileSync } from 'node:child_process';
import { transformSync } from 'esbuild';
import { Redactor } from '../dist/events/redaction.js';
import { projectFile } from '../test/harness/paths.js';
import { HARMLESS, shellWords, WHOLE_VALUES } from '../test/support/command-lines.js';
import { median, report } from './measure.js';

/** The commit of version 0.1.0, whose redactor was a few patterns. */
const BASELINE = '4012776';
const ARGUMENT_BYTES = 8192;

const many = (count, word) => Array.from({ length: count }, (_, index) => word(index)).join(' ');
const FLAGS = `-O2 -g -Wall -Wextra -std=gnu11 -fPIC -DNDEBUG -D_GNU_SOURCE ${many(8, (n) => `-I/src/project/lib${n}/include`)}`;
const BUILD = [
  `gcc ${FLAGS} -MD -MF build/parser.d -c src/parser.c -o build/parser.o`,
  `gcc ${FLAGS} -c src/lexer/token.c -o build/lexer/token.o`,
  `/usr/lib/gcc/x86_64-linux-gnu/12/cc1 -quiet -imultiarch x86_64-linux-gnu ${FLAGS} src/parser.c -o /tmp/ccX1b2.s`,
  'as --64 -o build/parser.o /tmp/ccX1b2.s',
  `ld -pie --eh-frame-hdr -m elf_x86_64 -z relro -o app ${many(60, (n) => `build/objects/module${n}.o`)} -lm -lc`,
  `/bin/sh -c 'cd /src/project/build && cc ${FLAGS} -c ../src/main.c -o main.o && echo "built main.o"'`,
  `/bin/sh -c 'test -d build || mkdir -p build'`,
  'make -j8 -C src all',
  'rm -f build/parser.o.tmp',
  'mkdir -p build/objects',
  "sed -e 's/^#define VERSION .*/#define VERSION 3/' config.h.in",
  'grep -q ^CONFIG_SMP=y .config',
  'git rev-parse --short HEAD',
  'uname -m',
  'rustc --crate-name serde --edition=2021 src/lib.rs --crate-type lib -C opt-level=3 --out-dir /src/target/release/deps',
  '/usr/local/go/pkg/tool/linux_amd64/compile -o /tmp/go-build1/b001/_pkg_.a -trimpath /tmp/go-build1/b001 -p main main.go',
  'node /src/node_modules/@babel/cli/bin/babel.js src --out-dir lib',
  'python3 -m pytest -x tests/unit',
];

const NODE = [
  'runc --root /run/containerd/runc/k8s.io --log /run/containerd/task/4f2a/log.json --log-format json exec --process /tmp/runc-process1 --detach --pid-file /run/containerd/task/4f2a/9c.pid 4f2a',
  'runc init',
  'iptables -w 5 -W 100000 -S KUBE-KUBELET-CANARY -t mangle',
  'iptables-restore -w 5 --noflush --counters',
  '/opt/cni/bin/bridge',
  'mount -t tmpfs -o size=1024 tmpfs /var/lib/kubelet/pods/1f/volumes/kubernetes.io~projected/kube-api-access-x',
  'curl -fsS http://localhost:8080/healthz',
  "/bin/sh -c 'curl -f http://localhost/ || exit 1'",
  'wget -q --spider http://localhost:9090/-/ready',
  'pg_isready -U postgres -h 127.0.0.1 -p 5432',
  'redis-cli ping',
  'mysqladmin ping -h localhost',
  '/bin/grpc_health_probe -addr=:5000',
  'cat /tmp/healthy',
  'sleep 5',
  'date +%s',
  'sudo systemctl reload nginx',
  'ssh -o BatchMode=yes deploy@host uptime',
  'docker ps --format {{.Names}}',
  'kubectl get pods -n shop -o json',
  'java -Xmx512m -Dserver.port=8080 -jar /app/app.jar',
  'find /var/log -name *.gz -mtime +7 -delete',
];

/** Arguments at the kernel's limit that make the most work. */
const HOSTILE = [
  'a ',
  'key=1 ',
  'key=1;',
  'key:',
  'key: a\n',
  '"key":"',
  "key='' ",
  'a://a:@',
  '$(key=1 ',
  'eval key=1 ',
  'mysql curl -u ',
  'sudo env ',
  'echo key|',
  'password ',
  ' eyJ-',
  '\\',
  'a=',
  'a:',
  'key=md5(',
  'update u set key=a+',
  ";select key='",
  'insert into u(key)values(',
  '{"value":',
  'key:\n ',
  'printf key=%s ',
  '<(echo key ',
  '-uroot -p',
].flatMap((piece) => {
  const text = `key=1 ${piece.repeat(ARGUMENT_BYTES / piece.length)}`;
  return [['sh', '-c', text], ['app', text], ['node', '-e', text], text.split(' ')];
});

async function baselineRedactor() {
  const source = execFileSync('git', ['show', `${BASELINE}:src/events/redaction.ts`], { cwd: projectFile('.') });
  const { code } = transformSync(source.toString(), { loader: 'ts' });
  const baseline = await import(`data:text/javascript,${encodeURIComponent(code)}`);
  return new baseline.Redactor(true, []);
}

/** CPU time for each command. Arguments are split from one text, as the exec decoder does it. */
function microseconds(redactor, commands, repeats) {
  const batch = Array.from({ length: repeats }, () =>
    commands.map((words) => Buffer.from(words.join('\0')).toString().split('\0')),
  ).flat();
  const start = process.cpuUsage();
  for (const args of batch) redactor.redact(args, false);
  const { user, system } = process.cpuUsage(start);
  return (user + system) / batch.length;
}

export async function redaction({ rounds }) {
  const redactors = [new Redactor(true, []), await baselineRedactor()];
  const sets = {
    "a build's commands": BUILD,
    "a node's commands and health checks": NODE,
    'harmless commands that sound secret': HARMLESS,
    'commands with secrets': WHOLE_VALUES,
  };
  for (const [name, lines] of Object.entries(sets)) {
    const commands = shellWords(lines);
    const turn = () => redactors.map((redactor) => microseconds(redactor, commands, Math.ceil(10_000 / lines.length)));
    const turns = Array.from({ length: 3 + 4 * rounds }, turn).slice(3);
    report(
      `${name}: CPU for each`,
      turns.map(([own]) => own),
      'µs',
    );
    report(
      `${name}: against 0.1.0`,
      turns.map(([own, baseline]) => own / baseline),
    );
  }
  const cost = (args) => median(Array.from({ length: rounds }, () => microseconds(redactors[0], [args], 4)));
  report(`the dearest of ${HOSTILE.length} hostile commands of 8 KiB`, Math.max(...HOSTILE.map(cost)) / 1000, 'ms');
}
