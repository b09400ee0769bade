import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { BUILDS, loadUnit } from '../support/bpf-unit.js';
import { usuallyOn } from '../support/places.js';
import { fc, holds } from '../support/property.js';

const PATH_MAX = 4096;
const START = 100;

/** Lays out kernel structures, with only the pointers that a walk follows. A place is a mount and a dentry. */
class Tree {
  constructor(at) {
    this.at = at;
    this.memory = Buffer.alloc(at.memory.length);
    this.used = 0;
    this.top = this.mountOn();
  }

  take(size) {
    const address = this.at.address + BigInt(this.used);
    this.used += 8 * Math.ceil(size / 8);
    return address;
  }

  /** Each pointer is an offset and a value, which is the struct's own address if left out. */
  struct(...pointers) {
    const start = this.used;
    const address = this.take(Math.max(...pointers.map(([offset]) => offset)) + 8);
    for (const [offset, value = address] of pointers) this.memory.writeBigUInt64LE(value, start + offset);
    return address;
  }

  dentry(name, parent) {
    this.memory.write(name, this.used, 'latin1');
    const { at } = this;
    // The length is half a word, and the name's address follows it.
    return this.struct(
      [at.name_len, BigInt(name.length)],
      [at.d_name, this.take(name.length + 1)],
      [at.d_parent, parent],
    );
  }

  /** Mounts a new file system, or the folder `root` of another. */
  mountOn(place, root = this.dentry('/')) {
    const { at } = this;
    const mount = this.struct(
      [at.mnt_root, root],
      [at.mnt_parent, place?.mount],
      [at.mnt_mountpoint, place?.dentry ?? root],
    );
    return { mount, dentry: root };
  }

  below(place, ...names) {
    return { mount: place.mount, dentry: names.reduce((parent, name) => this.dentry(name, parent), place.dentry) };
  }

  task(executable, root) {
    const { at } = this;
    const path = (offset, { mount, dentry }) =>
      this.struct([offset + at.path_mnt, mount + BigInt(at.mnt)], [offset + at.path_dentry, dentry]);
    const mm = executable ? this.struct([at.exe_file, path(at.f_path, executable)]) : 0n;
    return this.struct([at.mm, mm], [at.fs, path(at.root, root)]);
  }
}

/** Returns a function that gives the path of the executable in a tree; `grow` returns that and the task's root. */
function assembler(t, build) {
  const assemble = loadUnit(t, 'paths', 'assemble', build);
  const at = assemble();
  return (grow) => {
    const tree = new Tree(at);
    const [executable, root = tree.top] = grow(tree);
    const { added, end, record } = assemble({ task: tree.task(executable, root), start: START, memory: tree.memory });
    assert.equal(end, START + added);
    return record.toString('latin1', START, end).split('\0').reverse().join('/');
  };
}

for (const build of BUILDS) {
  // One guest has direct reads, in case the host has none.
  const options = { skip: build.skip || (build.folder ? usuallyOn('newest') : usuallyOn()).skip };
  describe(`in BPF, a path that is read ${build.name}`, () => {
    test('crosses mounts, ends at the root, and is whole or absent', options, (t) => {
      const pathOf = assembler(t, build);
      const plain = (names) => pathOf((tree) => [tree.below(tree.top, ...names)]);
      const longest = Array(PATH_MAX / 256).fill('n'.repeat(255));
      const deepest = Array(PATH_MAX / 2).fill('d');
      for (const names of [['usr', 'bin', 'env'], longest, deepest]) assert.equal(plain(names), `/${names.join('/')}`);
      assert.equal(plain([...deepest.slice(1), 'dd']), '', 'a byte too long');
      assert.equal(
        pathOf(() => []),
        '',
        'a kernel thread',
      );

      const outside = (tree) => [tree.below(tree.top, 'opt', 'x'), tree.below(tree.top, 'jail')];
      assert.equal(pathOf(outside), '/opt/x', "outside the task's root");
      const bound = (tree) => [
        tree.mountOn(tree.below(tree.top, 'bin', 'tool'), tree.below(tree.top, 'src', 'a').dentry),
      ];
      assert.equal(pathOf(bound), '/bin/tool', 'a file that is a mount');
      const again = (tree) => [tree.below(tree.mountOn(tree.below(tree.top, 'host'), tree.top.dentry), 'sh')];
      assert.equal(pathOf(again), '/host/sh', 'the root mounted below itself');
      // A rename during the walk can make it meet a name twice.
      const ring = (tree) => {
        const { dentry, mount } = tree.below(tree.top, 'a');
        const inner = tree.dentry('b', dentry);
        tree.memory.writeBigUInt64LE(inner, Number(dentry - tree.at.address) + tree.at.d_parent);
        return [{ mount, dentry }];
      };
      assert.equal(pathOf(ring), '', 'a ring of names');
    });

    test('is right for any names, mounts and root', options, (t) => {
      const pathOf = assembler(t, build);
      // Without helpers, a name is copied in pieces of 64 bytes. One of under 32 is copied by words.
      const length = fc.oneof(
        fc.integer({ min: 1, max: 255 }),
        fc.constantFrom(7, 8, 9, 24, 31, 32, 63, 64, 65, 128, 192),
      );
      const name = fc
        .tuple(length, fc.constantFrom('abc', ' \n', '\xff\x80'))
        .map(([size, text]) => text.repeat(size).slice(0, size));
      const steps = fc.array(fc.record({ name, mounts: fc.nat(2) }), { minLength: 1, maxLength: 14 });
      holds(steps, fc.nat(), (folders, chosen) => {
        const hidden = chosen % folders.length;
        const path = pathOf((tree) => {
          const places = [tree.top];
          for (const { name, mounts } of folders) {
            let place = tree.below(places.at(-1), name);
            for (let count = 0; count < mounts; count++) place = tree.mountOn(place);
            places.push(place);
          }
          return [places.at(-1), places[hidden]];
        });
        assert.equal(path, ['', ...folders.slice(hidden).map(({ name }) => name)].join('/'));
      });
    });
  });
}
