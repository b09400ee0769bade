import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { KnownDigests, parseDigests } from '../../dist/hashing/known-digests.js';
import { temporaryFolder } from '../support/processes.js';
import { fc, holds, madeOf } from '../support/property.js';
import { digestOf } from '../support/steps.js';

const [A, B] = ['ab', 'cd'].map((byte) => byte.repeat(32));
const parse = (text) => [...parseDigests(text, 'list')].map((key) => Buffer.from(key, 'latin1').toString('hex'));

function load(content) {
  const path = `${temporaryFolder()}/list`;
  fs.writeFileSync(path, content);
  const known = new KnownDigests(path, console);
  known.close();
  return known;
}

describe('a list of known digests', () => {
  test('is read as sha256sum and OpenSSL print it, whatever the files are called', () => {
    const cwd = temporaryFolder();
    const names = ['plain', 'two words', `back\\slash`, `line\n${A}`, `x) = ${B}`, A];
    for (const name of names) fs.writeFileSync(`${cwd}/${name}`, name);
    const commands = ['sha256sum', 'sha256sum --binary', 'sha256sum --tag', 'sha256sum --zero', 'openssl dgst -sha256'];
    for (const [program, ...flags] of commands.map((command) => command.split(' '))) {
      // OpenSSL does not escape line ends.
      const files = names.filter((name) => program !== 'openssl' || !name.includes('\n'));
      const digests = files.map((name) => digestOf(`${cwd}/${name}`));
      const known = load(execFileSync(program, [...flags, ...files], { cwd }));
      assert.deepEqual(
        [known.size, digests.filter((digest) => known.has(digest))],
        [files.length, digests],
        `${program} ${flags}`,
      );
    }
  });

  test('is read as Windows and editors save it', () => {
    const text = `# approved\r\n\r\n  ${A.toUpperCase()}\tapp\r\nsha256:${B}`;
    const table = `\r\nAlgorithm  Hash  Path\r\n---------  ----  ----\r\nSHA256  ${A}  C:\\app\r\n"SHA256","${B}","C:\\b"\r\n`;
    for (const content of [text, `\ufeff${text}`, Buffer.from(`\ufeff${table}`, 'utf16le')]) {
      const known = load(content);
      assert.deepEqual([known.size, known.has(A), known.has(B)], [2, true, true]);
    }
  });

  test('is refused with the line and the cause', () => {
    assert.throws(() => parse(`${A}  a\n${B.slice(32)}  b\n`), /list, line 2: .* found 32, as MD5 has/);
    assert.throws(() => parse(`${A.slice(1)}  ${B}\n`), /line 1: .* found 63$/);
    assert.throws(() => parse(`sha256sum: /bin/x: Is a directory\n`), /line 1: expected 64 hex/);
    assert.throws(() => parse('# nothing\n'), /has no digests/);
  });

  test('gives each line its own digest and never one from a name; other text gives a usage error or digests in it', () => {
    const digest = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes).toString('hex'));
    const pieces = [A, ' ', '(', ')', ' = ', '*', '#', '"', ',', 'SHA256', 'f', '\\'];
    const forms = fc.constantFrom(
      (sum, name) => `${sum}  ${name}`,
      (sum, name) => `SHA256 (${name}) = ${sum}`,
    );
    holds(fc.array(fc.tuple(digest, madeOf(...pieces), forms), { minLength: 1 }), (lines) => {
      const text = lines.map(([sum, name, form]) => form(sum, name)).join('\n');
      assert.deepEqual(parse(text), [...new Set(lines.map(([sum]) => sum))]);
    });
    holds(madeOf(...pieces, '\n', '\0'), (text) => {
      let found;
      try {
        found = parse(text);
      } catch (error) {
        return assert.match(error.message, /^list(, line \d+: expected| has no digests)/);
      }
      for (const sum of found) assert.ok(text.includes(sum));
    });
  });
});
