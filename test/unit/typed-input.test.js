import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { checkObserverConfig, RUN_FLAGS } from '../../dist/agent/config.js';
import { command as events } from '../../dist/cli/events.js';
import { command as top } from '../../dist/cli/top/command.js';
import { UsageError } from '../../dist/common/errors.js';
import { flagName, resolveFlags } from '../../dist/common/flags.js';
import { Redactor } from '../../dist/events/redaction.js';
import { projectFile } from '../harness/paths.js';
import { temporaryFolder } from '../support/processes.js';
import { fc, holds, madeOf } from '../support/property.js';

const FLAGS = { ...top.flags, ...events.flags, ...RUN_FLAGS };
const variable = (key) => `CGWATCH_${flagName(key).slice(2).replaceAll('-', '_').toUpperCase()}`;
const asFlag = (key, ...texts) => resolveFlags({ [key]: FLAGS[key] }, { [key]: texts }, {})[key];
const asVariable = (key, text) => resolveFlags({ [key]: FLAGS[key] }, {}, { [variable(key)]: text })[key];

function assertRefused(action, cause) {
  assert.throws(action, (error) => error instanceof UsageError && error.message.includes(cause), cause);
}

describe('typed values', () => {
  const LISTS = {
    namespace: ['shop', 'batch'],
    podLabels: ['app', 'team'],
    probes: ['-tcp', '+syscalls'],
    probeVariant: ['process.life=tracepoint', 'process.identity=kprobe'],
    grpcListen: ['[::1]:9', 'unix:/run/a b.sock'],
    server: ['a:1', 'b:2'],
    runtimeSocket: ['/run/a.sock', 'unix:///run/b.sock'],
    syscallCgroup: ['/a', '/b/c'],
    syscallPod: ['shop/web-*', '*/db'],
    kind: ['exec', 'exit'],
    label: ['app=web', 'team=a'],
    port: ['80', '443'],
    address: ['10.0.0.0/8', '::1'],
    exclude: ['kind=fork', 'uid=0'],
  };
  const SURROUNDINGS = [' §', '§ ', '§\n', '§\r\n', '§\r', '\ufeff§', '"§"', "'§'", '“§”', '\ufeff "§"\r\n', '§\u00a0'];

  test('a list means the same however it is set out', () => {
    const layouts = ['A, B', 'A ,\tB', 'A,B,', ',A,,B', 'A\nB', 'A,\r\n  B\r\n', '"A","B"', `["A", 'B']`, 'A，B'];
    for (const [key, [a, b]] of Object.entries(LISTS)) {
      const clean = asFlag(key, `${a},${b}`);
      assert.notDeepEqual(clean, asFlag(key, a));
      assert.deepEqual(asFlag(key, a, b), clean);
      for (const layout of [...layouts, ...SURROUNDINGS.map((form) => form.replace('§', 'A,B'))]) {
        const text = layout.replace(/[AB]/g, (letter) => (letter === 'A' ? a : b));
        assert.deepEqual([asFlag(key, text), asVariable(key, text)], [clean, clean], JSON.stringify(text));
      }
    }
  });

  test('a single value means the same whatever is around it', () => {
    const values = { nodeName: 'n1', cgroupRoot: '/a b', ringSize: '1MiB', captureArgs: 'false', logLevel: 'warn' };
    for (const [key, value] of Object.entries({ ...values, nameWait: '1s', metricsListen: ':80', maxClients: '3' })) {
      for (const text of SURROUNDINGS.map((form) => form.replace('§', value)))
        assert.deepEqual([asFlag(key, text), asVariable(key, text)], [asFlag(key, value), asFlag(key, value)]);
    }
    for (const form of SURROUNDINGS) {
      assert.equal(asVariable('scope', form.replace('§', '/a')), '/a');
      assert.equal(asVariable('strict', form.replace('§', 'true')), true);
      assert.deepEqual([asVariable('maxClients', form.replace('§', '')), asVariable('podLabels', '\n')], [64, []]);
    }
  });

  test("a variable's name may keep the byte-order mark or the space of an env file", () => {
    const { nodeName, maxClients } = resolveFlags(
      RUN_FLAGS,
      {},
      { '\ufeffCGWATCH_NODE_NAME': 'a', 'CGWATCH_MAX_CLIENTS ': ' 3' },
    );
    assert.deepEqual([nodeName, maxClients], ['a', 3]);
  });

  test('spaces and quotes stay where they can be meant', () => {
    const file = `${temporaryFolder()}/types `;
    fs.writeFileSync(file, '');
    assert.deepEqual([asFlag('btf', file), asFlag('scope', '/a \n'), asFlag('filter', 'web ')], [file, '/a ', 'web ']);
    assert.deepEqual(asFlag('syscallCgroup', "/a b, /it's"), ['/a b', "/it's"]);
    assert.deepEqual(asFlag('probes', '+syscalls', 'none'), []);
  });

  test('what cannot be read is refused with its cause', () => {
    assertRefused(() => asFlag('namespace', ' , '), 'expected a value');
    assertRefused(() => asFlag('namespace', '"shop,batch'), 'a quote is not closed');
    assertRefused(() => asVariable('nodeName', 'n1"'), 'a quote is not closed');
    assertRefused(() => asVariable('nodeName', 'a\nb'), 'expected one line');
    assertRefused(() => asVariable('probes', '- tcp\n- unix\n'), 'no "- " before');
    assertRefused(() => asVariable('podLabels', '\ufffd\ufffdapp'), 'UTF-8');
    for (const paths of ['/a /b', '/a;/b', 'unix:/a unix:/b', 'unix:/a :9848'])
      assertRefused(() => asVariable('grpcListen', paths), 'expected commas');
    assertRefused(() => resolveFlags(RUN_FLAGS, {}, { CGWATCH_REDACT_PATTERNS: 'a' }), 'as CGWATCH_REDACT_PATTERNS');
    for (const name of ['CGWATCH_CAPTUREARGS', 'cgwatch_capture_args'])
      assertRefused(() => resolveFlags(RUN_FLAGS, {}, { [name]: 'false' }), `as ${name}`);
    for (const keys of ['app team', '[app team]', 'app;team', 'app=web'])
      assertRefused(() => asFlag('podLabels', keys), 'with commas between');
  });

  test('a cgroup can be given as its folder, or its line in /proc/PID/cgroup', () => {
    const rootWith = (...files) => {
      const root = temporaryFolder();
      for (const file of files) fs.mkdirSync(`${root}/${file}`, { recursive: true });
      return root;
    };
    const v2 = rootWith('cgroup.controllers', 'memory/cgroup.procs', 'sys/fs/cgroup/real');
    const hybrid = rootWith('unified/cgroup.procs', 'memory/cgroup.procs', 'cpu,cpuacct/cgroup.procs');
    for (const [root, typed, meant] of [
      [v2, '/sys/fs/cgroup/a.slice/', '/a.slice'],
      [v2, `${v2}/memory/a`, '/memory/a'],
      [v2, v2, '/'],
      [v2, '0::/a/b', '/a/b'],
      [v2, '/sys/fs/cgroup/real', '/sys/fs/cgroup/real'],
      [v2, '/sys/fs/cgroups', '/sys/fs/cgroups'],
      [hybrid, '/sys/fs/cgroup', '/'],
      [hybrid, '/sys/fs/cgroup/unified/a', '/a'],
      [hybrid, '/sys/fs/cgroup/memory', '/'],
      [hybrid, '/sys/fs/cgroup/cpu,cpuacct/a', '/a'],
      [hybrid, '4:cpu,cpuacct:/a', '/a'],
      [hybrid, '/sys/fs/cgroup/a', '/a'],
    ]) {
      const given = { cgroupRoot: [root], scope: [typed], syscallCgroup: [`${typed},/b`], probes: ['syscalls'] };
      const config = resolveFlags(RUN_FLAGS, given, {});
      checkObserverConfig(config);
      assert.deepEqual([config.scope, config.syscallCgroup], [meant, [meant, '/b']], typed);
    }
  });
});

describe('patterns', () => {
  const maskWith = (patterns, text) => new Redactor(false, patterns).redact([text], false)[0];
  const masked = (pattern, text) => maskWith(asFlag('redactPattern', pattern), text);

  test("the variable's lines mean the same however the file was saved", () => {
    const lines = ['A\r\nB', 'A\nB\n', '\ufeffA\r\n\r\nB\r\n', 'A\rB', '  A \n\tB\t\n', `"A"\n'B'`];
    for (const text of lines.map((layout) => layout.replace('A', 'sk-[a-z]{2,9}').replace('B', 'pin \\d+')))
      assert.equal(maskWith(asVariable('redactPattern', text), 'a=sk-abc,pin 12,b'), 'a=***,***,b', text);
  });

  test("JavaScript's patterns keep their meaning", () => {
    assert.equal(masked('/etc/secret/', 'etc/secret /etc/secret/a'), 'etc/secret ***a');
    assert.equal(masked('/secret/', 'secret /secret/a'), 'secret ***a');
    assert.equal(masked('/run/msg', 'run /run/msg'), 'run ***');
    assert.equal(masked(' -p\\S+', 'a-port -px'), 'a-port***');
    assert.equal(masked('".*"', 'a "b" c'), 'a *** c');
    assert.equal(masked('<[^]+>', 'a<b\nc>'), 'a***');
    const pieces = [
      'a',
      'B',
      '1',
      '.',
      '\\d',
      '\\W',
      '\\b',
      '\\.',
      '\\x61',
      '\\1',
      '[a-c]',
      '[^a]',
      '[\\]a-]',
      '[[]',
      ',',
    ];
    const syntax = ['(', ')', '(?:', '(?=', '(?<!', '(?<n>', '|', '*', '+?', '?', '{2}', '{1,2}', '{', '}', '^', '$'];
    const source = fc.array(fc.constantFrom(...pieces, ...pieces, ...syntax), { minLength: 1, maxLength: 6 });
    holds(source, madeOf(...'aAbB1.,[]{} '), fc.constantFrom('', 'i'), (parts, text, flags) => {
      let native;
      try {
        native = new RegExp(parts.join(''), `g${flags}`);
      } catch {
        fc.pre(false);
      }
      // A backreference matches its group's own case.
      fc.pre(''.search(native) < 0 && !(flags && parts.includes('\\1')) && !/\{,/.test(native.source));
      assert.equal(masked((flags && '(?i)') + parts.join(''), text), maskWith([native], text));
    });
  });

  test('a pattern between slashes works, with its flags', () => {
    assert.equal(masked('/sk-[a-z]+/i', 'a SK-Abc b'), 'a *** b');
    assert.equal(masked('/sk-[a-z/]+/', 'a sk-a/b SK-A'), 'a *** SK-A');
    assert.equal(masked('/pin/gi', 'PIN'), '***');
    assert.equal(masked('/^b.c$/ms', 'a\nb\nc\nd'), 'a\n***\nd');
    assert.equal(masked('/[0-9]+/', '/a/12/b'), '/a***b');
  });

  test("other dialects' patterns mask what Perl's do", () => {
    const text = 'sk-Abc SK-é9 Ωμέγα a.b* [x] A\tF0 aa zz';
    const patterns = String.raw`(?i)sk-[a-z]+ s(?i)K-a (?i:s)K (?i)a(?-i)b (?i)É (?i)[^a-z]+ [[:alpha:]]+ [^[:space:][:digit:]]+
      [[:upper:]_-]+ [[:^alpha:]]+ [[:xdigit:]]{2} [[:blank:]]F \p{L}+ \pL+ \p{Lu} \P{L}+ \p{^Ll}+ [\p{Nd}é]+ \p{Greek}+
      \Ask zz\z zz\Z (?P<n>a)(?P=n) (?'n'z)\k<n> \x{3a9} []x]+ [^]x]+ (?#note)zz (?x)z\x{7a}#note (?s)A.F \Qa.b*\E`;
    for (const pattern of patterns.split(/\s+/)) {
      // Perl reads \Q only in its own source.
      const program =
        'use feature "unicode_strings"; ($p, $_) = @ARGV; $p =~ s/\\\\Q(.*)\\\\E/quotemeta $1/e; s/$p/\\0/g; print';
      // POSIX classes are ASCII, as in RE2.
      const perls = pattern.includes('[:') ? `(?a)${pattern}` : pattern;
      const output = execFileSync('perl', ['-CSA', '-e', program, perls, text], { encoding: 'utf8' });
      assert.notEqual(output, text, pattern);
      assert.equal(masked(pattern, text), output.replace(/\0+/g, '***'), pattern);
    }
  });

  test('what cannot be made to work is refused by name', () => {
    const refusals = String.raw`a\h+ \h|[\h] \h|a=\K.+ \K|\Ga \G|a\R \R|\X \X|a++ possessive|a{2}+ possessive|(?>a) atomic
      |(a(?R)) recursion|(*UTF8)a verb|[:alpha:]+ brackets|[[:alfa:]] [:alfa:]|[[=a=]] [=a=]|\p{Elvish} \p{Elvish}
      |(?U)a+ flag|/a+/U flag|[a-z&&[^x]] &&|[0-9]\{4\} basic|a* empty|(a Unterminated|a\ end`;
    for (const [pattern, cause] of refusals.split(/\s*\|/).map((pair) => pair.split(' ')))
      assertRefused(() => masked(pattern, ''), cause);
    assertRefused(() => asVariable('redactPattern', '- a\n- b'), 'no "- " before');
    assertRefused(() => asVariable('redactPattern', 'cl\ufffd'), 'UTF-8');
  });

  test('a list in brackets is refused, and a class of quotes is not', () => {
    for (const list of ['["a+","b+"]', "[ 'a+', 'b+', ]", '["sk-[a-z]+"]', `'["a\\\\d", "b"]'`]) {
      assertRefused(() => asFlag('redactPattern', list), 'that is a list');
      assertRefused(() => asVariable('redactPattern', `${list}\n`), 'that is a list');
    }
    assert.equal(masked(`["']`, `a"b'`), 'a***b***');
    assert.equal(masked(`["']x+["']`, `a "xx" b`), 'a *** b');
  });

  test('a pattern that backtracks without end is still answered, with any flag or property', () => {
    const file = (name) => JSON.stringify(projectFile(`dist/${name}.js`));
    // In the agent too, flags are read before the engine is tuned.
    const script = `import { parsePattern } from ${file('common/pattern')};
      import { tuneEngine } from ${file('agent/engine')};
      import { Redactor } from ${file('events/redaction')};
      const patterns = process.argv.slice(1).flatMap((line) => parsePattern(line));
      tuneEngine();
      console.log(new Redactor(false, patterns).redact(['a'.repeat(99) + ' ab'], false));`;
    const patterns = ['(a+)+b', '/(A+)+B/i', '(\\p{L}+)+b'];
    const { stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', script, ...patterns], {
      timeout: 60_000,
    });
    assert.match(String(stdout), /a \*\*\*'/);
  });
});
