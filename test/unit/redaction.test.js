import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { describe, test } from 'node:test';
import { Hints, isSuspect } from '../../dist/events/redaction/hints.js';
import { RULES } from '../../dist/events/redaction/programs.js';
import { Reader } from '../../dist/events/redaction/reader.js';
import { parseScript } from '../../dist/events/redaction/shell.js';
import { Argument, wordsOf } from '../../dist/events/redaction/text.js';
import { Redactor } from '../../dist/events/redaction.js';
import {
  EMBEDDED_VALUES,
  HARMLESS,
  HARMLESS_SCRIPTS,
  quoted,
  SCRIPTS,
  shellWords,
  WHOLE_VALUES,
} from '../support/command-lines.js';
import { IN_CODE, IN_SCRIPTS, NO_VALUES, TOLD_LATE } from '../support/embedded-lines.js';
import { fc, holds, madeOf } from '../support/property.js';

const redactor = new Redactor(true, []);
const redact = (args, truncated = false) => redactor.redact(args, truncated);
const fill = (args, text) => args.map((arg) => arg.replaceAll('§', () => text));
const SECRET = 'Zq7hunter2';

function assertMasks(template, secret = SECRET) {
  assert.deepEqual(redact(fill(template, secret)), fill(template, '***'));
}

const inShell = (script) => ['sh', '-c', script];
const WHOLE = shellWords(WHOLE_VALUES);
const EMBEDDED = [...EMBEDDED_VALUES, ...IN_CODE];
const TOLD_FIRST = [...WHOLE, ...shellWords(EMBEDDED), ...[...SCRIPTS, ...IN_SCRIPTS].map(inShell)];
const WITH_SECRETS = [...TOLD_FIRST, ...TOLD_LATE.map(inShell)];
const WITHOUT = [...shellWords(HARMLESS), ...[...HARMLESS_SCRIPTS, ...NO_VALUES].map(inShell)];

const QUOTINGS = [
  quoted,
  (word) => `"${word.replace(/[\\"$`]/g, '\\$&')}"`,
  (word) => word.replace(/[^\w§\n]/gu, '\\$&').replaceAll('\n', "'\n'") || "''",
  (word) => `$'${word.replace(/[\\']/g, '\\$&').replaceAll('\n', '\\n')}'`,
  (word) => (/^[\w§=:/.,@%-]+$/.test(word) ? word : quoted(word)),
  (word) => `${quoted(word.slice(0, 3))}""${quoted(word.slice(3))}`,
];
const PREFIXES = [
  'sudo',
  'sudo -u mysql -E --',
  'env -i A=b',
  'timeout -s KILL 5',
  'nice -n 5',
  'xargs -n 1',
  'nsenter -t 1 -m -u -n -p',
  '/sbin/tini --',
  'busybox',
  'docker exec -it mongo',
  'docker run --rm -p 80:80 image',
  'kubectl exec -n shop redis-0 -c app --',
  'some-unknown-wrapper --flag',
].map((prefix) => (args) => [...prefix.split(' '), ...args]);
const RUNNERS = [
  (line) => ['sh', '-c', line],
  (line) => ['/bin/bash', '-euo', 'pipefail', '-c', `cd /srv && ${line}; reboot`],
  (line) => ['sh', '-c', `out="$(${line})" || reboot`],
  (line) => ['sh', '-c', `out=\`${line.replace(/[\\`$]/g, '\\$&')}\``],
  (line) => ['bash', '-c', `eval ${quoted(line)}`],
  (line) => ['su', '-', 'app', '-c', line],
  (line) => ['flock', '/run/lock', '--command', line],
  (line) => ['ssh', '-tp', '22', '-i', 'id', 'host', line],
];
const wrapper = fc.oneof(
  fc.constantFrom(...PREFIXES),
  fc.tuple(fc.constantFrom(...RUNNERS), fc.constantFrom(...QUOTINGS)).map(
    ([run, quote]) =>
      (args) =>
        run(args.map(quote).join(' ')),
  ),
);
const wrapping = fc
  .array(wrapper, { maxLength: 4 })
  .map((wrappers) => (args) => wrappers.reduce((inner, wrap) => wrap(inner), args));

/** Every letter of it is one that no command here has, so any part that is left shows. */
const hardSecret = madeOf('Ж', ...' \t\n\'"\\$`;&|()<>#=:@/,{}*!-%').map((middle) => `Ж${middle}Ж`);

describe('redaction', () => {
  test('each known form of secret is masked, and nothing around it', () => {
    for (const template of WITH_SECRETS) assertMasks(template);
    for (const line of [...WHOLE_VALUES, ...EMBEDDED]) assertMasks(inShell(`${line}\nreboot`));
  });

  test('each option in the table is masked for each of its programs, and the command after it is kept', () => {
    for (const { programs, when, secret, attached } of RULES) {
      const conditions = wordsOf(when).map((word) => word.split('|')[0]);
      const options = [...wordsOf(secret).map((name) => `${name} §`), ...wordsOf(attached).map((name) => `${name}§`)];
      for (const program of wordsOf(programs)) {
        for (const option of options) {
          const words = new Set([program.replace('*', 'x'), ...conditions, ...option.split(' ')]);
          assertMasks([...words]);
          assertMasks(inShell(`sudo ${[...words].join(' ')}; reboot`));
        }
      }
    }
  });

  test('harmless commands stay as they are', () => {
    for (const args of [...WITHOUT, ...HARMLESS.map(inShell)]) assert.deepEqual(redact(args), args);
  });

  test('a value is masked whole, whatever it holds', () => {
    holds(fc.constantFrom(...WHOLE), hardSecret, assertMasks);
    for (const url of ['postgresql://u:§@db/d', 'https://u@example.org:§@host', 'u:§@tcp(db:3306)/d'])
      for (const secret of ['a/b', 'p@ss', 'a:b', 'a#b?c', "a'b", '%2F+=', 'a@b/c@d'])
        if (secret !== 'a@b/c@d' || !url.startsWith('https')) assertMasks(['app', url], secret);
    assertMasks(['app', 'postgres://u:§@db/d', 'PASSWORD=§', '{"token":"§"}', "run --secret '§'"], 'two words');
    assertMasks(['app', 'api_key:\r\n\r\n  §\r\nport: 1'], 'two words');
    assertMasks(['app', '{"token":"§","a":"b"}'], 'a\\"b\\\\');
    assertMasks(['app', 'https://u:§@host/a', 'http://u:§@proxy:3128'], '12/34');
    for (const secret of ['{a;b}', '{a;b=c}}; d}'])
      assertMasks(['app', 'jdbc:sqlserver://db;user=sa;password=§;encrypt=true', 'Pwd=§;Uid=u', 'Uid=u;Pwd=§'], secret);
    assertMasks(['app', 'UID=u;PWD=§', 'X-Api-Key:§'], '/Zq7+x==');
    assertMasks(['app', 'user=u&password=§&a=b', 'jdbc:oracle:thin:u/§@db'], 'a#b@c');
    assertMasks(['kubectl', 'set', 'env', 'deploy/a', 'DB_PASSWORD=§'], 'a\nb; c');
    assertMasks(['printf', '{"password":"%s"}', '§'], 'a"#b');
    assertMasks(inShell('mysql -p"§" db'), 'pa$word$$');
    assertMasks(['curl', '-H', 'Authorization: Digest §'], 'username="app", response="6629fae4"');
  });

  test('an argument that printf puts in place of a secret is masked whole', () => {
    const formats = ['DB_PASSWORD=%s\\n', '{"password":"%s"}', 'Authorization: Bearer %s'];
    holds(fc.constantFrom(...formats), hardSecret, (format, secret) => assertMasks(['printf', format, '§'], secret));
  });

  test("what printf would repeat past the bound is withheld, and a program's name as a value spares nothing", () => {
    const shown = redact(['printf', `${'a'.repeat(4000)} password=%s\\n`, ...Array(500).fill(SECRET)]);
    assert.deepEqual([...new Set(shown.slice(2))], ['***[nested too deeply]']);
    assertMasks(['mytool', '--client', 'psql', '--password', '§']);
    assertMasks(['psql', '--password=§']);
    assertMasks(['docker', 'run', '-u', 'node', '-e', 'PASSWORD=§', 'image'], 'a,b(c');
    assertMasks(['app', 'password=§', 'Server=s;Pwd=§;Uid=u'], 'ab(12),c');
    assertMasks(['psql', '-c', 'update u set pin = § where id = 1'], '1234');
  });

  test('a secret survives no wrapping or quoting', () => {
    holds(fc.constantFrom(...WHOLE), hardSecret, wrapping, (template, secret, wrap) => {
      const args = wrap(fill(template, secret));
      fc.pre(args.join(' ').length <= 8192);
      assert.doesNotMatch(redact(args).join(' '), /Ж|too deep/);
    });
  });

  test('text outside a value is never changed', () => {
    holds(fc.constantFrom(...WITH_SECRETS, ...WITHOUT), wrapping, (template, wrap) => {
      assertMasks(wrap(template));
    });
  });

  test('no assignment or option hides the command after it', () => {
    const lure = madeOf(
      ...'KEY= --token password: "password": Authorization: Bearer https://u: -p mysql 1 @ , { } ='.split(' '),
      ...[' ', '\\"', "\\'", `'"'`, `"'"`, '\\;', '$A', "'-----BEGIN PRIVATE KEY-----'"],
    );
    const sequel = fc.constantFrom('; ¤', ';¤', '&&¤', ' | ¤', '\n¤', ' $(¤)', '"`¤`"', '; KEY=1 ¤', '<(¤)');
    holds(lure, sequel, wrapping, (before, rest, wrap) => {
      const script = `run ${before.replace(/"password":/g, `'"password":'`)}${rest.replace('¤', 'ЖЖ -rf /ЖЖ')}`;
      const shown = redact(wrap(inShell(script))).join(' ');
      assert.equal(shown.match(/Ж/g)?.length, 4, shown);
    });
  });

  test('arguments that are cut off show no part of a secret that they would mask whole', () => {
    // These say only after the secret what it is.
    const leaks = [];
    const late = /^sh\0-c\0[({]? ?(echo|printf|cat) |\0app:§@/s;
    for (const whole of TOLD_FIRST.map((args) => args.join('\0')).filter((text) => !late.test(text))) {
      const text = whole.replaceAll('§', 'ЖЖЖ');
      const cuts = Array.from(text, (_, end) => redact(text.slice(0, end + 1).split('\0'), true).join(' '));
      leaks.push(...cuts.filter((shown) => shown.includes('Ж')).slice(-1));
    }
    assert.deepEqual(leaks, []);
    assert.deepEqual(redact(['a', 'x://user:hunt'], true), ['a', 'x://user:***']);
    assert.deepEqual(redact(['a', 'user:hunter2@tc'], true), ['a', 'user:***@tc']);
    assert.deepEqual(redact(inShell('echo hunter2 | docker log'), true), inShell('echo *** | docker log'));
    assert.deepEqual(redact(['a', 'ghp_abc'], true), ['a', '***']);
    assert.deepEqual(redact(['a', 'eyJhbGciOi'], true), ['a', '***']);
  });

  test('well-known tokens are masked wherever they stand', () => {
    const body = 'A1B2C3D4E5'.repeat(4);
    const jwt = [{ alg: 'HS256' }, { sub: 'a' }, 'signature'].map((part) =>
      Buffer.from(JSON.stringify(part)).toString('base64url'),
    );
    const prefixes = 'ghp_ github_pat_ glpat- AKIA AIza xoxb- sk_live_ sk-ant- sk- hf_ npm_ hvs. dckr_pat_'.split(' ');
    for (const token of [jwt.join('.'), ...prefixes.map((prefix) => prefix + body)]) {
      assertMasks(['app', '§', '--x=§', '{"a":"§"}', 'https://host/§/a', 'a § b'], token);
      assertMasks(inShell('echo § >file; git commit -m "§"'), token);
    }
  });

  test('a private key is masked between its first and last lines, and a public one is not', () => {
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    for (const type of ['pkcs8', 'sec1']) {
      const pem = privateKey.export({ type, format: 'pem' });
      const body = pem.trim().split('\n').slice(1, -1).join('\n');
      const template = pem.replace(body, '§');
      assertMasks(['app', template], body);
      assertMasks(inShell(`echo "${template}" >file; reboot`), body);
      assertMasks(['app', JSON.stringify({ a: template })], body.replaceAll('\n', '\\n'));
      assertMasks(['app', '§'], Buffer.from(pem).toString('base64'));
      assert.deepEqual(redact(['app', pem.slice(0, 60)], true), ['app', `${pem.split('\n')[0]}\n***`]);
    }
    assertMasks(['app', publicKey.export({ type: 'spki', format: 'pem' })]);
  });

  test('what is nested past the bound is withheld, and says so', () => {
    const substituted = (depth) => inShell(`${'$('.repeat(depth)}mysql -p§${')'.repeat(depth)}`);
    const evaluated = (depth) => inShell(`${'eval '.repeat(depth)}mysql -p§`);
    for (const nest of [substituted, evaluated]) {
      assertMasks(nest(31));
      for (const depth of [32, 1500]) {
        const [, , script] = redact(fill(nest(depth), SECRET));
        assert.match(script, /^(\$\(|eval )+( ?\*\*\*\[nested too deeply\])+$/);
      }
    }
  });

  test('any text is read without fault, and the quick test passes over nothing that a rule would mask', () => {
    const hints = new Hints();
    const thorough = new Reader({ of: (text) => hints.of(text) | 4 });
    const text = madeOf(...' \n\'"\\`(){}[]<>|&;#=:,@$', '${', '$(', '<<', 'key', 'mysql', '-p', 'sh -c ', 'a', '://');
    holds(fc.array(text, { maxLength: 4 }), fc.boolean(), (args, cut) => {
      const masked = redact(['sh', '-c', ...args], cut);
      assert.equal(masked.length, args.length + 2);
      const words = ['sh', '-c', ...args].map((arg, index) => new Argument(arg, cut && index === args.length + 1));
      thorough.read(words);
      assert.deepEqual(
        masked,
        words.map((word) => word.masked()),
      );
    });
    assert.equal(isSuspect(hints.of('gcc -O2 -c src/main.c')), false);
  });

  test("a user's patterns add to the defaults or replace them", () => {
    const args = ['app', 'card=4111-1111', '--token=t'];
    assert.deepEqual(new Redactor(true, [/\d{4}-\d{4}/g]).redact(args, false), ['app', 'card=***', '--token=***']);
    assert.deepEqual(new Redactor(false, [/\d{4}-\d{4}/g]).redact(args, false), ['app', 'card=***', '--token=t']);
    assert.deepEqual(new Redactor(true, [/t \d+/g, /\b/g]).redact(inShell('KEY=t 12 a'), false), inShell('KEY=*** a'));
  });
});

describe('reading a script', () => {
  const plain = fc.constantFrom(...'ab=:,-#{}é', '\\ ', '\\"', "\\'", '\\\\', '\\$', '\\;', '\\\na', '\\a');
  const single = madeOf(...'a "\\$`;\n(#').map((text) => `'${text}'`);
  const double = madeOf(..."a ';\n(#|", '\\"', '\\\\', '\\$', '\\`', '\\\n', '\\n', '$ ').map((text) => `"${text}"`);
  const c = madeOf(...'a "$;', "\\'", '\\\\', '\\n', '\\t', '\\x41', '\\101').map((text) => `$'${text}'`);

  for (const [shell, pieces] of Object.entries({ dash: [plain, single, double], bash: [plain, single, double, c] })) {
    const word = fc.array(fc.oneof(...pieces), { minLength: 1, maxLength: 5 }).map((parts) => parts.join(''));
    const sample = (line) => fc.sample(line, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 500 });
    // Braces would expand in bash.
    const wordsOf = (lines) => shellWords(lines, shell, shell === 'bash' ? ['+B'] : []);

    test(`words are those of ${shell}`, () => {
      const lines = sample(fc.array(word, { maxLength: 4 }).map((words) => `run ${words.join(' \t')}`));
      const read = (line) =>
        parseScript(new Argument(line, false), 'shell', 0).commands[0].words.map(({ value }) => value);
      // A comment ends at a newline that looks quoted.
      const usable = lines.filter((line) => !/[ \t](\\\n)*#/.test(line));
      assert.deepEqual(usable.map(read), wordsOf(usable));
    });

    test(`${shell} finds the same words in a masked script, with only masks in the secret's`, () => {
      const lines = sample(word.map((secret) => `run --password=x${secret} 'a b' --token x${secret} "c"`));
      for (const words of wordsOf(lines.map((line) => redact(inShell(line))[2])))
        assert.match(words.join('|'), /^run\|--password=\*+\|a b\|--token\|\*+\|c$/);
    });
  }
});
