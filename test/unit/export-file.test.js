import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { describe, test } from 'node:test';
import { UsageError } from '../../dist/common/errors.js';
import { readTail } from '../../dist/export/file/tail.js';
import { ExportingNode, exportedEvents, exportFiles } from '../support/exporting.js';
import { story } from '../support/journal.js';
import { temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

function nodeOf(t, flags, options) {
  const file = `${temporaryFolder()}/logs/events.json`;
  const node = new ExportingNode(
    t,
    { exportFile: file, exportFileSize: '16KiB', exportFileKeep: 100, ...flags },
    options,
  );
  const holds = (expected) =>
    eventually(
      expected,
      () => story(exportedEvents(file)) === expected || Promise.reject(new Error(story(exportedEvents(file)))),
    );
  return { node, file, holds };
}

const modeOf = (file) => fs.statSync(file).mode & 0o777;

describe('the file exporter', { concurrency: true }, () => {
  test('rotates by size and count, compresses all but the newest, and touches no other file', async (t) => {
    const { node, file } = nodeOf(t, { exportFileKeep: 3, exportFileCompression: 'gzip' });
    await node.start();
    const others = [
      'events.json-old',
      'other.json.20200101T000000.000Z',
      'events.json.1',
      'events.json.20200101T000000.000Z.bak',
    ];
    for (const name of others) fs.writeFileSync(path.join(path.dirname(file), name), '');
    await node.write(1000);
    await eventually('all', () => node.counts[0] === 1000);
    const own = () => exportFiles(file).filter((each) => !others.includes(path.basename(each)));
    await eventually(
      'compression',
      () =>
        own()
          .map((each) => /gz$|Z$|json$/.exec(each))
          .join() === 'gz,gz,Z,json',
    );
    assert.match(story(exportedEvents(file)), /^[1-9]\d\d-1000$/);
    assert.deepEqual([modeOf(path.dirname(file)), ...own().map(modeOf)], [0o700, 0o600, 0o600, 0o600, 0o600]);
    const { size } = fs.statSync(own()[2]);
    assert.ok(size <= 16384 && size > 16000, String(size));
    assert.equal(fs.readdirSync(path.dirname(file)).length, 4 + others.length);
  });

  test('a line that is longer than the limit has a file of its own', async (t) => {
    const { node, file, holds } = nodeOf(t);
    (await node.start()).emit(1);
    node.emit(1, { pad: () => 'x'.repeat(20_000) });
    node.emit(1);
    await holds('1-3');
    assert.equal(exportFiles(file).length, 3);
  });

  for (const [name, tear] of Object.entries({
    'half a line': (bytes) => bytes.subarray(0, -20),
    "a power cut's zeros": (bytes) => Buffer.concat([bytes.subarray(0, -20), Buffer.alloc(3 * 2 ** 20)]),
  })) {
    test(`${name} is removed, and each line comes once though the cursor file is behind`, async (t) => {
      const { node, file, holds } = nodeOf(t);
      await node.start();
      const cursor = fs.readFileSync(`${node.dir}/export-file.cursor`);
      await node.write(20);
      await node.stop();
      fs.writeFileSync(`${node.dir}/export-file.cursor`, cursor);
      fs.writeFileSync(file, tear(fs.readFileSync(file)));
      (await node.start()).emit(2);
      await holds('1-20 restart:? 21-22');
    });
  }

  test('wherever a file is cut, its tail is the last whole line', async () => {
    const lines = [1, 2].map((number) => `{"cursor":"0123456789ab-${number}","node":"n"}\n`);
    const file = `${temporaryFolder()}/events`;
    for (let size = 0; size <= 2 * lines[0].length; size++) {
      fs.writeFileSync(file, lines.join('').slice(0, size));
      const handle = await fs.promises.open(file);
      const { cursor, soundSize } = await readTail(handle).finally(() => handle.close());
      const whole = Math.floor(size / lines[0].length);
      assert.deepEqual([cursor?.sequence ?? 0, soundSize], [whole, whole * lines[0].length]);
    }
  });

  test('without a journal it goes on after its last line, also from the middle of a rotation', async (t) => {
    const { node, file, holds } = nodeOf(t, {}, { hasJournal: false });
    (await node.start()).emit(5);
    await node.stop();
    node.emit(5);
    fs.renameSync(file, `${file}.20991231T000000.000Z`);
    await node.start({ resume: node.pinned });
    await holds('restart:? 1-10');
    (await (await node.stop()).start()).emit(200);
    await holds('restart:? 1-10 restart:? 11-210');
    assert.equal(path.basename(exportFiles(file)[1]), 'events.json.20991231T000000.001Z');
  });

  test('without a journal, a restart is a gap even if the file was emptied meanwhile', async (t) => {
    const { node, file, holds } = nodeOf(t, {}, { hasJournal: false });
    (await node.start()).emit(2);
    await holds('restart:? 1-2');
    await node.stop();
    fs.truncateSync(file);
    (await node.start()).emit(1);
    await holds('restart:? 3-3');
  });

  test('it follows another program that moves, empties, removes or replaces its file', async (t) => {
    const { node, file, holds } = nodeOf(t);
    (await node.start()).emit(2);
    await holds('1-2');
    fs.renameSync(file, `${file}.1`);
    node.emit(2);
    await eventually('a new file', () => fs.statSync(file).size > 0);
    await holds('1-4');
    fs.truncateSync(file);
    node.emit(2);
    await holds('1-2 5-6');
    fs.rmSync(path.dirname(file), { recursive: true });
    node.emit(2);
    await holds('7-8');
    fs.copyFileSync(file, `${file}-edited`);
    fs.chmodSync(`${file}-edited`, 0o644);
    fs.renameSync(`${file}-edited`, file);
    node.emit(2);
    await holds('7-10');
    assert.equal(modeOf(file), 0o600);
  });

  test("a file that was there first keeps its content, and gets the export's mode", async (t) => {
    const { node, file } = nodeOf(t, { exportFileMode: '0640' });
    fs.mkdirSync(path.dirname(file));
    fs.writeFileSync(file, 'my notes', { mode: 0o666 });
    (await node.start()).emit(1);
    await node.stop();
    assert.match(fs.readFileSync(file, 'utf8'), /^my notes\n\{"cursor".*\}\n$/);
    assert.equal(modeOf(file), 0o640);
  });

  test('a folder, a link, a filter on an unknown label and a second agent are refused', async (t) => {
    const { node, file } = nodeOf(t);
    await node.start();
    const start = (flags) =>
      new ExportingNode(t, { exportFile: `${temporaryFolder()}/new`, ...flags }, { hasJournal: false }).start();
    fs.symlinkSync(file, `${file}-link`);
    for (const [flags, pattern] of [
      [{ exportFile: path.dirname(file) }, /not a regular file/],
      [{ exportFile: `${file}-link` }, /symbolic link/],
      [{ exportFile: `${file}/below` }, /cannot be used/],
      [{ exportFile: '~/events' }, /only a shell expands/],
      [{ exportFileInclude: 'label=app=web' }, /^--export-file-include .*"app" is not in the agent's --pod-labels/],
    ])
      await assert.rejects(start(flags), (error) => error instanceof UsageError && pattern.test(error.message));
    await assert.rejects(start({ exportFile: file }), /another agent writes to it/);
  });
});
