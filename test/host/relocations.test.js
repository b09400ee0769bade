import assert from 'node:assert/strict';
import fs from 'node:fs';
import { test } from 'node:test';
import { RUN_FLAGS } from '../../dist/agent/config.js';
import { Observer } from '../../dist/agent/observer.js';
import { resolveFlags } from '../../dist/common/flags.js';
import { createLog } from '../../dist/common/log.js';
import { BtfExcerpt } from '../../dist/kernel/btf-excerpt.js';
import { KERNEL_BTF, Loader } from '../../dist/kernel/loader.js';
import { sandbox } from '../support/agent.js';
import { usuallyOn } from '../support/places.js';

/** The kernel's digest of the instructions of each program that an agent loads. */
function digestsOfPrograms(scope) {
  const flags = { scope: [scope.path], runtimeSocket: ['none'], probes: ['+syscalls'] };
  const observer = new Observer(resolveFlags(RUN_FLAGS, flags, {}), createLog('error'));
  observer.attach({});
  const loader = observer.bpf;
  const digests = [...loader.objects].flatMap(({ programs }) =>
    programs.map(({ name, handle }) => {
      const info = fs.readFileSync(`/proc/self/fdinfo/${loader.libbpf.bpf_program__fd(handle)}`, 'latin1');
      return `${name} ${/prog_tag:\s+(\w+)/.exec(info)[1]}`;
    }),
  );
  for (const object of loader.objects) loader.unload(object);
  assert.deepEqual([...loader.rejections], []);
  return digests;
}

test(
  "an excerpt of the kernel's types gives the very programs that libbpf makes from all of them",
  usuallyOn(),
  (t) => {
    const { scope } = sandbox(t);
    const { mock: inputs } = t.mock.method(Loader.prototype, 'inputsFor');
    const usedWhole = () => [...new Set(inputs.calls.map(({ result }) => result.types === KERNEL_BTF))];
    const quick = digestsOfPrograms(scope);
    assert.deepEqual(usedWhole(), [false]);
    assert.ok(quick.length > 30);

    inputs.resetCalls();
    t.mock.method(BtfExcerpt.prototype, 'add', () => assert.fail());
    assert.deepEqual(digestsOfPrograms(scope), quick);
    assert.deepEqual(usedWhole(), [true]);
  },
);
