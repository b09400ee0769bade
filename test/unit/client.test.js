import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { reviewed } from '../../dist/cli/filter-doubts.js';
import { Roster } from '../../dist/client/roster.js';
import { cgroupsMeant } from '../../dist/common/cgroup-path.js';
import { UsageError } from '../../dist/common/errors.js';
import { resolveFlags } from '../../dist/common/flags.js';
import { FILTER_FLAGS, filtersFrom } from '../../dist/events/filter-flags.js';
import { searchForms } from '../../dist/events/filter-forms.js';
import { writeTree } from '../support/fixtures.js';
import { temporaryFolder } from '../support/processes.js';
import { fc, holds } from '../support/property.js';

const typed = (flags) => filtersFrom(resolveFlags(FILTER_FLAGS, flags, {}));

describe('filters as people type them', () => {
  test('the values of a repeated label are alternatives, and different labels must all match', () => {
    const sets = (...label) => typed({ label }).include.map(({ podLabels }) => Object.entries(podLabels).join(' '));
    assert.deepEqual(sets('app=web', 'tier=a', 'app=job'), ['app,web tier,a', 'app,job tier,a']);
    for (const form of ['app==web', 'app = web', 'app="web"']) assert.ok(sets(form).includes('app,web'), form);
    assert.deepEqual(sets('rule=a=b'), ['rule,a=b']);
  });

  test('what could never match is refused with the cause', () => {
    for (const [flags, cause] of [
      [{ namespace: ['shop batch'] }, /commas between names/],
      [{ pod: ['web|job'] }, /no name has "\|"/],
      [{ pod: ['shop/web'] }, /namespace is a filter of its own/],
      [{ namespace: ['!kube-system'] }, /--exclude/],
      [{ container: ['docker.io/library/redis'] }, /without its pod or image/],
      [{ container: ['nginx:1.2'] }, /without its pod or image/],
      [{ label: ['app!=web'] }, /--exclude label=/],
      [{ label: ['app=~"w.*"'] }, /no regular expressions/],
      [{ label: [...'abcde'].flatMap((key) => [`${key}=1`, `${key}=2`]) }, /more than 16 combinations/],
      [{ executable: ['/usr/bin/'] }, /folder/],
      [{ exclude: ['executable=./run'] }, /full path/],
    ])
      assert.throws(
        () => typed(flags),
        (error) => error instanceof UsageError && cause.test(error.message),
      );
  });

  test("a link's end matches too if the agent is on this machine, and each doubt is told", () => {
    const folder = fs.realpathSync(writeTree(temporaryFolder(), { real: '\x7fELF', script: '#!/bin/sh\n' }));
    fs.symlinkSync('real', `${folder}/link`);
    const review = (filter, isLocal) => {
      const told = [];
      return [reviewed(filter, isLocal, (doubt) => told.push(doubt)).executables, told.join()];
    };
    const [link, real] = [`${folder}/link`, `${folder}/real`];
    assert.deepEqual(review({ executables: [link] }, true)[0], [link, real]);
    assert.deepEqual(review({ executables: [link] }, false)[0], [link]);
    assert.deepEqual(review({ executables: [real, '*/x'], containers: ['db', 'cccc0001'] }, true), [[real, '*/x'], '']);
    for (const [filter, doubt] of [
      [{ executables: [link] }, /leads to \S+real/],
      [{ executables: [`${folder}/script`] }, /interpreter/],
      [{ executables: ['curl|wget'] }, /only \* is special/],
      [{ executables: ['.*true'] }, /the dot is a dot/],
      [{ executables: ['curl wget'] }, /commas between names/],
      [{ containers: ['3f2a'] }, /too short/],
      [{ pods: ['web-.*'] }, /the dot is a dot/],
    ])
      assert.match(review(filter, false)[1], doubt);
  });

  test('a cgroup is found from its folder in any layout, and keeps its own meaning first', () => {
    for (const [path, layout, meant] of [
      ['/sys/fs/cgroup/memory/a', 'v2', '/memory/a'],
      ['/sys/fs/cgroup/memory/a', 'v1', '/a'],
      ['/sys/fs/cgroup/cpu,cpuacct/a/cgroup.procs', 'v1', '/a'],
      ['/host/sys/fs/cgroup/unified/a', 'hybrid', '/a'],
      ['/4:cpu,cpuacct:/a', 'v1', '/a'],
    ])
      assert.deepEqual(cgroupsMeant(path, layout), [path, meant]);
    assert.deepEqual(cgroupsMeant('/sys/fs/cgroupies', 'v2'), ['/sys/fs/cgroupies']);
    assert.ok(searchForms('/sys/fs/cgroup/unified/A').includes('/a'));
    assert.ok(searchForms('containerd://AB12').includes('ab12'));
  });
});

describe('a position', () => {
  const agents = fc.array(
    fc.record({ node: fc.string({ unit: 'binary' }), scope: fc.string(), server: fc.string(), sequence: fc.nat() }),
  );
  const positionOf = (all) => {
    const roster = new Roster('oldest');
    for (const [index, agent] of all.entries()) {
      const run = index.toString(16).padStart(12, '0');
      roster.advance({ ...agent, run }, `${run}-${agent.sequence}`);
    }
    return roster.position;
  };

  test('is one line of JSON that reads back the same, also when reformatted', () => {
    holds(agents, (all) => {
      const position = positionOf(all);
      assert.deepEqual([position.includes('\n'), JSON.parse(position).sources.length], [false, all.length]);
      assert.equal(new Roster(`\ufeff${JSON.stringify(JSON.parse(position), null, 2)}\r\n`).position, position);
    });
  });

  test('that is cut short, or from a later release, is refused', () => {
    holds(agents, fc.nat(), (all, cut) => {
      const position = positionOf(all);
      assert.throws(() => new Roster(position.slice(0, 1 + (cut % (position.length - 1)))), /a whole position/);
    });
    assert.throws(() => new Roster('{"version":2}'), /has version 2, and this release reads only 1/);
  });
});
