import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import http2 from 'node:http2';
import net from 'node:net';
import { before, describe, test } from 'node:test';
import { Certificates } from '../../dist/common/certificates.js';
import { UserError } from '../../dist/common/errors.js';
import { readAuthorities, readIdentity } from '../../dist/common/pem.js';
import { refuse } from '../../dist/grpc/refusal.js';
import { DAY, issue, joined } from '../support/certificates.js';
import { SILENT } from '../support/models.js';
import { fc, holds } from '../support/property.js';

const file = (content) => ({ name: 'FILE', content });
const openssl = (input, ...args) => execFileSync('openssl', args, { input });

describe('PEM files', () => {
  const pem = {};
  before(() => {
    const root = issue('root');
    const middle = issue('middle', { by: root, isAuthority: true });
    const { cert, key } = issue('leaf', { by: middle });
    for (const [name, path] of Object.entries({ root: root.cert, middle: middle.cert, leaf: cert, key }))
      pem[name] = fs.readFileSync(path, 'utf8');
  });

  test('however they were saved, ordered or joined, they give the same chain and key', () => {
    const forms = fc.constantFrom(
      (text) => text.replaceAll('\n', '\r\n'),
      (text) => text.replaceAll('\n', '\r'),
      (text) => `\ufeff${text}`,
      (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
      (text) => text.replace(/^/gm, '    '),
      (text) => text.replaceAll('\n', ' \n\n'),
      (text) => text.trimEnd(),
      (text) => `Bag Attributes\n  friendlyName: é\n${text}`,
    );
    const parts = fc.shuffledSubarray(['root', 'middle', 'leaf', 'key'], { minLength: 4 });
    holds(parts, fc.array(forms, { minLength: 4, maxLength: 4 }), (names, saved) => {
      const all = file(Buffer.concat(names.map((name, index) => Buffer.from(saved[index](pem[name])))));
      const { cert, key } = readIdentity(all, all);
      assert.deepEqual([cert, key], [pem.leaf + pem.middle + pem.root, pem.key]);
      assert.equal(readAuthorities(file(saved[0](pem.root)), 'clients').ca, pem.root);
    });
  });

  test('one that cannot work is refused with the cause', () => {
    const locked = (...args) => openssl(pem.key, 'pkey', '-aes128', '-passout', 'pass:secret', ...args);
    for (const [key, cause] of [
      [locked(), /FILE is encrypted/],
      [locked('-traditional'), /FILE is encrypted/],
      [pem.leaf, /holds no private key in PEM, but a block "CERTIFICATE"/],
      [openssl('', 'genpkey', '-algorithm', 'ed25519'), /the key is ED25519 and the certificate is for EC/],
    ])
      assert.throws(() => readIdentity(file(pem.leaf), file(key)), cause);
    for (const [ca, cause] of [
      [' \r\n', /FILE is empty/],
      ['<html>Not found</html>', /holds no certificate in PEM/],
      [openssl(pem.root, 'x509', '-outform', 'der'), /holds no certificate in PEM/],
      [pem.root + pem.middle.slice(0, 200), /cut short/],
      [pem.root + pem.middle.replace('MII', 'AAA'), /damaged certificate, number 2/],
      [pem.leaf, /holds no authority, but a certificate signed by "CN=middle"/],
    ])
      assert.throws(() => readAuthorities(file(ca), 'clients'), cause);
  });

  test('a file cut anywhere gives its whole certificates or a clear error', () => {
    holds(fc.nat(1500), (length) => {
      const text = (pem.root + pem.middle).slice(0, length);
      try {
        const { certificates } = readAuthorities(file(text), 'clients');
        assert.equal(certificates.length, text.match(/END CERTIFICATE-----/g).length);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
      }
    });
  });
});

describe("a server's files", () => {
  test('no set that clients would refuse replaces a good one, and the log says why', (t) => {
    t.mock.timers.enable({ apis: ['setInterval'] });
    const by = issue('root');
    const expired = { from: -2 * DAY, to: -DAY };
    const stale = issue('stale', { by, isAuthority: true, ...expired });
    const [good, child] = [issue('good', { by }), issue('child', { by: stale })];
    const below = (options) => {
      const middle = issue('middle', { by, isAuthority: true, ...options });
      const { cert, key } = issue('leaf', { by: middle });
      return { cert: joined(cert, middle.cert), key };
    };
    const files = { cert: joined(good.cert), key: joined(good.key), ca: joined(by.cert) };
    const certificates = new Certificates(files);
    const told = [];
    certificates.watch({ ...SILENT, warn: (_, { reason }) => told.push(reason) }, () => told.push('applied'));
    for (const [set, outcome, subject = 'CN=good'] of [
      [issue('old', { by, ...expired }), /certificate in \S+ expired on/],
      [issue('early', { by, from: DAY }), /not yet valid/],
      [issue('client', { by, extensions: ['extendedKeyUsage=clientAuth'] }), /not meant for a server/],
      [issue('crl', { by, extensions: ['keyUsage=critical,cRLSign'] }), /lacks digitalSignature/],
      [issue('mail', { by, extensions: ['nsCertType=email'] }), /nsCertType lacks server/],
      [issue('wide', { by, extensions: ['keyUsage=keyEncipherment,decipherOnly'] }), /lacks digitalSignature/],
      [below({ isAuthority: false }), /intermediate in \S+ may not sign certificates/],
      [below({ extensions: ['extendedKeyUsage=clientAuth'] }), /intermediate in \S+ may not sign for a server/],
      [below({ extensions: ['keyUsage=cRLSign'] }), /intermediate in \S+ may not sign certificates/],
      [issue('odd', { by, type: 'koblitz' }), /a key on secp256k1/],
      [{ ...child, cert: joined(child.cert, stale.cert) }, /intermediate in \S+ expired on/],
      [{ cert: child.cert }, /does not match/],
      [{ ca: stale.cert }, /authority in \S+ expired on/],
      [{ ca: joined() }, /is empty/],
      [{ ...issue('next', { by }), ca: joined(stale.cert, by.cert) }, /applied/, 'CN=next'],
      [
        issue('signs', { by, extensions: ['keyUsage=critical,digitalSignature', 'nsCertType=server'] }),
        /applied/,
        'CN=signs',
      ],
      [below({ extensions: ['keyUsage=keyCertSign', 'extendedKeyUsage=serverAuth'] }), /applied/, 'CN=leaf'],
    ]) {
      for (const [part, path] of Object.entries({ ...good, ca: by.cert, ...set })) fs.copyFileSync(path, files[part]);
      t.mock.timers.tick(4000);
      assert.match(told.splice(0).join('|'), new RegExp(`^[^|]*${outcome.source}[^|]*$`));
      assert.deepEqual([certificates.own.subject, certificates.failing], [subject, subject === 'CN=good']);
    }
  });
});

describe('a refusal', () => {
  test("of any length is read by Node's HTTP/2 client as a gRPC status", async (t) => {
    let reason;
    const server = net.createServer((socket) => refuse(socket, reason));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.after(() => server.close());
    for (const length of [0, 114, 115, 116, 242, 243, 244, 900]) {
      reason = `é%\n${'x'.repeat(length)}`;
      const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
      const [headers] = await once(session.request({ ':method': 'POST' }).end('body'), 'response');
      assert.deepEqual([headers['grpc-status'], headers['grpc-message']], ['14', `refused: ???${'x'.repeat(length)}`]);
      session.destroy();
    }
  });
});
