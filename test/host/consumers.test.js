import assert from 'node:assert/strict';
import fs from 'node:fs';
import https from 'node:https';
import { describe, test } from 'node:test';
import { AgentClient } from '../../dist/client/index.js';
import { projectFile, ROOT } from '../harness/paths.js';
import { cachedByScript, python } from '../harness/tools.js';
import { CGWATCH, sharedAgent } from '../support/agent.js';
import { makeCertificates } from '../support/certificates.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const tool = (name) => projectFile('node_modules/.bin', name);

describe('consumers', HOST_ONLY, () => {
  const shared = sharedAgent((early) => {
    early.tls = makeCertificates();
    const { server, ca } = early.tls;
    const grpc = [
      '--grpc-listen',
      '127.0.0.1:0',
      '--grpc-tls-cert',
      server.cert,
      '--grpc-tls-key',
      server.key,
      '--grpc-tls-client-ca',
      ca,
    ];
    return ['--probes', 'process', ...grpc, '--metrics-tls-cert', server.cert, '--metrics-tls-key', server.key];
  });
  const tcp = () => shared.agent.ready.grpc[1];
  const expectedExecs = ({ path }, count) =>
    Array.from({ length: count }, (_, index) => ({ cgroup: path, args: ['child', 'exit', `${index}`, `${index}`] }));
  const pem = ({ ca, client }) => ({
    ca: fs.readFileSync(ca),
    cert: fs.readFileSync(client.cert),
    key: fs.readFileSync(client.key),
  });
  const httpsStatus = (ca) =>
    new Promise((resolve, reject) => {
      https
        .get(`https://${shared.agent.ready.metrics}/metrics`, { ca, agent: false }, (response) =>
          resolve(response.resume().statusCode),
        )
        .on('error', reject);
    });

  test('the Python example streams with mutual TLS, and is refused without a certificate or with a foreign one', async (t) => {
    const { ca, client } = shared.tls;
    const stubs = temporaryFolder();
    const protos = fs.readdirSync(projectFile('proto/cgwatch/v1')).map((file) => `proto/cgwatch/v1/${file}`);
    await run(
      [
        python(),
        '-m',
        'grpc_tools.protoc',
        '-I',
        'proto',
        `--python_out=${stubs}`,
        `--grpc_python_out=${stubs}`,
        ...protos,
      ],
      { cwd: ROOT },
    );
    const consumer = (...files) =>
      new Child([python(), projectFile('examples/consumer.py'), tcp(), ...files], {
        env: { PYTHONPATH: stubs, no_proxy: '*' },
      });
    const allowed = consumer(ca, client.cert, client.key);
    t.after(() => allowed.stop());
    const cgroup = shared.scope.make('python');
    await cgroup.run('execs', 3);
    await allowed.line(2);
    assert.deepEqual(allowed.json, expectedExecs(cgroup, 3));

    const foreign = makeCertificates().client;
    for (const files of [[], [ca], [ca, foreign.cert, foreign.key]]) {
      const refused = await consumer(...files).ended;
      assert.deepEqual([refused.status, refused.stdout], [1, '']);
      assert.match(refused.stderr, /UNAVAILABLE/);
    }
  });

  test('the TypeScript examples type-check, run under tsx in a new project, and go on where they left off', async (t) => {
    const cwd = temporaryFolder();
    await run(['npm', 'init', '-y'], { cwd });
    // A copy, as tsx treats what is outside node_modules as source.
    const installed = `${cwd}/node_modules/cgwatch`;
    for (const file of ['package.json', 'dist'])
      fs.cpSync(projectFile(file), `${installed}/${file}`, { recursive: true });
    fs.symlinkSync(projectFile('node_modules'), `${installed}/node_modules`);
    fs.cpSync(projectFile('examples'), cwd, { recursive: true });
    const types = ['--types', 'node', '--typeRoots', projectFile('node_modules/@types')];
    const strict = ['--ignoreConfig', '--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext'];
    await run([tool('tsc'), ...strict, ...types, 'consumer.ts', 'cluster.ts'], { cwd });
    const tsx = cachedByScript('tsx', 'npm install --silent --no-audit --no-fund --prefix result tsx@4');
    const example = (...args) => {
      const child = new Child([`${tsx}/node_modules/.bin/tsx`, ...args], { cwd });
      t.after(() => child.stop('SIGTERM'));
      return child;
    };
    const reaches = (file) =>
      eventually(file, () => fs.readFileSync(`${cwd}/${file}`, 'utf8').includes(shared.events.all.at(-1).cursor));

    const { ca, client } = shared.tls;
    for (const round of ['first', 'second']) {
      const cgroup = shared.scope.make(round);
      await shared.events.during(cgroup, 'execs', 2);
      const one = example('consumer.ts', shared.agent.server, 'cursor');
      const all = example('cluster.ts', tcp(), 'position', ca, client.cert, client.key);
      await Promise.all([reaches('cursor'), reaches('position')]);
      const [{ json }, failures] = await Promise.all([one.stop('SIGTERM'), all.stop('SIGTERM')]);
      assert.deepEqual(round === 'first' ? json.slice(-2) : json, expectedExecs(cgroup, 2));
      assert.deepEqual(
        failures.json.map((line) => line.cgroup),
        round === 'first' ? [] : [cgroup.path],
      );
    }
  });

  test('a generic client finds the API by reflection, and health says serving', async () => {
    const curl = (method, ...rest) =>
      run([
        tool('buf'),
        'curl',
        '--protocol',
        'grpc',
        '--http2-prior-knowledge',
        '--unix-socket',
        shared.agent.socket,
        ...rest,
        `http://agent/${method}`,
      ]);
    assert.equal(JSON.parse((await curl('cgwatch.v1.AgentService/GetStatus')).stdout).scope, shared.scope.path);
    const { cgroups } = JSON.parse(
      (await curl('cgwatch.v1.AgentService/ListCgroups', '-d', '{"order":"CGROUP_ORDER_SELF","includeUsage":true}'))
        .stdout,
    );
    assert.deepEqual([cgroups[0].workload.cgroupId, cgroups[0].usage.processes], [shared.scope.id, 0]);
    assert.equal(JSON.parse((await curl('grpc.health.v1.Health/Check')).stdout).status, 'SERVING');
  });

  test('certificates are reloaded when they change, and broken ones are not', async () => {
    const { agent, tls } = shared;
    const old = pem(tls);
    const status = (credentials) => new AgentClient({ server: tcp(), tls: credentials }).getStatus();
    fs.writeFileSync(tls.ca, '');
    await eventually('the warning', () => agent.log.some(({ msg }) => msg.startsWith('keeping')));
    assert.equal((await status(old)).scope, shared.scope.path);
    assert.equal(await httpsStatus(old.ca), 200);

    const next = makeCertificates();
    for (const [from, to] of [
      [next.ca, tls.ca],
      [next.server.cert, tls.server.cert],
      [next.server.key, tls.server.key],
    ])
      fs.copyFileSync(from, to);
    await eventually(
      'the new certificates',
      async () => (await status(pem(next))) && (await httpsStatus(pem(next).ca)) === 200,
    );
    await assert.rejects(status({ ...old, ca: pem(next).ca }), { code: 14 });
    const flags = ['--tls-ca', next.ca, '--tls-cert', next.client.cert, '--tls-key', next.client.key];
    assert.match(
      (await run([...CGWATCH, 'status', '--server', tcp().replace('127.0.0.1', 'localhost'), ...flags])).stdout,
      /^Lost +nothing$/m,
    );
  });
});
