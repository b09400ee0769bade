// Runs the programs of test/bpf with BPF_PROG_TEST_RUN. They are attached to nothing.
import assert from 'node:assert/strict';
import { Btf } from '../../dist/kernel/btf.js';
import { NO_COPIES } from '../../dist/kernel/copies.js';
import { loadLibbpf } from '../../dist/kernel/libbpf.js';
import { loadLibc } from '../../dist/kernel/libc.js';
import { BpfMap } from '../../dist/kernel/map.js';
import { BpfObject } from '../../dist/kernel/object.js';
import { runProgram } from '../../dist/kernel/test-run.js';
import { BPF_UNITS } from '../harness/paths.js';
import { kernelHas } from './kernel.js';

const SLOT = Buffer.alloc(4);
const direct = { folder: 'direct', skip: !kernelHas('bpf_rdonly_cast') && 'the kernel has no direct reads' };

/** The ways in which a program can read kernel memory; see bpf/kernel/read.h. */
export const BUILDS = [
  { name: 'through helpers' },
  { name: 'directly', ...direct },
  { name: 'as under lockdown', ...direct, constants: { has_read_helpers: 0 } },
];

function write(io, name, { offset, size }, value) {
  if (typeof value === 'number' || typeof value === 'bigint') {
    assert.ok(size <= 8, `${name} is no number`);
    io.set(new Uint8Array(BigUint64Array.of(BigInt(value)).buffer, 0, size), offset);
  } else {
    assert.ok(value.byteLength <= size, `${name} has room for ${size} bytes`);
    io.set(new Uint8Array(value.buffer, value.byteOffset, value.byteLength), offset);
  }
}

function read(io, { offset, size }) {
  if (size === 8) return io.readBigUInt64LE(offset);
  return size <= 4 ? io.readUIntLE(offset, size) : io.subarray(offset, offset + size);
}

/**
 * Loads a program of test/bpf/FILE.bpf.c until the test `t` ends, and returns a function that runs it. That takes fields
 * of struct PROGRAM_io, as numbers, buffers or typed arrays, with zeros for the rest. It gives all the fields back: a
 * number up to 32 bits, a BigInt for 64, and else a buffer.
 */
export function loadUnit(t, file, program, { folder = '.', constants = {}, mapSizes = {} } = {}) {
  const libbpf = loadLibbpf('libbpf.so.1');
  const path = `${BPF_UNITS}/${folder}/${file}.bpf.o`;
  const object = new BpfObject(libbpf, loadLibc(), path, '/sys/kernel/btf/vmlinux');
  t.after(() => object.close());
  object.choose([program], NO_COPIES, 0);
  assert.deepEqual(object.setConstants(constants), [], 'constants that the object lacks');
  for (const [name, map] of object.maps()) if (name in mapSizes) libbpf.bpf_map__set_max_entries(map, mapSizes[name]);
  object.load();

  const types = Btf.open(libbpf, path);
  const fields = types.members(`${program}_io`);
  types.close();
  const map = new BpfMap(libbpf, object.shapeOf(new Map(object.maps()).get(`${program}_io`)));
  return (input = {}) => {
    const io = Buffer.alloc(map.shape.valueSize);
    for (const [name, value] of Object.entries(input))
      write(io, name, fields.get(name) ?? assert.fail(`${program}_io has no ${name}`), value);
    map.set(SLOT, io);
    assert.ok(runProgram(libbpf, object, 0));
    const output = map.get(SLOT).copy();
    return Object.fromEntries([...fields].map(([name, field]) => [name, read(output, field)]));
  };
}
