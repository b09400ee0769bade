import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { UsageError } from '../../dist/common/errors.js';
import { parseFilters } from '../../dist/export/filters.js';
import { checkExportConfig } from '../../dist/export/flags.js';
import { grpcOutcome, httpOutcome } from '../../dist/export/otlp/answers.js';
import { Credentials } from '../../dist/export/otlp/credentials.js';
import { parseHeaders, quoteWithout } from '../../dist/export/otlp/headers.js';
import { readOtlpSettings } from '../../dist/export/otlp/settings.js';
import { exportConfig } from '../support/exporting.js';
import { writeTree } from '../support/fixtures.js';
import { SILENT } from '../support/models.js';
import { temporaryFolder } from '../support/processes.js';
import { fc, holds, madeOf } from '../support/property.js';

/** A variable's name is given without OTEL_EXPORTER_OTLP_. */
function settings(flags, variables = {}) {
  const named = Object.entries(variables).map(([name, value]) => [
    name.replace(/^(?!OTEL_)/, 'OTEL_EXPORTER_OTLP_'),
    value,
  ]);
  return readOtlpSettings(exportConfig(flags), Object.fromEntries(named));
}
const ENDPOINT = 'https://otel.test';
const usageError = (pattern) => (error) =>
  error instanceof UsageError && pattern.test(error.message) && !/s3cr/.test(error.message);

describe("the exporters' settings", () => {
  test('endpoints, by the specification and as people type them', () => {
    for (const [flags, variables, expected] of [
      [{}, { ENDPOINT: 'http://otel.test:4318' }, 'http://otel.test:4318/v1/logs'],
      [{}, { ENDPOINT: ' "https://otel.test/otlp/"\r\n' }, 'https://otel.test/otlp/v1/logs'],
      [{}, { ENDPOINT, LOGS_ENDPOINT: 'http://logs.test/in' }, 'http://logs.test/in'],
      [{}, { ENDPOINT, LOGS_ENDPOINT: 'http://logs.test' }, 'http://logs.test/'],
      [{}, { ENDPOINT, LOGS_ENDPOINT: '' }, 'https://otel.test/v1/logs'],
      [
        { otlpEndpoint: 'HTTP://[::1]:1/v1/logs/' },
        { LOGS_ENDPOINT: ENDPOINT, OTEL_SDK_DISABLED: 'true' },
        'http://[::1]:1/v1/logs',
      ],
      [{}, { ENDPOINT: 'otel.test:4317', PROTOCOL: 'GRPC' }, 'https://otel.test:4317/'],
      [{ otlpProtocol: 'grpc' }, { ENDPOINT: 'otel.test:4317', INSECURE: 'true' }, 'http://otel.test:4317/'],
      [{ otlpProtocol: 'grpc' }, { ENDPOINT, INSECURE: 'true' }, 'https://otel.test/'],
    ])
      assert.equal(settings(flags, variables).url.href, expected);
    assert.match(settings({}, { ENDPOINT, OTEL_SDK_DISABLED: 'TRUE' }), /OTEL_SDK_DISABLED/);
    assert.match(settings({}, { ENDPOINT, OTEL_LOGS_EXPORTER: 'none' }), /OTEL_LOGS_EXPORTER/);
    assert.match(settings({}, { OTEL_LOGS_EXPORTER: 'otlp' }), /no endpoint/);
  });

  test('a flag wins over the variable for logs, and that over the general one', () => {
    const general = { ENDPOINT, TIMEOUT: '1500', COMPRESSION: 'gzip', HEADERS: 'a=1,b=2', CERTIFICATE: 'a.pem' };
    const logs = { LOGS_TIMEOUT: '2s', LOGS_COMPRESSION: 'none', LOGS_HEADERS: 'b=3,c=4', LOGS_CERTIFICATE: 'b.pem' };
    const flags = { otlpTimeout: '3s', otlpCompression: 'gzip', otlpHeader: ['C=5', 'd: 6'], otlpCa: 'c.pem' };
    const seen = ({ timeoutMs, gzips, headers, files }) => [timeoutMs, gzips, headers, files.ca];
    assert.deepEqual(seen(settings({}, { ENDPOINT })), [10_000, false, {}, undefined]);
    assert.deepEqual(seen(settings({}, general)), [1500, true, { a: '1', b: '2' }, 'a.pem']);
    assert.deepEqual(seen(settings({}, { ...general, ...logs })), [2000, false, { b: '3', c: '4' }, 'b.pem']);
    assert.deepEqual(seen(settings(flags, { ...general, ...logs })), [3000, true, { b: '3', c: '5', d: '6' }, 'c.pem']);
    const resource = { OTEL_RESOURCE_ATTRIBUTES: 'service.name=a, team=x%2Cy,zone=1', OTEL_SERVICE_NAME: 'b' };
    const { attributes } = settings({ otlpAttribute: 'zone=2' }, { ENDPOINT, ...resource });
    assert.deepEqual(attributes, { 'service.name': 'b', team: 'x,y', zone: '2' });
    const { url, headers } = settings({ otlpEndpoint: 'https://me:p%40ss@otel.test' });
    assert.deepEqual([url.href, headers], ['https://otel.test/v1/logs', { authorization: `Basic ${btoa('me:p@ss')}` }]);
  });

  test('a wrong setting is named, and no secret in it is shown', () => {
    for (const [flags, variables, pattern] of [
      [{ otlpEndpoint: 'me:s3cret@otel.test:4318' }, {}, /^--otlp-endpoint must start with http/],
      [{ otlpEndpoint: 'grpc://otel.test' }, {}, /must start with http/],
      [{}, { ENDPOINT: 'http://me:s3cret@otel.test:99999' }, /^OTEL_EXPORTER_OTLP_ENDPOINT is not one URL/],
      [{}, { ENDPOINT: 'http://a.test,http://b.test' }, /is not one URL/],
      [{}, { ENDPOINT: 'http://$(NODE_IP):4318' }, /is not one URL/],
      [{ otlpProtocol: 'grpc' }, { ENDPOINT: `${ENDPOINT}/otlp` }, /has a path/],
      [{}, { ENDPOINT, PROTOCOL: 'http/json' }, /PROTOCOL "http\/json": expected one of http\/protobuf, grpc/],
      [{}, { ENDPOINT, TIMEOUT: 'soon' }, /TIMEOUT "soon"/],
      [{}, { ENDPOINT, HEADERS: 'a=1,s3cret' }, /HEADERS item 2 is not NAME=VALUE/],
      [{}, { ENDPOINT, HEADERS: 'Bearer s3cret=x' }, /name has a character/],
      [{}, { ENDPOINT, HEADERS: 's3cret==' }, /has no value/],
      [{ otlpHeader: 'a=s3cret%0Ab: 1' }, { ENDPOINT }, /^--otlp-header .*not printable/],
      [{ otlpHeader: 'Content-Type=s3cret' }, { ENDPOINT }, /content-type cannot be set/],
      [{ otlpCert: 'a.pem' }, { ENDPOINT }, /need each other/],
      [{ otlpCa: 'a.pem' }, { ENDPOINT: 'http://otel.test' }, /not https/],
    ])
      assert.throws(() => settings(flags, variables), usageError(pattern), String(pattern));
    assert.throws(
      () => checkExportConfig(exportConfig({ otlpHeader: 'a=s3cret' }), {}),
      usageError(/^--otlp-header needs --otlp-endpoint/),
    );
    assert.throws(
      () => checkExportConfig(exportConfig({ exportFileKeep: 2 }), {}),
      usageError(/keep needs --export-file/),
    );
    checkExportConfig(exportConfig({ otlpHeader: 'a=1' }), { OTEL_EXPORTER_OTLP_ENDPOINT: ENDPOINT });
  });

  test('a file of headers as people save it', () => {
    const text = '# for the gateway\r\nAuthorization: Basic a%20b== \r\n\r\nX-Scope-OrgID = "shop",x-b=1%202\r\n';
    const expected = { authorization: 'Basic a%20b==', 'x-scope-orgid': 'shop', 'x-b': '1 2' };
    const read = (content) =>
      new Credentials({ headers: `${writeTree(temporaryFolder(), { file: content })}/file` }, SILENT).current.headers;
    for (const content of [text, `\ufeff${text}`, text.replaceAll('\n', ''), Buffer.from(`\ufeff${text}`, 'utf16le')])
      assert.deepEqual(read(content), expected);
    assert.throws(() => read('a: 1\ns3cret\n'), usageError(/file: line 2: /));
    assert.throws(() => read('\n'), usageError(/has no header/));
    for (const files of [{ headers: 'Authorization: Bearer s3cret' }, { key: '-----BEGIN PRIVATE KEY-----s3cret' }])
      assert.throws(() => new Credentials(files, SILENT), usageError(/takes the name of a file/));
    assert.deepEqual(parseHeaders('Authorization: Digest a=1, b=2,x-key: B, Link:http://a.test,http://b.test'), {
      authorization: 'Digest a=1, b=2',
      'x-key': 'B',
      link: 'http://a.test,http://b.test',
    });
  });

  test('any text is headers that HTTP allows, or an error without it', () => {
    holds(madeOf('s3cret', 'a', '=', ':', ',', ' ', '\n', '%0A', '%', '"', '#', 'é'), (text) => {
      try {
        for (const [name, value] of Object.entries(parseHeaders(text)))
          assert.match(`${name}\n${value}`, /^[\w%#]+\n[ -~]*$/);
      } catch (error) {
        assert.ok(usageError(/./)(error), error.message);
      }
    });
  });

  test("a receiver's words lose the secrets that they repeat", () => {
    const quote = quoteWithout(['Bearer abc/def+ghi=', `Basic ${btoa('me:pw1')}`]);
    assert.equal(quote('bad "Bearer abc/def+ghi=",\n abc%2Fdef%2Bghi%3D or pw1'), 'bad "***", *** or ***');
    assert.equal(quote(`${'x'.repeat(295)}abc/def+ghi=`), `${'x'.repeat(295)}***`);
  });

  test('filters are those of the events command', () => {
    const { include, exclude } = parseFilters(
      '--otlp',
      ['kind=exec, exit,namespace=shop', 'uid=0'],
      ['kind=fork,port=53,80'],
    );
    assert.deepEqual(
      include.map(({ kinds, namespaces, uids }) => [kinds, namespaces, uids]),
      [[['exec', 'exit'], ['shop'], [0]]],
    );
    assert.deepEqual(
      exclude.map(({ kinds, ports }) => [kinds, ports]),
      [
        [['fork'], []],
        [[], [53, 80]],
      ],
    );
    assert.throws(
      () => parseFilters('--otlp', ['exec'], []),
      usageError(/^--otlp-include "exec": expected FIELD=VALUE/),
    );
    assert.throws(
      () => parseFilters('--otlp', [], ['kind=exce']),
      usageError(/^--otlp-exclude kind "exce": expected one of/),
    );
  });
});

describe("a receiver's answer", () => {
  const NONE = Buffer.alloc(0);

  test('exactly the failures that the specification names are retried', () => {
    const statuses = Array.from({ length: 200 }, (_, index) => 400 + index);
    assert.deepEqual(
      statuses.filter((status) => httpOutcome(status, {}, NONE, String).is !== 'refused'),
      [429, 502, 503, 504],
    );
    const codes = Array.from({ length: 20 }, (_, index) => 1 + index);
    assert.deepEqual(
      codes.filter((code) => grpcOutcome({ 'grpc-status': String(code) }, NONE, String).is !== 'refused'),
      [1, 4, 10, 11, 14, 15],
    );
    assert.deepEqual(
      [200, 302, 404, 503].map((status) => grpcOutcome({ ':status': status }, NONE, String).is),
      ['failed', 'failed', 'refused', 'failed'],
    );
  });

  test("Retry-After is seconds, or a date by the receiver's clock", () => {
    const delay = (value) =>
      httpOutcome(429, { 'retry-after': value, date: 'Mon, 01 Jan 2001 00:00:00 GMT' }, NONE, String).delayMs;
    assert.deepEqual(['7', 'Mon, 01 Jan 2001 00:01:00 GMT', 'Sun, 31 Dec 2000 00:00:00 GMT', 'soon', '-5'].map(delay), [
      7000,
      60_000,
      undefined,
      undefined,
      undefined,
    ]);
  });

  test('any bytes are an outcome', () => {
    holds(fc.uint8Array({ max: 40 }), (bytes) => {
      const body = Buffer.from(bytes);
      const { is, rejected = 0 } = httpOutcome(200, {}, body, String);
      assert.ok(is === 'taken' && rejected >= 0);
      assert.equal(
        grpcOutcome({ 'grpc-status': '14', 'grpc-status-details-bin': body.toString('base64') }, body, String).is,
        'failed',
      );
    });
  });
});
