import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { describe, test } from 'node:test';
import tls from 'node:tls';
import { AgentClient, ClusterClient } from '../../dist/client/index.js';
import { Agent, CGWATCH, httpGet, sandbox, sharedAgent } from '../support/agent.js';
import { DAY, issue, joined, LOOPBACK } from '../support/certificates.js';
import { Scrape } from '../support/metrics.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const EXPIRED = { from: -2 * DAY, to: -DAY };
const EARLY = { from: DAY, to: 2 * DAY };
const TCP = ['--probes', 'none', '--grpc-listen', '127.0.0.1:0'];
const EXPIRY = 'cgwatch_tls_certificate_expiry_timestamp_seconds';

const serving = ({ cert, key }, clientCa) => [
  ...[...TCP, '--grpc-tls-cert', cert, '--grpc-tls-key', key, '--grpc-tls-client-ca', clientCa],
  ...['--metrics-tls-cert', cert, '--metrics-tls-key', key],
];
const contents = (files) =>
  files && Object.fromEntries(Object.entries(files).map(([name, file]) => [name, fs.readFileSync(file)]));
const flagsOf = (files = {}) => Object.entries(files).flatMap(([name, file]) => [`--tls-${name}`, file]);
const statusOf = (agent, files, more) =>
  new AgentClient({ server: agent.ready.grpc[1], tls: files && { ...contents(files), ...more } }).getStatus();
const opensslTo = (address, input, ...args) =>
  new Child(['sh', '-c', 'printf "$0" | openssl s_client -quiet "$@" 2>&1', input, '-connect', address, ...args]).ended;

async function scrapeOf(agent) {
  const { stdout } = await opensslTo(agent.ready.metrics, 'GET /metrics?collect[]=agent HTTP/1.0\r\n\r\n');
  return new Scrape(stdout.slice(stdout.indexOf('# HELP')).replace(/(?<=\n)[0-9A-F]+:error.*\n/, ''));
}

/** Runs `action`, and returns the line with this text that the agent then logs. */
async function logged(agent, text, action) {
  const before = agent.log.length;
  await action();
  return eventually(`"${text}" in the log`, () => {
    const lines = agent.log.slice(before);
    return lines.find((line) => text.test(`${line.msg} ${JSON.stringify(line)}`)) ?? assert.fail(JSON.stringify(lines));
  });
}

describe('TLS', HOST_ONLY, () => {
  // The server's chain is in the wrong order, and clients are vouched for by an intermediate alone.
  const shared = sharedAgent((early) => {
    early.root = issue('root');
    early.middle = issue('middle', { by: early.root, isAuthority: true, to: 3 * DAY });
    early.own = issue('agent', { by: early.middle, to: DAY, extensions: [LOOPBACK] });
    early.server = { cert: joined(early.middle.cert, early.own.cert), key: joined(early.own.key) };
    early.client = { ca: early.root.cert, ...issue('client', { by: early.middle }) };
    return serving(early.server, early.middle.cert);
  });

  test('an intermediate alone vouches for what it signed, at either end, and for nothing else', async () => {
    const { agent, client, middle, root } = shared;
    assert.equal((await statusOf(agent, client)).scope, shared.scope.path);
    assert.equal((await statusOf(agent, { ...client, ca: middle.cert })).scope, shared.scope.path);
    const sibling = issue('sibling', { by: root, isAuthority: true });
    const nephew = issue('nephew', { by: sibling });
    for (const other of [
      issue('uncle', { by: root }),
      { ...nephew, cert: joined(nephew.cert, sibling.cert, root.cert) },
    ])
      await assert.rejects(statusOf(agent, { ...client, ...other }), /not signed by an authority in --grpc-tls-client/);
    await assert.rejects(statusOf(agent, { ...client, ca: sibling.cert }), /not signed by a trusted authority/);
    const verified = await opensslTo(
      agent.ready.metrics,
      'GET /healthz HTTP/1.0\r\n\r\n',
      '-CAfile',
      root.cert,
      '-verify_return_error',
    );
    assert.match(verified.stdout, /200 OK/);
  });

  test('both ends name the cause of each refusal', async () => {
    const { agent, client, middle } = shared;
    const signed = (options) => ({ ...client, ...issue('someone', { by: middle, ...options }) });
    const cases = [
      [signed(EXPIRED), /client's certificate has expired.*CN=someone.*expired on 2/],
      [signed(EARLY), /client's certificate is not yet valid.*starts on 2/],
      [signed({ by: issue('stranger') }), /not signed by an authority in --grpc-tls-client-ca.*CN=stranger/],
      [signed({ extensions: ['extendedKeyUsage=serverAuth'] }), /not meant for a client/],
      [{ ca: client.ca }, /sent no certificate/],
      [undefined, /plaintext to a TLS port/],
      [
        { ...client, ca: issue('stranger').cert },
        /not signed by a trusted authority.*--tls-ca/,
        /rejects the agent's cert/,
      ],
      [client, /does not match its name.*DNS:localhost.*--tls-server-name/, /name that.*other\.test/, 'other.test'],
    ];
    for (const [files, told, noted = told, serverName] of cases) {
      const refused = () => assert.rejects(statusOf(agent, files, { serverName }), { code: 14, message: told });
      const line = await logged(agent, noted, refused);
      assert.deepEqual([line.server, line.peer], ['grpc', '127.0.0.1']);
    }
  });

  test('every command and the cluster client pass the cause on', async () => {
    const files = { ...shared.client, ...issue('old', { by: shared.middle, ...EXPIRED }) };
    const server = shared.agent.ready.grpc[1];
    for (const command of ['events', 'status', 'cgroups', 'top']) {
      const { status, stderr } = await new Child([...CGWATCH, command, '--server', server, ...flagsOf(files)]).ended;
      assert.equal(status, 1);
      assert.match(stderr, /^cgwatch: 127\S+ refused: the client's certificate has expired [^\n]+\n$/);
    }
    const cluster = (tls) => new ClusterClient({ servers: [server], tls: contents(tls) }).batches();
    await assert.rejects(cluster(files).next(), /has expired/);
    for await (const { position } of cluster(shared.client)) return assert.ok(position.includes(server));
  });

  test("openssl's alerts are logged, and so is plaintext on the metrics port", async () => {
    const { agent } = shared;
    const strict = ['-CAfile', issue('stranger').cert, '-verify_return_error'];
    for (const [server, address] of Object.entries({ metrics: agent.ready.metrics, grpc: agent.ready.grpc[1] })) {
      const line = await logged(agent, /does not trust the authority/, () => opensslTo(address, '', ...strict));
      assert.deepEqual([line.server, line.peer], [server, '127.0.0.1']);
    }
    await logged(agent, /plaintext to a TLS port.*metrics/, async () => {
      const { status, body } = await httpGet(`http://${agent.ready.metrics}/metrics`);
      assert.deepEqual([status, body], [400, 'this port speaks TLS; use https://\n']);
    });
  });

  test('a session that began with no certificate cannot be resumed into the API', async () => {
    const [host, port] = shared.agent.ready.grpc[1].split(':');
    // The preface, and the header of an empty HEADERS frame.
    const call = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x01\x05\0\0\0\x01', 'latin1');
    for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
      let session;
      for (const _ of ['first', 'resumed']) {
        const socket = tls.connect({ host, port, session, maxVersion, rejectUnauthorized: false });
        socket.on('session', (ticket) => (session = ticket)).write(call);
        assert.match(String(Buffer.concat(await socket.toArray())), /refused: the client sent no certificate/);
      }
      assert.ok(session);
    }
  });

  test('a flood of one failure logs 20 lines, port checks log none, and another cause still gets its line', async () => {
    const { agent, client, middle } = shared;
    const lines = (text) => agent.log.filter((line) => JSON.stringify(line).includes(text)).length;
    for (let round = 0; round < 30; round++) {
      await assert.rejects(statusOf(agent));
      const port = agent.ready.grpc[1].split(':')[1];
      await once(net.connect({ host: '127.0.0.1', port, localAddress: '127.0.0.9' }).end().resume(), 'close');
    }
    const early = { ...client, ...issue('early', { by: middle, ...EARLY }) };
    await logged(agent, /not yet valid/, () => assert.rejects(statusOf(agent, early)));
    assert.deepEqual([lines('plaintext'), lines('127.0.0.9')], [20, 0]);
  });

  test("each certificate's expiry is what openssl says", async () => {
    const expiry = async (file) =>
      Date.parse((await run(['openssl', 'x509', '-noout', '-enddate', '-in', file])).stdout.split('=')[1]) / 1000;
    const [own, middle] = [await expiry(shared.own.cert), await expiry(shared.middle.cert)];
    assert.deepEqual(
      (await scrapeOf(shared.agent))
        .all(EXPIRY)
        .map(({ labels, value }) => [labels.server, labels.role, labels.subject, value]),
      [
        ['metrics', 'own', 'CN=agent', own],
        ['metrics', 'chain', 'CN=middle', middle],
        ['grpc', 'own', 'CN=agent', own],
        ['grpc', 'chain', 'CN=middle', middle],
        ['grpc', 'client_ca', 'CN=middle', middle],
      ],
    );
  });

  test('a key of another type does not replace the good set', async () => {
    const { agent, client, server, middle } = shared;
    const rsa = issue('next', { by: middle, extensions: [LOOPBACK], type: 'rsa' });
    const install = ({ cert, key }) => {
      fs.copyFileSync(key, server.key);
      fs.copyFileSync(joined(cert, middle.cert), server.cert);
    };
    for (const [files, reason, usable, subject] of [
      [{ cert: rsa.cert }, /keeping.*the key is EC and the certificate is for RSA/, 0, 'CN=agent'],
      [rsa, /reloaded/, 1, 'CN=next'],
    ]) {
      await logged(agent, reason, () => install({ key: shared.own.key, ...files }));
      const scrape = await eventually('both servers', async () => {
        const figures = await scrapeOf(agent);
        return figures.sum('cgwatch_tls_files_usable') === 2 * usable && figures;
      });
      assert.equal(scrape.all(EXPIRY, { role: 'own', subject }).length, 2);
      assert.equal((await statusOf(agent, client)).scope, shared.scope.path);
    }
  });

  test('an agent whose own certificate is out of date says so, and so do its clients', async (t) => {
    const { start } = sandbox(t);
    for (const [dates, text] of [
      [EXPIRED, /agent's certificate.* has expired/],
      [EARLY, /agent's certificate.* is not yet valid/],
    ]) {
      const own = issue('agent', { by: shared.root, extensions: [LOOPBACK], ...dates });
      const agent = await start(serving(own, shared.middle.cert));
      assert.match(agent.stderr, /"level":"error".*(expired|starts) on 2.*TLS handshakes will fail/);
      await logged(agent, text, () => assert.rejects(statusOf(agent, shared.client), text));
      assert.equal((await scrapeOf(agent)).get('cgwatch_tls_files_usable', { server: 'grpc' }), 0);
    }
  });

  test('TLS against a plaintext port is named at both ends', async (t) => {
    const agent = await sandbox(t).start([...TCP, '--grpc-plaintext']);
    const refused = () =>
      assert.rejects(statusOf(agent, shared.client), /speaks plaintext.*leave out the --tls- flags/);
    await logged(agent, /TLS to a plaintext port.*grpc/, refused);
    await logged(agent, /TLS to a plaintext port.*metrics/, () => opensslTo(agent.ready.metrics, ''));
    assert.ok((await statusOf(agent)).scope);
  });

  test('files that cannot work stop the agent or the command, naming the file', async (t) => {
    const { scope, keep } = sandbox(t);
    const mixed = { cert: issue('rsa', { type: 'rsa' }).cert, key: shared.own.key };
    const agent = await keep(new Agent(scope, serving(mixed, shared.root.cert))).ended;
    assert.equal(agent.status, 1);
    assert.ok(agent.stderr.includes(`${mixed.key} does not match the certificate in ${mixed.cert}`), agent.stderr);
    for (const [files, text] of [
      [mixed, /--tls-key does not match the certificate in --tls-cert/],
      [{ ca: joined() }, /--tls-ca is empty/],
      [{ key: mixed.key }, /--tls-cert and --tls-key go together/],
    ]) {
      const { status, stderr } = await new Child([...CGWATCH, 'status', '--server', '127.0.0.1:1', ...flagsOf(files)])
        .ended;
      assert.deepEqual([status, text.test(stderr)], [2, true], stderr);
    }
  });
});
