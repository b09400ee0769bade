import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { UserError } from '../../dist/common/errors.js';
import { checkCalls, checkTypes } from '../../dist/custom/only-observes.js';
import { kernelCallsOf } from '../../dist/kernel/foreign/elf.js';
import { objectOf } from '../support/custom.js';
import { fc, holds } from '../support/property.js';

const HEADER = fs.readFileSync('/usr/include/bpf/bpf_helper_defs.h', 'utf8');
/** By name, from libbpf's header. */
const HELPERS = new Map(
  [...HEADER.matchAll(/\(\*\s*(?:const )?(bpf_\w+)\).* = \(void \*\) ?(\d+);/g)].map(([, name, id]) => [
    name,
    Number(id),
  ]),
);

describe("a user's object", () => {
  test("its calls are found in programs and their functions, to helpers and to the kernel's functions", () => {
    const calls = (name) => kernelCallsOf(objectOf(name)).map(({ caller, callee }) => [caller, callee]);
    const helpers = ['get_current_cgroup_id', 'map_update_elem', 'map_lookup_elem'];
    assert.deepEqual(
      calls('tasks'),
      helpers.map((name) => ['count_task', HELPERS.get(`bpf_${name}`)]),
    );
    assert.deepEqual(calls('signal'), [['deep_down', HELPERS.get('bpf_send_signal')]]);
    assert.deepEqual(calls('kfunc'), [['first', 'crash_kexec']]);
  });

  test('a call that replaces any instruction is found', () => {
    const image = objectOf('tasks');
    const call = (helper) => Buffer.of(0x85, 0, 0, 0, helper, 0, 0, 0);
    const [first, last] = ['get_current_cgroup_id', 'map_lookup_elem'].map((name) =>
      image.indexOf(call(HELPERS.get(`bpf_${name}`))),
    );
    assert.ok(first > 0 && last > first);
    for (let at = first; at <= last; at += 8) {
      const changed = Buffer.from(image);
      call(HELPERS.get('bpf_send_signal')).copy(changed, at);
      assert.throws(() => checkCalls(kernelCallsOf(changed)), /count_task calls bpf_send_signal/);
    }
  });

  test('any damage gives calls, or an error for the user', () => {
    const image = objectOf('kfunc');
    // The file's header comes first, and the symbols and the sections' headers last.
    const place = fc.oneof(fc.nat(63), fc.integer({ min: image.length - 2500, max: image.length - 1 }));
    const length = fc.oneof(fc.constant(image.length), fc.constant(image.length), fc.nat(image.length));
    holds(fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 30 }), length, (changes, size) => {
      const damaged = Buffer.from(image);
      for (const [at, byte] of changes) damaged[at] = byte;
      try {
        assert.ok(Array.isArray(kernelCallsOf(damaged.subarray(0, size))));
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
      }
    });
  });

  test('each helper that acts is refused by its name, and so is all that is not known', () => {
    const check = (callee) => checkCalls([{ caller: 'f', callee }]);
    const acting =
      'probe_write_user setsockopt override_return send_signal send_signal_thread sys_bpf sys_close set_retval';
    for (const name of acting.split(' '))
      assert.throws(() => check(HELPERS.get(`bpf_${name}`)), new RegExp(`f calls bpf_${name}, which can`));
    for (const callee of [212, 'bpf_send_signal_task', 'bpf_sock_destroy', 'bpf_dynptr_slice_rdwr', 'bpf_throw_more'])
      assert.throws(() => check(callee), /not known to be harmless/);
    for (const callee of [HELPERS.get('bpf_probe_read_user'), 'bpf_rdonly_cast', 'bpf_task_from_pid___old'])
      check(callee);
  });

  test("of the kernel's program types, only those that trace are taken", () => {
    const [, body] = /enum bpf_prog_type \{(.*?)\}/s.exec(fs.readFileSync('/usr/include/linux/bpf.h', 'utf8'));
    const types = body.match(/(?<=^\tBPF_PROG_TYPE_)\w+/gm);
    const takes = (type, section) => {
      try {
        checkTypes([{ name: 'p', section, type: types.indexOf(type) }], []);
        return true;
      } catch (error) {
        assert.ok(error instanceof UserError);
        return false;
      }
    };
    assert.deepEqual(
      types.filter((type) => takes(type, 'fentry/f')),
      ['KPROBE', 'TRACEPOINT', 'PERF_EVENT', 'RAW_TRACEPOINT', 'TRACING'],
    );
    assert.deepEqual(
      ['fexit.s/f', 'tp_btf/t', 'fmod_ret/f'].map((section) => takes('TRACING', section)),
      [true, true, false],
    );
  });
});
