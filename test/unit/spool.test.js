import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Spool } from '../../dist/pins/spool.js';
import { fc, holds } from '../support/property.js';

const SIZE = 400;
/** Of the spool, and of each chunk. */
const OVERHEAD = { bounds: 16, header: 24 };
const pieces = fc.array(fc.uint8Array({ maxLength: 60 }), { maxLength: 3 });
const plain = (chunks) => chunks.map(({ from, to, bytes }) => [from, to, [...bytes]]);

/** Chunk N leads from mark N to the next. */
function filled(chunks) {
  const memory = new ArrayBuffer(SIZE);
  const spool = new Spool(memory);
  for (const [from, parts] of chunks.entries()) spool.append(from, from + 1, parts);
  return { memory, all: plain(chunks.map((parts, from) => ({ from, to: from + 1, bytes: Buffer.concat(parts) }))) };
}

describe('a spool', () => {
  test('gives back as many of the latest chunks as fit', () => {
    holds(fc.array(pieces, { maxLength: 30 }), (chunks) => {
      const { memory, all } = filled(chunks);
      const sizeFrom = (first) =>
        all.slice(first).reduce((size, [, , bytes]) => size + OVERHEAD.header + bytes.length, 0);
      const first = all.findIndex((_, index) => sizeFrom(index) <= SIZE - OVERHEAD.bounds);
      assert.deepEqual(plain(new Spool(memory).recover(all.length)), all.slice(first));
    });
  });

  test('forgets what follows the mark, and goes on from there', () => {
    holds(fc.array(pieces, { minLength: 2, maxLength: 30 }), pieces, (chunks, next) => {
      const { memory, all } = filled(chunks);
      const [spool, mark] = [new Spool(memory), all.length - 1];
      const kept = plain(spool.recover(mark));
      assert.deepEqual(kept, all.slice(mark - kept.length, mark));
      spool.append(mark, mark + 5, next);
      assert.deepEqual(plain(new Spool(memory).recover(mark + 5)).at(-1), [mark, mark + 5, [...Buffer.concat(next)]]);
    });
  });

  test('never gives a damaged chunk, and can be written again', () => {
    const damage = fc.array(fc.tuple(fc.nat(SIZE - 1), fc.integer({ min: 1, max: 255 })), { minLength: 1 });
    holds(fc.array(pieces, { maxLength: 30 }), damage, (chunks, changes) => {
      const { memory, all } = filled(chunks);
      for (const [offset, bits] of changes) new Uint8Array(memory)[offset] ^= bits;
      const spool = new Spool(memory);
      const kept = plain(spool.recover(all.length));
      assert.deepEqual(kept, all.slice(all.length - kept.length));
      spool.append(100, 101, [Uint8Array.of(7)]);
      assert.deepEqual(plain(spool.recover(101)), [[100, 101, [7]]]);
    });
  });
});
