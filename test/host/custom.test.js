import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { projectFile } from '../harness/paths.js';
import { Agent, CGWATCH, sandbox, sharedAgent } from '../support/agent.js';
import { LAYOUT } from '../support/cgroups.js';
import { call, counters, label, metric, objectOf, publishVolume, writeProbe } from '../support/custom.js';
import { kernelIds, succession } from '../support/pins.js';
import { GUEST, HOST_ONLY, usuallyOn } from '../support/places.js';
import { Child, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const CONTAINER = `docker-${'c'.repeat(64)}.scope`;
const FAULTS = counters(metric('faults'));
const valuesBy = (scrape, name, key, wanted) =>
  Object.fromEntries(scrape.all(`ebpf_exporter_${name}`, wanted).map(({ labels, value }) => [labels[key], value]));

/** The first pointer in its BTF leads to a type that does not exist, on which libbpf 1.1 crashes. */
function withDanglingType(object) {
  const copy = Buffer.from(object);
  const btf = copy.indexOf(Buffer.from('9feb0100', 'hex'));
  copy.writeUInt32LE(0xffff, copy.indexOf(Buffer.from('0000000000000002', 'hex'), btf + 24) + 8);
  return copy;
}

const doctor = (scope, folder, ...args) =>
  new Child([
    ...CGWATCH,
    'doctor',
    '--scope',
    scope.path,
    '--runtime-socket=none',
    '--probes=none',
    '--custom-dir',
    folder,
    ...args,
  ]).ended;

describe("a user's probes", LAYOUT === 'v1' ? { skip: 'needs cgroup v2' } : usuallyOn('5.10'), () => {
  const shared = sharedAgent((state) => {
    state.before = state.scope.make('marked-before');
    state.folder = temporaryFolder();
    const histogram = { bucket_type: 'linear', bucket_max: 3, bucket_multiplier: 1e-5 };
    const config = {
      metrics: {
        counters: [
          metric('total'),
          metric('marked'),
          metric('by_value', [label('value')]),
          metric('by_cpu', [label('cpu')]),
          metric('by_value_and_cpu', [label('value', ['uint', { name: 'regexp', regexps: ['^[12]$'] }], { size: 4 })]),
          metric('by_owner', [label('value'), label('owner', ['uint', 'workload'])]),
          metric('by_folder', [label('folder', ['uint', 'cgroup'])]),
          metric('samples', [label('value', ['uint'], { size: 4 })], { perf_event_array: true }),
        ],
        histograms: [metric('values', [label('odd'), label('bucket')], histogram)],
      },
      cgroup_id_map: { name: 'marks', regexps: ['^/sys/fs/cgroup/.*/marked-[^/]+$'] },
    };
    writeProbe(state.folder, 'calls', config, 'calls');
    writeProbe(state.folder, 'tasks', fs.readFileSync(projectFile('examples/custom/tasks.yaml'), 'utf8'), 'tasks');
    writeProbe(state.folder, 'partial', FAULTS, 'hook');
    writeProbe(state.folder, 'signal', counters(metric('other')), 'signal');
    return ['--custom-dir', state.folder, '--custom-max-series', 100, '--probes', 'cgroup'];
  });
  const scrape = () => shared.agent.scrape('custom');

  test('every kind of map has the counts of a known workload', async () => {
    const [after, plain] = [shared.scope.make('marked-after'), shared.scope.make('plain')];
    await eventually('the new cgroups', async () => (await shared.agent.client.getStatus()).cgroups === 4);
    const cpu = os.availableParallelism() - 1;
    await call(shared.before, 1, 5, { cpu });
    await call(after, 2, 7, { cpu });
    await call(plain, 1, 11, { cpu: 0 });
    await call(plain, 9, 2, { cpu: 0 });
    const text = await scrape();
    assert.equal(text.get('ebpf_exporter_total'), 25);
    assert.equal(text.get('ebpf_exporter_marked'), 12);
    assert.deepEqual(valuesBy(text, 'by_value', 'value'), { 1: 16, 2: 7, 9: 2 });
    assert.deepEqual(valuesBy(text, 'samples', 'value'), { 1: 16, 2: 7, 9: 2 });
    assert.deepEqual(valuesBy(text, 'by_value_and_cpu', 'value'), { 1: 16, 2: 7 });
    assert.equal(text.get('ebpf_exporter_by_cpu', { cpu: String(cpu) }), cpu > 0 ? 12 : 25);
    assert.equal(text.sum('ebpf_exporter_by_cpu'), 25);
    assert.equal(text.get('ebpf_exporter_by_folder', { folder: plain.folders[0] }), 13);
    const bounds = { 0: 0, '1e-05': 16, '2e-05': 16, '3.0000000000000004e-05': 18, '+Inf': 18 };
    assert.deepEqual(valuesBy(text, 'values_bucket', 'le', { odd: '1' }), bounds);
    assert.deepEqual(valuesBy(text, 'values_count', 'odd'), { 0: 7, 1: 18 });
    assert.deepEqual(valuesBy(text, 'values_sum', 'odd'), { 0: 14 * 1e-5, 1: 34 * 1e-5 });
    if (!GUEST) {
      // Status 3 is for advice on names, which are the user's to choose.
      const check = new Child(['promtool', 'check', 'metrics']);
      check.process.stdin.end(text.text);
      assert.ok([0, 3].includes((await check.ended).status), check.stderr);
    }
  });

  test('the example counts processes and threads', async () => {
    const cgroup = shared.scope.make('example');
    await cgroup.run('forks', 6);
    // Each of these processes starts nine threads.
    await cgroup.run('threads', 4);
    assert.deepEqual(valuesBy(await scrape(), 'tasks_started_total', 'kind', { id: cgroup.path }), {
      process: 10,
      thread: 36,
    });
  });

  test("a container's cgroups are summed, and keep their counts when their entries are freed", async () => {
    const container = shared.scope.make(CONTAINER);
    const [a, b] = [container.make('a'), container.make('b')];
    await call(a, 3, 10);
    await call(b, 3, 20);
    const state = async () => {
      const text = await scrape();
      const entries = 64 * text.get('cgwatch_custom_map_fill_ratio', { map: 'by_owner' });
      return { counts: valuesBy(text, 'by_owner', 'value', { id: container.path }), entries };
    };
    const { counts, entries } = await state();
    assert.deepEqual(counts, { 3: 30 });
    await a.remove();
    assert.deepEqual(await state(), { counts, entries: entries - 1 });
    await container.remove();
    assert.deepEqual(await state(), { counts, entries: entries - 2 });
    await call(shared.scope.make(CONTAINER), 3, 1);
    assert.deepEqual((await state()).counts, { 3: 31 });
    assert.ok((await scrape()).get('ebpf_exporter_by_folder', { folder: a.folders[0] }));
  });

  test('a cgroup outside the scope is in no series that names cgroups', async (t) => {
    const before = await scrape();
    await call(sandbox(t).scope, 5, 3);
    const after = await eventually(
      'its entry to be freed',
      async () => {
        const text = await scrape();
        return text.get('cgwatch_custom_dropped_total', { map: 'by_owner', reason: 'outside_scope' }) === 1 && text;
      },
      200,
    );
    const growth = (name) => after.sum(`ebpf_exporter_${name}`) - before.sum(`ebpf_exporter_${name}`);
    assert.deepEqual(['total', 'by_owner', 'by_folder'].map(growth), [3, 0, 0]);
  });

  test('series past the cap are counted, and those that were there stay', async () => {
    const first = valuesBy(await scrape(), 'by_value', 'value');
    await call(shared.before, 1000, 1, { values: 600 });
    const [text, again] = [await scrape(), await scrape()];
    const kept = valuesBy(text, 'by_value', 'value');
    assert.equal(Object.keys(kept).length, 100);
    assert.deepEqual({ ...kept, ...first }, kept);
    assert.deepEqual(valuesBy(again, 'by_value', 'value'), kept);
    const dropped = (map, reason) => text.get('cgwatch_custom_dropped_total', { map, reason });
    assert.equal(dropped('by_value', 'series_limit'), 500 + Object.keys(first).length);
    assert.equal(text.sum('ebpf_exporter_samples') + dropped('samples', 'no_room'), text.get('ebpf_exporter_total'));
    assert.equal(text.get('cgwatch_custom_map_fill_ratio', { map: 'by_owner' }), 1);
  });

  test('a broken probe shows in the status and in a metric', async () => {
    const up = (await shared.agent.scrape('agent')).all('cgwatch_custom_probe_up');
    assert.deepEqual(Object.fromEntries(up.map(({ labels, value }) => [labels.probe, value])), {
      calls: 1,
      partial: 0,
      signal: 0,
      tasks: 1,
    });
    const { stdout } = await shared.agent.command('status').succeeded();
    assert.match(stdout, /^partial +PARTIAL +ebpf_exporter_faults$/m);
    assert.match(stdout, /second \(raw_tp\/no_such_tracepoint\): attaching failed with ENOENT/);
    assert.match(stdout, /^signal +FAILED/m);
    assert.match(stdout, /warning: by_value has more series than --custom-max-series/);
  });
});

describe("the folder of a user's probes", () => {
  test('on cgroup v1, only a probe that needs cgroup IDs is refused', {
    skip: LAYOUT !== 'v1' && 'needs cgroup v1',
  }, async (t) => {
    const folder = temporaryFolder();
    writeProbe(folder, 'calls', counters(metric('total')), 'calls');
    writeProbe(folder, 'tasks', fs.readFileSync(projectFile('examples/custom/tasks.yaml'), 'utf8'), 'tasks');
    const { stdout } = await doctor(sandbox(t).scope, folder);
    assert.match(stdout, /^calls +ok.*\ntasks +FAILED[\s\S]*it needs the IDs of cgroup v2/m);
  });

  test('doctor names the cause of each failure', HOST_ONLY, async (t) => {
    const folder = temporaryFolder();
    const calls = objectOf('calls');
    const owner = (...sizes) =>
      counters(
        metric(
          'by_owner',
          sizes.map((size, index) => label(`l${index}`, ['uint'], { size })),
        ),
      );
    const cases = {
      signal: [FAULTS, 'signal', /^signal.bpf.o: deep_down calls bpf_send_signal, which can signal a process/],
      write: [FAULTS, 'write', /first calls bpf_probe_write_user/],
      kfunc: [FAULTS, 'kfunc', /first calls crash_kexec, which is not known to be harmless/],
      xdp: [FAULTS, 'xdp', /second is a program of type xdp, which can drop or change packets/],
      lsm: [FAULTS, 'lsm', /type lsm, which can block/],
      modify: [FAULTS, 'modify', /type fmod_ret, which can block/],
      verifier: [
        FAULTS,
        'verifier',
        /the verifier rejected first: R0 invalid mem access 'map_value_or_null', at `ACT;/,
      ],
      cut: [FAULTS, calls.subarray(0, calls.length >> 1), /cut short or damaged/],
      damaged: [
        counters(metric('by_value', [label('a')])),
        withDanglingType(calls),
        /^damaged.bpf.o: (it is damaged, and crashes libbpf|opening it failed)/,
      ],
      untyped: [FAULTS, 'untyped', /no usable BTF; compile it with -g/],
      source: [FAULTS, Buffer.from('#include <linux/bpf.h>'), /not a compiled object/],
      native: [FAULTS, fs.readFileSync('/bin/true'), /not compiled for BPF/],
      alone: [FAULTS, undefined, /--custom-dir has no alone.bpf.o$/],
      orphan: [undefined, 'calls', /--custom-dir has no orphan.yaml$/],
      pipe: [undefined, 'calls', /pipe.yaml: it is not a file/],
      dangling: [undefined, 'calls', /dangling.yaml: cannot read it \(ENOENT\)/],
      typo: [counters(metric('totals')), 'calls', /^typo.yaml:3: typo.bpf.o has no map totals; it has .*total/],
      size: [owner(8, 4), 'calls', /the label l1 has size 4, but the field owner.cgroup has 8 bytes/],
      unsized: [counters(metric('samples', [label('a')], { perf_event_array: true })), 'calls', /a needs a size/],
      address: [
        counters(metric('by_owner', [label('a', ['inet_ip']), label('b')])),
        'calls',
        /takes 4 or 16 bytes, not 2/,
      ],
      twin: [counters(metric('total')), 'calls', /the probe good already has ebpf_exporter_total/],
    };
    for (const [name, [config, object]] of Object.entries(cases)) writeProbe(folder, name, config, object);
    execFileSync('mkfifo', [`${folder}/pipe.yaml`]);
    fs.symlinkSync('nowhere', `${folder}/dangling.yaml`);
    writeProbe(folder, 'good', undefined, 'calls');
    fs.writeFileSync(
      `${folder}/good.yml`,
      '\ufeffmetrics:\r\n  counters:\r\n  - name: total\r\n    help: Calls.\r\n    lables: []\r\n',
    );
    writeProbe(folder, 'z-pin', FAULTS, 'pin');
    const { scope } = sandbox(t);
    const [all, chosen] = await Promise.all([
      doctor(scope, folder, '--output=json'),
      doctor(scope, folder, '--custom-names', 'good.yml, z-pin'),
    ]);
    const probes = Object.fromEntries(all.json[0].customProbes.map((probe) => [probe.name, probe]));
    for (const [name, [, , cause]] of Object.entries(cases)) {
      assert.match(probes[name].errors.join(), cause);
      assert.equal(probes[name].loaded, false, name);
    }
    assert.deepEqual(probes.good.hooks, ['raw_tp/sys_enter']);
    assert.deepEqual([all.status, chosen.status], [1, 0]);
    assert.doesNotMatch(chosen.stdout, / off /);
    assert.match(chosen.stdout, /warning: good.yml:5: unknown key "lables"/);
    assert.match(chosen.stdout, /warning: z-pin.bpf.o: the map pinned asks to be pinned, which is ignored/);
  });

  test('a missing folder ends the agent, and with --strict so does a broken probe', HOST_ONLY, async (t) => {
    const { scope } = sandbox(t);
    const folder = temporaryFolder();
    const end = (...args) => new Agent(scope, ['--probes=none', '--custom-dir', ...args]).ended;
    const [missing, strict] = await Promise.all([
      end(`${folder}/none`),
      end(folder, '--custom-names=absent', '--strict'),
    ]);
    assert.deepEqual([missing.status, strict.status], [2, 1]);
    assert.match(missing.stderr, /--custom-dir: cannot list .*none \(ENOENT\)/);
    assert.match(
      strict.stderr,
      /the custom probe absent is broken: --custom-dir has no absent.yaml and no absent.bpf.o/,
    );
  });

  test('under --pin-dir they end with the agent, and the next one counts from 0', HOST_ONLY, async (t) => {
    const box = sandbox(t);
    const folder = temporaryFolder();
    writeProbe(folder, 'calls', counters(metric('by_owner', [label('value'), label('owner', ['workload'])])), 'calls');
    const { start } = await succession(box, '--custom-dir', folder, '--probes=cgroup');
    const first = await start();
    await call(box.scope, 1, 4);
    const before = await first.scrape('custom');
    assert.equal(before.get('ebpf_exporter_by_owner', { id: box.scope.path }), 4);
    const [{ labels }] = before.all('ebpf_exporter_ebpf_program_info');
    assert.ok((await kernelIds('prog')).has(labels.id));
    await first.stop();
    await eventually('its program to go', async () => !(await kernelIds('prog')).has(labels.id), 100);
    const meanwhile = box.scope.make('meanwhile');
    await call(meanwhile, 1, 8);
    const second = await start();
    await call(meanwhile, 1, 3);
    assert.deepEqual(valuesBy(await second.scrape('custom'), 'by_owner', 'id'), { [meanwhile.path]: 3 });
  });

  test('without the cgroup probe, a scrape still frees the entries of removed cgroups', HOST_ONLY, async (t) => {
    const { scope, start } = sandbox(t);
    const folder = temporaryFolder();
    writeProbe(folder, 'calls', counters(metric('by_owner', [label('value'), label('owner', ['workload'])])), 'calls');
    const agent = await start(['--custom-dir', folder, '--probes=none']);
    const cgroup = scope.make('brief');
    const state = async () => {
      const text = await agent.scrape('custom');
      return [text.get('ebpf_exporter_by_owner', { id: cgroup.path }), 64 * text.get('cgwatch_custom_map_fill_ratio')];
    };
    await call(cgroup, 1, 5);
    assert.deepEqual(await state(), [5, 1]);
    await cgroup.remove();
    assert.deepEqual(await state(), [5, 0]);
  });

  test('without --custom-dir, neither their code nor the YAML parser is loaded', HOST_ONLY, async (t) => {
    const { start } = sandbox(t);
    const loaded = async (...flags) => {
      const folder = temporaryFolder();
      const agent = await start(['--probes=none', ...flags], { env: { NODE_V8_COVERAGE: folder } });
      await agent.scrape();
      await agent.stop('SIGTERM');
      const scripts = fs.readdirSync(folder).flatMap((file) => JSON.parse(fs.readFileSync(`${folder}/${file}`)).result);
      const files = scripts.flatMap(({ url }) => (url.startsWith('file:') ? fileURLToPath(url) : []));
      // The bundler starts each module with a comment that names it.
      const names = files.flatMap((file) => [
        file,
        ...(fs.readFileSync(file, 'utf8').match(/(?<=^\/\/ )dist\/.*/gm) ?? []),
      ]);
      const theirs = names.map(
        (name) => /(?<=dist\/)(custom\/.*|kernel\/foreign)|(?<=node_modules\/)yaml/.exec(name)?.[0],
      );
      return [...new Set(theirs.filter(Boolean))];
    };
    const [without, given] = await Promise.all([loaded(), loaded('--custom-dir', temporaryFolder())]);
    assert.deepEqual(without, ['custom/flags.js']);
    for (const name of ['yaml', 'kernel/foreign', 'custom/probe-set.js']) assert.ok(given.includes(name), name);
  });

  test("a ConfigMap's updates replace only the probes that change", HOST_ONLY, async (t) => {
    const { scope, start } = sandbox(t);
    const volume = temporaryFolder();
    const publish = (others) =>
      publishVolume(volume, (folder) => {
        writeProbe(folder, 'steady', counters(metric('total')), 'calls');
        for (const [name, probe] of Object.entries(others)) writeProbe(folder, name, ...probe);
      });
    const byValue = (name) => [counters(metric('by_value', [label(name)])), 'calls'];
    publish({ changed: byValue('old'), removed: [counters(metric('marked')), 'calls'], mended: [FAULTS, 'signal'] });
    const agent = await start(['--custom-dir', volume, '--probes=none']);
    const programs = () => agent.openFiles.filter((file) => file.includes('bpf-prog')).length;
    const before = programs();
    await call(scope, 1, 4);
    publish({ changed: byValue('new'), mended: [FAULTS, 'pin'] });
    await eventually(
      'the update',
      async () => (await agent.metric('cgwatch_custom_probe_up', { probe: 'mended' })) === 1,
      100,
    );
    await call(scope, 1, 2);
    const text = await agent.scrape('custom');
    assert.equal(text.get('ebpf_exporter_total'), 6);
    assert.deepEqual(valuesBy(text, 'by_value', 'new'), { 1: 2 });
    assert.deepEqual(valuesBy(text, 'enabled_configs', 'name'), { changed: 1, mended: 1, steady: 1 });
    assert.equal(programs(), before);
    const unloaded = () => agent.log.flatMap(({ msg, probe }) => (msg === 'unloaded a custom probe' ? probe : []));
    await eventually('the log', () => unloaded().length >= 2);
    assert.deepEqual(unloaded(), ['changed', 'removed']);
    assert.equal((await agent.stop('SIGTERM')).status, 0);
  });
});
