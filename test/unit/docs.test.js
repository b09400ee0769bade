import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { describe, test } from 'node:test';
import { EventSchema } from '../../dist/client/index.js';
import { LOSS_REASONS } from '../../dist/events/losses.js';
import { LIKELY_ENDINGS, LIKELY_WORDS, PHRASES, SURE } from '../../dist/events/redaction/names.js';
import { RULES } from '../../dist/events/redaction/programs.js';
import { TOKENS } from '../../dist/events/redaction/shapes.js';
import { wordsOf } from '../../dist/events/redaction/text.js';
import { PROBES } from '../../dist/probes/all.js';
import { projectFile } from '../harness/paths.js';
import { declaredMetrics, flagRow } from '../support/catalogue.js';

const read = (file) => fs.readFileSync(projectFile(file), 'utf8');
const MANUAL = fs.readdirSync(projectFile('docs')).filter((file) => file.endsWith('.md'));
const PAGES = ['README.md', 'CONTRIBUTING.md', ...MANUAL.map((file) => `docs/${file}`)];

const inCode = (words) => words.map((word) => `\`${word}\``).join(' ');

/** A rule as security.md lists it, if it masks anything. */
function ruleRow({ programs, when, secret, attached, partly = {}, operands, stdin }) {
  const partOf = (pattern) => (pattern.source === '(.+)' ? '' : 'part of ');
  const masked = [
    inCode([...wordsOf(secret), ...wordsOf(attached).map((option) => `${option}VALUE`)]),
    ...Object.keys(partly).map((options) => `part of ${inCode(wordsOf(options))}`),
    operands && `${partOf(operands.part)}each operand${operands.skip > 0 ? ` after ${operands.skip}` : ''}`,
    stdin && `${partOf(stdin)}its input`,
  ].filter(Boolean);
  const condition = when ? `${inCode(wordsOf(when)).replaceAll('|', '` or `')} ` : '';
  return masked.length > 0 ? [`| ${inCode(wordsOf(programs))} | ${condition}| ${masked.join(', ')} |`] : [];
}

describe('the manual', () => {
  test('metrics.md lists exactly the metrics that exist, with their types and meanings', () => {
    const listed = [...read('docs/metrics.md').matchAll(/^\| `(\w+)` \| (counter|gauge|histogram) \|.*\| (.*) \|$/gm)];
    const line = ({ name, type, help }) => `${name} ${type} ${help}`;
    assert.deepEqual(
      listed.map(([, name, type, help]) => line({ name, type, help })).sort(),
      declaredMetrics().map(line).sort(),
    );
  });

  test('configuration.md lists exactly the flags that exist, with their defaults', async () => {
    const commands = await Promise.all(
      [
        'run',
        'doctor',
        'events',
        'top/command',
        'why/command',
        'cgroups',
        'status',
        'journal-read',
        'journal-verify',
        'cleanup',
      ].map((name) => import(`../../dist/cli/${name}.js`)),
    );
    const rows = new Set(commands.flatMap(({ command }) => Object.entries(command.flags).map(flagRow)));
    assert.deepEqual(
      read('docs/configuration.md')
        .match(/^\| `--.*/gm)
        .sort(),
      [...rows].sort(),
    );
  });

  test('security.md lists exactly the names, tokens and programs that are masked', () => {
    const page = read('docs/security.md');
    const prefixes = TOKENS.flatMap(([list]) => wordsOf(list));
    for (const words of [[...SURE, ...PHRASES], LIKELY_ENDINGS, LIKELY_WORDS, prefixes])
      assert.ok(page.includes(`| ${inCode(words)} |`), inCode(words));
    assert.deepEqual(page.split('### Programs')[1].match(/^\| `.*/gm), RULES.flatMap(ruleRow));
  });

  test('every event field, loss reason and variant is described', () => {
    for (const { jsonName, message } of EventSchema.oneofs[0].fields) {
      const row = read('docs/events.md')
        .split('\n')
        .find((line) => line.startsWith('| `') && line.split(' | ')[0].includes(`\`${jsonName}\``));
      for (const field of message.fields.filter(({ name }) => !/^(local|remote|netns)_/.test(name)))
        assert.ok(row?.includes(`\`${field.jsonName}\``), `${jsonName}.${field.jsonName}`);
      assert.ok(row, jsonName);
    }
    for (const reason of Object.keys(LOSS_REASONS))
      assert.ok(read('docs/grpc.md').includes(`| \`${reason}\` |`), reason);
    for (const { name, parts } of PROBES) {
      for (const part of parts) {
        const row = `| \`${name}.${part.name}\` | ${part.variants.map((variant) => variant.name).join(', ')} |`;
        assert.ok(read('docs/kernels.md').includes(row), row);
      }
    }
  });

  test('links lead somewhere, and metrics named in any page exist', () => {
    const names = declaredMetrics().map(({ name }) => name);
    for (const page of PAGES) {
      for (const [, target] of read(page).matchAll(/\]\((?!http)([^)#]+)/g))
        assert.ok(fs.existsSync(projectFile(path.dirname(page), target)), `${page}: ${target}`);
      for (const [name] of read(page).matchAll(/\bcgwatch_[a-z_]+[a-z]\b/g))
        assert.ok(names.includes(name.replace(/_(bucket|sum|count)$/, '')), `${page}: ${name}`);
    }
  });
});
