import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { create } from '@bufbuild/protobuf';
import { timestampFromMs } from '@bufbuild/protobuf/wkt';
import { buildSync } from 'esbuild';
import { historyOf } from '../../dist/cli/why/history.js';
import { EventSchema, OomConstraint, SignalEffect, SignalSource } from '../../dist/client/index.js';
import { allFindings } from '../../dist/findings/all-rules.js';
import { RULES } from '../../dist/findings/finding.js';
import { figuresBetween } from '../../dist/findings/gains.js';
import { metricFindings } from '../../dist/findings/metric-rules.js';
import { runsOf } from '../../dist/findings/runs.js';
import { projectFile } from '../harness/paths.js';
import { containerId, POD_SLICE, UID } from '../support/fixtures.js';
import { fc, holds } from '../support/property.js';

const MIB = 2 ** 20;
const brief = (findings) => findings.map(({ severity, rule }) => `${severity} ${rule}`);

describe('the rules on metrics', () => {
  const subject = (figures, parent) => ({
    name: 'web',
    figures: { seconds: 10, ...figures },
    parents: parent && [{ name: 'pod', figures: { seconds: 10, ...parent } }],
  });
  const throttled = { cpuPeriods: 100, cpuThrottledPeriods: 90, cpuLimit: 0.5 };
  const full = { memoryLimitBytes: 64 * MIB, memoryLimitHits: 900, workingSetBytes: 9 * MIB };
  const slowRequests = { blockRequests: { count: 100, seconds: 9 } };

  for (const [what, expected, ...figures] of [
    ['a rare throttled period', [], { cpuPeriods: 100, cpuThrottledPeriods: 10 }],
    ['its own threads competing', [], { cpuSeconds: 20, cpuWaitSeconds: 60, preemptions: { self: 900, host: 20 } }],
    ['brief waits of many threads', [], { cpuSeconds: 300, neighbours: [{ name: 'x', waitSeconds: 4 }] }],
    ['an idle workload below a throttled parent', [], { cpuWaitSeconds: 0 }, throttled],
    ['page cache that fills the limit', [], { ...full, memoryPressureSeconds: 0.1, refaults: 3 }],
    ['slow writeback that nobody waits for', [], { ...slowRequests, ioPressureSeconds: 0 }],
    ['a search path', [], { dnsQueries: { NXDOMAIN: 400, NOERROR: 100 } }],
    ['a stray retransmit or drop', [], { tcpRetransmits: 4, packetDrops: { NO_SOCKET: 2 } }],
    ["a parent's quota, with no waits measured", ['parent-cpu-quota'], { cpuSeconds: 4 }, throttled],
    ['a quota above the scope', ['parent-cpu-quota'], { cpuWaitSeconds: 8, preemptions: { quota: 95 } }],
    ['work outside the scope', ['cpu-contention'], { cpuSeconds: 3, cpuWaitSeconds: 7, preemptions: { host: 500 } }],
    ['thrashing, with no PSI', ['memory-reclaim'], { ...full, refaults: 90_000 }],
    ["thrashing at a parent's limit", ['memory-reclaim'], { refaults: 90_000 }, full],
    ['memory.high', ['memory-reclaim'], { hasPassedHigh: true, memoryPressureSeconds: 9 }],
    ['a node short of memory', ['memory-pressure'], { memoryPressureSeconds: 3 }],
    ['reads that reclaim causes', ['memory-reclaim'], { ...full, refaults: 90_000, ioPressureSeconds: 9 }],
    ['a slow disk, with no PSI', ['slow-disk'], slowRequests],
    ['an I/O limit', ['slow-disk'], { ioPressureSeconds: 9.5, blockRequests: { count: 100, seconds: 0.01 } }],
    ['slow answers', ['dns'], { dnsQueries: { NOERROR: 4 }, dnsAnswers: { count: 4, seconds: 6 } }],
    ['two troubles, the costlier first', ['dns', 'cpu-quota'], { ...throttled, dnsQueries: { TIMEOUT: 2 } }],
  ]) {
    test(`${what}: ${expected.join(', ') || 'nothing'}`, () => {
      const rules = metricFindings(subject(...figures)).map(({ rule }) => rule);
      assert.deepEqual(rules, expected);
    });
  }

  test('a neighbour that enters a full list is not blamed for its past', () => {
    const list = (...names) => ({ neighbours: names.map((name) => ({ name, waitSeconds: 50 })) });
    const waits = (before) => figuresBetween(before, list('d'), 2).neighbours[0].waitSeconds;
    assert.deepEqual([waits(list('a', 'b', 'c')), waits(list('a'))], [0, 50]);
  });

  test('whatever figures are missing, no text has a hole and each impact is a share', () => {
    const number = fc.oneof(fc.constant(0), fc.nat(20), fc.nat(1e9));
    const tally = (...keys) => fc.dictionary(fc.constantFrom(...keys), number);
    const timing = fc.record({ counts: fc.array(number, { maxLength: 3 }), sum: number });
    const plain = `cpuSeconds cpuLimit cpuPeriods cpuThrottledPeriods cpuPressureSeconds memoryLimitHits memoryHighEvents
      refaults memoryPressureSeconds oomKills ioPressureSeconds readBytes tcpRetransmits workingSetBytes memoryLimitBytes`;
    const model = {
      ...Object.fromEntries(plain.split(/\s+/).map((key) => [key, number])),
      ...{ runqueueWait: timing, blockLatency: timing, dnsLatency: timing },
      preemptions: tally('self', 'host', 'quota'),
      dnsQueries: tally('NOERROR', 'TIMEOUT', 'REFUSED'),
      packetDrops: tally('NO_SOCKET', 'OTHER'),
      neighbours: fc.array(fc.record({ name: fc.constant('x'), waitSeconds: number }), { maxLength: 3 }),
    };
    const totals = fc.record(model, { requiredKeys: [] });
    holds(totals, totals, totals, fc.nat(100), (before, now, parent, seconds) => {
      const figures = [figuresBetween(before, now, seconds), figuresBetween(undefined, parent, seconds)];
      for (const { summary, evidence, impact } of metricFindings(subject(...figures))) {
        assert.doesNotMatch([summary, ...evidence].join(), /NaN|undefined|Infinity/);
        assert.ok(impact >= 0 && impact <= 1, summary);
      }
    });
  });
});

describe('the rules on events', () => {
  const UNIT = { cgroupId: 1n, cgroupPath: '/system.slice/web.service' };
  const inPod = (number, container = 'app') => ({
    cgroupId: BigInt(number),
    cgroupPath: `/${POD_SLICE}/cri-containerd-${containerId(number)}.scope`,
    ...{ pod: 'web', podUid: UID, container },
  });
  const APP = inPod(1);
  const task = (pid, rest) => ({ id: `p${pid}`, pid, comm: `task${pid}`, ppid: 99, ...rest });
  const [INIT, MAIN, CHILD] = [task(10, { namespacePid: 1 }), task(10, { ppid: 1 }), task(11)];
  const from = (comm, cgroupPath = '/system.slice/containerd.service') => ({
    source: SignalSource.PROCESS,
    process: task(5, { comm }),
    workload: { cgroupPath },
  });
  const at = (seconds, workload, process, kind, value) =>
    create(EventSchema, { time: timestampFromMs(1000 * seconds), workload, process, payload: { case: kind, value } });
  /** Of a process that lived from `start` to `end`. */
  const exit = (start, end, workload, process, value) =>
    at(end, workload, process, 'exit', { code: 0, signal: 0, durationSeconds: end - start, ...value });
  const term = (seconds, effect) => at(seconds, APP, INIT, 'signal', { signal: 15, effect, sender: from('runc') });
  const lookup = (seconds, name, result) => at(seconds, APP, INIT, 'dnsQuery', { name, result, remoteAddress: '::1' });
  function judge(events, { isRunning = false, now = 200, limits = {}, ...figures } = {}) {
    const around = {
      ...{ nowMs: 1000 * now, others: [], nameOf: () => 'web' },
      isRunning: () => isRunning,
      memoryLimitOf: (path) => limits[path],
    };
    return allFindings({ runs: runsOf(events, around.isRunning), around, present: [], totals: [], ...figures });
  }

  test('subprocesses may fail, be killed by their own workload, and probes may time out', () => {
    const events = [
      exit(1, 2, APP, CHILD, { code: 1 }),
      exit(3, 4, APP, CHILD, { signal: 13, killedBy: { source: SignalSource.KERNEL } }),
      exit(5, 6, APP, CHILD, { signal: 9, killedBy: from('sh', APP.cgroupPath) }),
      exit(7, 8, APP, task(12, { marks: ['entered'] }), { signal: 9, killedBy: from('runc') }),
    ];
    assert.deepEqual([judge(events, { isRunning: true }), judge([...events, exit(0, 9, APP, INIT)])], [[], []]);
  });

  test('a unit that was started from an entered shell still has an end', () => {
    const killed = exit(1, 9, UNIT, { ...MAIN, marks: ['entered'] }, { signal: 9, killedBy: from('bash', '/user') });
    assert.deepEqual(brief(judge([killed])), ['critical killed']);
  });

  test('connects that keep failing are a warning, unless one to that port has worked since', () => {
    const connect = (seconds, error, remotePort = 5432) =>
      at(seconds, APP, INIT, 'tcpConnect', { remoteAddress: '10.0.0.7', remotePort, error });
    const refused = [190, 191, 192, 193, 194].map((seconds) => connect(seconds, 'ECONNREFUSED'));
    const running = (...events) => judge(events, { isRunning: true });
    const [finding] = running(connect(1, ''), ...refused, connect(195, '', 443));
    assert.deepEqual(
      [finding.severity, finding.rule, finding.facts],
      ['warning', 'connects', { count: 5, peer: '10.0.0.7:5432', error: 'ECONNREFUSED' }],
    );
    assert.deepEqual([running(...refused.slice(1)), running(...refused, connect(195, ''))], [[], []]);
  });

  test("a worker's crash is a warning, and the cause when its shell passes it on", () => {
    const crash = exit(1, 50, APP, CHILD, { signal: 11 });
    const [worker] = judge([crash], { isRunning: true });
    assert.deepEqual([worker.severity, worker.summary], ['warning', 'One of its processes crashed with SIGSEGV']);
    assert.deepEqual(brief(judge([crash, exit(0, 51, APP, INIT, { code: 139 })])), ['critical crashed']);
  });

  test('an OOM kill explains the exit that follows it', () => {
    const kill = {
      constraint: OomConstraint.CGROUP,
      limitBytes: 4096n,
      limitCgroupPath: `${APP.cgroupPath}/container`,
    };
    const events = [at(50, APP, CHILD, 'oomKill', kill), exit(0, 51, APP, INIT, { code: 137 })];
    assert.deepEqual(brief(judge(events)), ['critical oom-own-limit']);
    assert.deepEqual(brief(judge(events, { isRunning: true, now: 1000 })), ['warning oom-own-limit']);
  });

  test('a limit that the event does not name is known by its size, or left open', () => {
    const events = [at(50, APP, INIT, 'oomKill', { constraint: OomConstraint.CGROUP, limitBytes: 4096n })];
    assert.equal(judge(events, { limits: { [`/${POD_SLICE}`]: 4096 } })[0].rule, 'oom-parent-limit');
    assert.equal(judge(events)[0].rule, 'oom');
    const withoutProbe = exit(0, 50, APP, INIT, { signal: 9, killedBy: { source: SignalSource.OOM_KILLER } });
    assert.deepEqual(brief(judge([withoutProbe])), ['critical oom']);
  });

  test('a liveness kill has the probe that failed and the request that was ignored', () => {
    const findings = judge([
      exit(9, 10, APP, task(12, { marks: ['entered'] }), { code: 1 }),
      term(11, SignalEffect.IGNORED),
      exit(1, 41, APP, CHILD, { signal: 9, killedBy: from('runc') }),
      exit(0, 41.1, APP, INIT, { signal: 9, killedBy: from('runc') }),
    ]);
    assert.deepEqual(brief(findings), ['critical killed']);
    assert.match(findings[0].evidence.join('\n'), /ignored a SIGTERM 30s before\n.*probe.*failed 31s before/);
  });

  test('a graceful stop is a notice, and names who asked', () => {
    const findings = judge([term(11, SignalEffect.HANDLED), exit(0, 12, APP, INIT)]);
    assert.deepEqual([brief(findings), findings[0].facts.sender], [['notice killed'], 'runc']);
  });

  test("a finished pod's sandbox is killed, which is no finding", () => {
    assert.deepEqual(judge([exit(0, 9, inPod(2, ''), INIT, { signal: 9, killedBy: from('runc') })]), []);
  });

  test('a container that keeps ending well is a crash loop too', () => {
    const runs = [1, 2, 3].map((number) => exit(10 * number, 10 * number + 1, inPod(number), INIT));
    assert.deepEqual([brief(judge(runs.slice(1))), brief(judge(runs))], [[], ['warning exited']]);
  });

  test("a service's crash is not hidden by what systemd clears away or runs after it", () => {
    const findings = judge([
      exit(0, 50, UNIT, MAIN, { signal: 6 }),
      exit(1, 140, UNIT, CHILD, { signal: 9, killedBy: from('systemd', '/init.scope') }),
      exit(141, 142, UNIT, task(13, { ppid: 1 })),
    ]);
    assert.deepEqual(brief(findings), ['critical crashed']);
  });

  test("a daemon's end is not hidden by its launcher's, nor made up of what systemd clears away", () => {
    const PLAIN = { cgroupId: 1n, cgroupPath: '/jobs' };
    const after = (value) => [
      exit(0, 1, PLAIN, task(10)),
      exit(2, 3, PLAIN, task(12), { code: 1 }),
      exit(0.5, 9, PLAIN, CHILD, value),
    ];
    const ends = [{ signal: 11 }, { signal: 9, killedBy: from('bash') }, { signal: 15, killedBy: from('systemd') }, {}];
    assert.deepEqual(
      ends.map((value) => brief(judge(after(value)))),
      [['critical crashed'], ['critical killed'], [], []],
    );
  });

  test('a service that has been restarted keeps its crash', () => {
    const events = [exit(0, 50, UNIT, MAIN, { code: 1 }), at(51, { ...UNIT, cgroupId: 2n }, MAIN, 'cgroupCreate', {})];
    assert.deepEqual(brief(judge(events, { isRunning: true })), ['critical exited']);
    assert.deepEqual(brief(judge(events.slice(0, 1), { isRunning: true })), ['warning exited'], 'in the same cgroup');
  });

  test('what failed before is not a search path, but is a time-out that is known only after the exit', () => {
    const end = exit(0, 10, APP, INIT, { code: 1 });
    const searched = [lookup(8, 'db.shop.svc.test', 'NXDOMAIN'), lookup(8.1, 'db', 'NOERROR')];
    assert.equal(judge([...searched, end])[0].facts.failure, undefined);
    assert.equal(judge([end, lookup(13, 'db', 'TIMEOUT')])[0].facts.failure, 'lookup of db at ::1: TIMEOUT');
  });

  test('a trouble is a warning while it lasts, a notice afterwards, and told once', () => {
    const failing = [lookup(10, 'db', 'SERVFAIL')];
    const dns = [{ name: 'web', figures: { seconds: 2, dnsQueries: { SERVFAIL: 1 } } }];
    const capped = [{ name: 'web', figures: { seconds: 60, cpuPeriods: 600, cpuThrottledPeriods: 500 } }];
    assert.deepEqual(brief(judge(failing, { totals: capped })), ['notice dns', 'notice cpu-quota']);
    const now = judge(failing, { present: [...dns, ...capped], totals: capped });
    assert.deepEqual([brief(now), now[0].facts.name], [['warning dns', 'warning cpu-quota'], 'db']);
  });

  test('of too many events, the newest and the rare ones are read', async () => {
    const noise = exit(0, 0, UNIT, CHILD);
    const all = Array.from({ length: 120_000 }, (_, index) => ({ ...noise, time: timestampFromMs(10 * index) }));
    all.unshift(at(0, UNIT, MAIN, 'oomKill', {}));
    const status = { cursor: '0123456789ab-9', hasTimeRanges: true };
    async function* batches({ since, include: [{ kinds }] }) {
      const wanted = all.filter(
        ({ time, payload }) => 1000 * Number(time.seconds) >= since && kinds.includes(payload.case),
      );
      while (wanted.length > 0) yield { events: wanted.splice(0, 1000), cursor: '0123456789ab-1' };
      yield { events: [], cursor: status.cursor };
    }
    const { events, thinnedUntilMs, problem } = await historyOf({ batches }, status, [UNIT.cgroupPath], [0, 1_200_000]);
    assert.deepEqual([problem, events[0], events.at(-1)], [undefined, all[0], all.at(-1)]);
    assert.ok(events.length < 50_000 && thinnedUntilMs > 0);
  });
});

describe('the rules', () => {
  test('need nothing of Node', () => {
    const entryPoints = [projectFile('dist/findings/all-rules.js')];
    assert.deepEqual(buildSync({ entryPoints, bundle: true, platform: 'browser', write: false }).errors, []);
  });

  test('are exactly those of docs/why.md', () => {
    const [, section] = fs
      .readFileSync(projectFile('docs/why.md'), 'utf8')
      .split(/^#+ (?:It ended|What it could not see)$/m);
    assert.deepEqual(section.match(/(?<=^\| `)[\w-]+(?=` \|)/gm), RULES);
  });
});
