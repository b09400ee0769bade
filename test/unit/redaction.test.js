import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Redactor } from '../../dist/events/redaction.js';
import { fc, holds } from '../support/property.js';

const redact = (args, truncated = false) => new Redactor(true, []).redact(args, truncated);

// § marks the secret.
const SECRETS = [
  ['app', '--password', '§', 'file'],
  ['app', '--db-password=§'],
  ['app', '-token', '§'],
  ['app', '--api-key', '§', '--apiKey=§', '--key=§', '--clientSecret', '§'],
  ['env', 'PGPASSWORD=§', 'AWS_SECRET_ACCESS_KEY=§', 'DB_PASS=§', 'psql'],
  ['java', '-Dspring.datasource.password=§'],
  ['git', 'clone', 'https://user:§@host/repo', 'https://§@host/repo'],
  ['app', '--url=redis://:§@cache:6379/0'],
  ['curl', 'https://host/?a=1&access_token=§&b=2', '-u', '§', '-H', 'Authorization: Bearer §', '-H', 'X-Api-Key: §'],
  ['sh', '-c', 'migrate --token § && PASSWORD=§ run --verbose'],
  ['/usr/bin/mysql', '-uroot', '-p§'],
  ['sshpass', '-p', '§', 'ssh'],
  ['docker', 'login', '-p', '§'],
];

const HARMLESS = [
  ['app', '--password-file', '/run/secrets/db', '--key-file=/tls/key.pem', '--token-ttl=5m'],
  ['app', '--no-password', 'database', '--password', '--verbose'],
  ['mkdir', '-p', 'monkey=1', 'bypass=on'],
  ['ssh', '-p', '22', 'ssh://git@host:22/repo', 'user@host'],
  ['kubectl', 'get', 'secret', 'token', 'name'],
  ['curl', 'http://host:8080/a@b'],
];

describe('redaction', () => {
  test('secrets are masked, and nothing around them', () => {
    holds(fc.stringMatching(/^[A-Za-z0-9][A-Za-z0-9+_.!-]{0,30}$/), (secret) => {
      for (const args of SECRETS) {
        const withText = (text) => args.map((arg) => arg.replaceAll('§', text));
        assert.deepEqual(redact(withText(secret)), withText('***'));
      }
    });
  });

  test('secrets with spaces, quotes and @, and one cut short, are masked whole', () => {
    assert.deepEqual(redact(['a', '--password=two words', 'x://u:p@ss@h', `run --secret 'a b' {"token":"c d"}`]), [
      'a',
      '--password=***',
      'x://u:***@h',
      'run --secret *** {"token":***}',
    ]);
    assert.deepEqual(redact(['a', 'x://user:hunt'], true), ['a', 'x://user:***']);
  });

  test('ordinary arguments stay', () => {
    for (const args of HARMLESS) assert.deepEqual(redact(args), args);
  });

  test("a user's patterns add to the defaults or replace them", () => {
    const args = ['app', 'card=4111-1111', '--token=t'];
    assert.deepEqual(new Redactor(true, [/\d{4}-\d{4}/g]).redact(args, false), ['app', 'card=***', '--token=***']);
    assert.deepEqual(new Redactor(false, [/\d{4}-\d{4}/g]).redact(args, false), ['app', 'card=***', '--token=t']);
  });
});
