import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { labelSet } from '../../dist/metrics/labels.js';
import { fragmentOf, placeAt } from '../../dist/page/model/address.js';
import { CHARTS, whyEmpty } from '../../dist/page/model/charts.js';
import { arrange, SORT_KEYS, statusOf } from '../../dist/page/model/columns.js';
import { quoted } from '../../dist/page/model/format.js';
import { parseMetrics } from '../../dist/page/model/health.js';
import { NodeModel } from '../../dist/page/model/node.js';
import { renderChart } from '../harness/chart.js';
import { agentConfig } from '../support/pod-config.js';
import { run } from '../support/processes.js';
import { fc, holds, madeOf } from '../support/property.js';

const EPOCH = 1_700_000_000;
const LISTING = { search: '', sort: 'status', isReversed: false, showsAll: false };
const HOSTILE = madeOf('a', 'n', '/', '&', '=', '#', '%', '%2F', '+', ' ', '"', '\\', '\n', '}', ',', '\u202e', '😀');

/** A container that is older than the agent, unless told otherwise. */
const row = (id, usage, more = {}) => ({
  id,
  name: id.split('/').at(-1),
  role: 'container',
  labels: {},
  usage: { cpuSeconds: 0, processes: 1, startTimeSeconds: 1, ...usage },
  ...more,
});
const above = (id, usage, role = 'other') => row(id, { processes: 0, ...usage }, { role });

/** `see` gives the model a snapshot from that many seconds after the epoch. */
function watch() {
  const model = new NodeModel();
  const see = (time, rows, { start = -1000, ...more } = {}) => {
    const times = { startSeconds: EPOCH + start, uptimeSeconds: time - start, timeSeconds: EPOCH + time };
    model.take({ ...times, intervalMs: 2000, probes: [], agentMetrics: '', rows, ...more }, EPOCH + time);
  };
  const at = (id) => model.workloads.get(id);
  const rules = (id) => at(id).findings.map(({ rule }) => rule);
  const listed = (listing) => arrange(model.list(), { ...LISTING, ...listing }).map(({ name }) => name);
  return { model, see, at, rules, listed, cpu: (id) => at(id).trace.valuesOf('cpu') };
}

describe("the page's model", () => {
  test('what an old workload did before the first look is neither a rate nor a finding', () => {
    const { see, cpu, rules } = watch();
    const old = { cpuSeconds: 9000, cpuLimit: 1, cpuPeriods: 5000, cpuThrottledPeriods: 5000, oomKills: 3 };
    see(0, [row('/a', old)]);
    // The second was held back for its names, or by --max-cgroups.
    see(2, [row('/a', { ...old, cpuSeconds: 9001 }), row('/b', old)]);
    assert.deepEqual([cpu('/a'), cpu('/b'), rules('/a'), rules('/b')], [[null, 0.5], [null], [], []]);
  });

  test('one that is born and killed between two snapshots is counted, and stays marked', () => {
    const { see, at, cpu, listed } = watch();
    see(0, [row('/a')]);
    const dead = row('/b', { cpuSeconds: 1, oomKills: 1, startTimeSeconds: undefined }, { hasEnded: true });
    for (let time = 2; time < 100; time += 2) see(time, [row('/a'), dead]);
    assert.deepEqual([cpu('/b'), statusOf(at('/b')).text, listed()], [[0.5], 'OOM kill', ['b', 'a']]);
  });

  test('a container that was killed before the first look is marked too', () => {
    const { see, at } = watch();
    const ended = (id, oomKills, exitCode) => row(id, { oomKills }, { hasEnded: true, exitCode });
    see(0, [ended('/a', 1, 137), ended('/b', 0, 137), ended('/c', 1, 0)]);
    assert.deepEqual(
      ['/a', '/b', '/c'].map((id) => statusOf(at(id)).text),
      ['OOM kill', 'Exited 137', 'Exited 0'],
    );
  });

  test('a restart, a long absence and a counter that falls each break the plot; a repeated snapshot is ignored', () => {
    const { see, cpu, at } = watch();
    const steps = [
      [0, 100],
      [2, 102],
      [2, 102],
      [4, 500, 3],
      [6, 501, 3],
      [300, 800, 3],
      [302, 802, 3],
      [304, 1, 3],
      [306, 2, 3],
    ];
    for (const [time, cpuSeconds, start] of steps) see(time, [row('/a', { cpuSeconds })], { start });
    assert.deepEqual(cpu('/a'), [null, 1, null, null, 0.5, null, null, 1, null, null, 0.5]);
    assert.deepEqual(at('/a').trace.times, [...new Set(at('/a').trace.times)].sort());
  });

  test('a finding passes in about a minute, and history in ten', () => {
    const { see, rules, at } = watch();
    const marked = [];
    for (let time = 0; time <= 1000; time += 2) {
      see(time, [row('/a', { oomKills: Number(time >= 100), workingSetBytes: time })]);
      if (rules('/a').includes('oom')) marked.push(time);
    }
    assert.ok(marked[0] === 100 && marked.at(-1) >= 158 && marked.at(-1) <= 176, String(marked));
    assert.deepEqual(
      at('/a').trace.valuesOf('memory'),
      Array.from({ length: 301 }, (_, index) => 400 + 2 * index),
    );
  });

  test('history follows a new name, outlasts a short absence, and goes on when a unit starts again', () => {
    const { see, at, cpu, listed, model } = watch();
    const unit = (cpuSeconds, more) => [row('/a', { cpuSeconds }, { role: 'unit', ...more })];
    see(0, unit(0));
    see(2, unit(2, { name: 'new' }));
    assert.deepEqual(listed(), ['new']);
    see(4, unit(3, { hasEnded: true, exitCode: 3 }));
    assert.deepEqual([listed(), statusOf(at('/a')).text], [['a'], 'Exited 3']);
    see(6, unit(3, { hasEnded: true }));
    see(8, unit(5));
    see(10, []);
    assert.deepEqual(listed(), []);
    see(12, unit(9));
    assert.deepEqual(cpu('/a'), [null, 1, 0.5, null, 1, null, null]);
    for (let time = 14; time < 50; time += 2) see(time, []);
    assert.equal(model.workloads.size, 0);
  });

  test("a pod's quota is its container's finding and limit, and its sandbox is listed only for its own trouble", () => {
    const { see, at, rules, listed } = watch();
    const pod = (time, drops) => [
      above('/', { memoryLimitBytes: 2 ** 33 }),
      above('/p', { cpuLimit: 0.5, cpuPeriods: 10 * time, cpuThrottledPeriods: 10 * time }, 'pod'),
      row('/p/app', { cpuLimit: 2, cpuSeconds: time / 2, cpuPressureSeconds: time / 2 }),
      row('/p/pause', { packetDrops: { NETFILTER_DROP: drops } }, { role: 'sandbox' }),
    ];
    see(0, pod(0, 0));
    see(2, pod(2, 0));
    assert.deepEqual([listed(), rules('/p/app'), at('/p/app').latest.cpuLimit], [['app'], ['parent-cpu-quota'], 0.5]);
    assert.equal(at('/p/app').latest.memoryLimit, undefined);
    see(4, pod(4, 50));
    assert.deepEqual([listed(), rules('/p/pause')], [['app', 'pause'], ['packet-drops']]);
  });

  test('a neighbour is blamed only for what it did while it was watched', () => {
    const { see, at } = watch();
    const victim = (waitSeconds) => [
      row('/a', { neighbours: waitSeconds ? [{ id: '/b', name: 'b', waitSeconds }] : [] }),
    ];
    for (const [step, waited] of [0, 700, 701, 0, 702, 702.5].entries()) see(2 * step, victim(waited));
    assert.deepEqual(at('/a').figures.neighbours, [{ id: '/b', name: 'b', waitSeconds: 1.5 }]);
  });

  test('an empty plot says why', () => {
    const { see, at } = watch();
    for (const time of [0, 2]) see(time, [row('/a')]);
    const probes = [
      { name: 'sched', parts: [] },
      { name: 'block', parts: [{ name: 'requests' }] },
    ];
    const reason = (title) =>
      whyEmpty(
        CHARTS.find((chart) => chart.title === title),
        at('/a'),
        probes,
      );
    assert.deepEqual(at('/a').trace.valuesOf('cpuPressure'), [null, null]);
    assert.match(reason('Pressure'), /PSI/);
    assert.deepEqual(['Waits for a CPU', 'Disk latency'].map(reason), [
      'The probe sched is off.',
      'The probe block did not attach.',
    ]);
  });

  test("the agent's problems are what fails or is being lost now", () => {
    const { see, model } = watch();
    const problemsAt = (time, lost, up) => {
      see(time, [], {
        agentMetrics: `cgwatch_events_lost_total{reason="ring_full"} ${lost}\ncgwatch_journal_up ${up}\n`,
      });
      return model.health.problems;
    };
    assert.deepEqual(
      [problemsAt(0, 7, 1), problemsAt(2, 9, 0), problemsAt(4, 9, 1), problemsAt(70, 9, 1)],
      [[], ['Journal failing', 'Losses are growing'], ['Losses are growing'], []],
    );
    assert.equal(model.health.losses[0].value, 9);
  });

  test('any label survives the text format', () => {
    holds(HOSTILE, HOSTILE, fc.nat(), (a, b, value) => {
      const text = `# HELP m Says "so".\n# TYPE m gauge\nm{${labelSet({ a, b }).slice(1)}} ${value}\n`;
      assert.deepEqual(parseMetrics(text), [{ name: 'm', labels: { a, b }, value, help: 'Says "so".' }]);
    });
  });

  test('any name and search survives an address, and any address leads somewhere', () => {
    const through = (place) => assert.deepEqual(placeAt(new URL(fragmentOf(place), 'http://node/ui/').hash), place);
    holds(HOSTILE, HOSTILE, fc.constantFrom(...SORT_KEYS), fc.boolean(), (name, path, sort, isReversed) => {
      through({ view: 'workload', name, id: `/${path}` });
      through({ view: 'node', listing: { search: name, sort, isReversed, showsAll: !isReversed } });
    });
    assert.deepEqual(placeAt('#%E0%A4%&sort=__proto__'), { view: 'node', listing: LISTING });
  });

  test('a name in the suggested command is one word to a shell', async () => {
    const names = ['shop/web', "it's", '$(echo x) `echo y`', 'a\\x2db; echo *', '~', ''];
    const { lines } = await run(['sh', '-c', `printf '%s\\n' ${names.map(quoted).join(' ')}`]);
    assert.deepEqual(lines, names);
  });
});

test('the chart serves the page unless told otherwise, also with the values of an older release', () => {
  const isOn = (setting) => agentConfig(renderChart(setting).DaemonSet.spec.template.spec).ui;
  assert.deepEqual(['ui=null', 'ui.enabled=false'].map(isOn), [true, false]);
});
