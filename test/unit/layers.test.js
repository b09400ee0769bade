import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { describe, test } from 'node:test';
import { PROBES } from '../../dist/probes/all.js';
import { projectFile } from '../harness/paths.js';

const read = (file) => fs.readFileSync(projectFile(file), 'utf8');
const list = (folder, options) => fs.readdirSync(projectFile(folder), options);
const folderOf = (file) => file.split('/').slice(0, 2).join('/');
const probeOf = (file) => /^\w+\/probes\/(?!all\.ts)(\w+)/.exec(file)?.[1];

/** By folder, its row in the manual's table. */
const LAYERS = new Map(
  [...read('docs/architecture.md').matchAll(/^\| (`(?:src|bpf)\/.*?) \|/gm)].flatMap(([, cell], row) =>
    [...cell.matchAll(/`(\w+\/\w+)\/`/g)].map(([, folder]) => [folder, row]),
  ),
);

/** Pairs of a file and one that it imports or includes. */
function usesIn(top, pattern) {
  const files = list(top, { recursive: true }).filter((file) => /\.(ts|c|h)$/.test(file));
  return files.flatMap((name) => {
    const file = `${top}/${name}`;
    return [...read(file).matchAll(pattern)].map(([, target]) => {
      const beside = path.join(path.dirname(file), target);
      return [file, top === 'src' || fs.existsSync(projectFile(beside)) ? beside : `${top}/${target}`];
    });
  });
}

describe('the layers', () => {
  const uses = [...usesIn('src', /(?:from |import ?\(?)'(\.[^']+)'/g), ...usesIn('bpf', /^#include "(.+)"/gm)];

  test('docs/architecture.md lists every folder', () => {
    const folders = ['bpf', 'src'].flatMap((top) => list(top).map((name) => `${top}/${name}`));
    assert.deepEqual([...LAYERS.keys()].sort(), folders.sort());
  });

  test('a folder uses only those in earlier rows of that list', () => {
    const crossings = uses.filter(([file, used]) => folderOf(file) !== folderOf(used));
    assert.ok(['bpf/', 'src/'].every((top) => crossings.some(([file]) => file.startsWith(top))));
    const runsBackwards = ([file, used]) => !(LAYERS.get(folderOf(used)) < LAYERS.get(folderOf(file)));
    assert.deepEqual(crossings.filter(runsBackwards), []);
  });

  test("the probes' folders list the probes, and none uses another", () => {
    const names = PROBES.map(({ name }) => name).sort();
    assert.deepEqual(list('bpf/probes').sort(), names);
    assert.deepEqual(
      list('src/probes')
        .flatMap((file) => probeOf(`src/probes/${file}`) ?? [])
        .sort(),
      names,
    );
    assert.deepEqual(
      uses.filter(([file, used]) => probeOf(file) && probeOf(used) && probeOf(file) !== probeOf(used)),
      [],
    );
  });
});
