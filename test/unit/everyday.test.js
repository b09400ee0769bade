import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { create } from '@bufbuild/protobuf';
import { layOut } from '../../dist/agent/summary.js';
import { FilterSchema } from '../../dist/api/generated/cgwatch/v1/agent_pb.js';
import { reviewed } from '../../dist/cli/filter-doubts.js';
import { PositionFile } from '../../dist/cli/position-file.js';
import { compileFilters } from '../../dist/events/filter.js';
import { projectFile } from '../harness/paths.js';
import { writeTree } from '../support/fixtures.js';
import { temporaryFolder } from '../support/processes.js';

describe('filters in the forms of other tools', () => {
  const uid = '0a1b2c3d-1111-2222-3333-444455556666';
  const place = { cgroupPath: '/a', containerId: '', pod: 'p1', namespace: 'shop', podUid: uid };
  const workloads = [
    { ...place, container: 'api' },
    { ...place, container: '' },
    { ...place, container: 'api', podUid: uid.replace('0a', 'ff') },
    { ...place, container: 'k8s_own', pod: '', namespace: '', podUid: '' },
  ];
  const selected = (filter) => {
    const matches = compileFilters({ include: [create(FilterSchema, filter)], exclude: [] }, [], 'v2');
    return [...workloads.keys()].filter((index) => matches({ workload: workloads[index] })).join('');
  };

  test('a pod is found by its UID', () => {
    for (const form of [uid, uid.toUpperCase(), `pod${uid}`, `kubepods-burstable-pod${uid.replaceAll('-', '_')}.slice`])
      assert.equal(selected({ pods: [form] }), '01', form);
  });

  test("a container is found by the kubelet's name for it", () => {
    for (const [name, expected] of [
      [`k8s_api_p1_shop_${uid}_0`, '0'],
      [`/k8s_api_p1_shop_${uid}_12`, '0'],
      [`k8s_POD_p1_shop_${uid}_0`, '1'],
      [`k8s_api_p2_shop_${uid}_0`, ''],
      ['k8s_api_*', '02'],
      ['k8s_api_*_0', '02'],
      ['k8s_own', '3'],
    ])
      assert.equal(selected({ containers: [name] }), expected, name);
  });

  test("a linked folder's end matches too, and a script's name is doubted", (t) => {
    const folder = fs.realpathSync(writeTree(temporaryFolder(), { 'usr/bin/a': '\x7fELF', job: '#!/bin/sh\n' }));
    fs.symlinkSync('usr/bin', `${folder}/bin`);
    t.mock.method(process, 'cwd', () => folder);
    const review = (value, isLocal = true) => {
      const told = [];
      return [reviewed({ executables: [value] }, isLocal, (doubt) => told.push(doubt)).executables, told.join()];
    };
    for (const rest of ['*', 'py*', 'absent', 'absent/*']) {
      const typed = `${folder}/bin/${rest}`;
      assert.deepEqual(review(typed)[0], [typed, `${folder}/usr/bin/${rest}`]);
      assert.deepEqual(review(typed, false)[0], [typed]);
      assert.match(review(typed, false)[1], /leads to \S+usr\/bin/);
    }
    for (const script of ['job', 'job.sh', '*.py', '/absent/job.sh']) assert.match(review(script)[1], /interpreter/);
    for (const plain of [`${folder}/usr/bin/*`, '/*', '*/bin/*', 'absent'])
      assert.deepEqual(review(plain), [[plain], '']);
  });
});

describe('a position file', () => {
  const open = (path) => new PositionFile(path, assert.fail);

  test('stays behind its links, with its mode', () => {
    const folder = writeTree(temporaryFolder(), { 'state/kept': '' });
    fs.chmodSync(`${folder}/state/kept`, 0o640);
    for (const name of ['kept', 'absent']) {
      fs.symlinkSync(name, `${folder}/state/to-${name}`);
      fs.symlinkSync(`state/to-${name}`, `${folder}/${name}`);
      open(`${folder}/${name}`).note('oldest');
      assert.equal(fs.readlinkSync(`${folder}/${name}`), `state/to-${name}`);
      assert.equal(fs.readFileSync(`${folder}/state/${name}`, 'utf8'), 'oldest\n');
    }
    assert.equal(fs.statSync(`${folder}/state/kept`).mode & 0o777, 0o640);
    fs.symlinkSync('loop', `${folder}/loop`);
    assert.throws(() => open(`${folder}/loop`), /too many symbolic links/);
  });

  test('is read in UTF-16 and after a byte-order mark', () => {
    const path = `${temporaryFolder()}/position`;
    for (const text of ['\ufeffoldest\r\n', 'oldest\n']) {
      for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
        fs.writeFileSync(path, bytes);
        assert.equal(open(path).stored, 'oldest');
      }
    }
  });
});

test('a second signal does not cut the ending short', () => {
  for (const signal of ['SIGTERM', 'SIGINT']) {
    const script = `import { interruption } from ${JSON.stringify(projectFile('dist/cli/interruption.js'))};
      const send = () => process.kill(process.pid, '${signal}');
      setInterval(() => {}, 1000);
      interruption().onabort = () => setImmediate(() => process.exit(send() ? 0 : 1));
      send();`;
    const ended = spawnSync(process.execPath, ['--input-type=module', '-e', script], { timeout: 60_000 });
    assert.deepEqual([ended.status, ended.signal], [0, null]);
  }
});

test('each line of a suggested command can be pasted, at any width', () => {
  const line = { command: 'cgwatch status --server unix:/run/a.sock', comment: 'says why, and what to change' };
  assert.deepEqual(layOut(line, 80), [`${line.command}   # ${line.comment}`]);
  assert.deepEqual(layOut(line, 67), [line.command, `  # ${line.comment}`]);
  assert.deepEqual(layOut(line, 27), [line.command, '  # says why, and what to', '  # change']);
});
