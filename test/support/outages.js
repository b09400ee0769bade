// Sends numbered events through all that can befall a receiver and an agent.
import assert from 'node:assert/strict';
import { caughtUp, exporterOf } from './exporting.js';
import { journalSynced } from './journal.js';
import { succession } from './pins.js';
import { temporaryFolder } from './processes.js';
import { eventually, sleep } from './wait.js';

const ROUNDS = 8;
const EACH = 12_500;

/**
 * The agent sends to `front`, which is the receiver or something that passes on to it. The replay log holds less than
 * a round. Without pins, the agent is not killed. Returns how many events the receiver got, and how many were in gaps.
 */
export async function throughOutages(
  box,
  { receiver, front = receiver, protocol = 'http/protobuf', hasJournal, hasPins },
) {
  const flags = [
    ...['--probes', 'process', '--event-rate-limit', '0', '--replay-size', '1MiB'],
    ...['--otlp-endpoint', front.url, '--otlp-protocol', protocol, '--otlp-timeout', '3s', '--otlp-delay', '50ms'],
    ...(hasJournal ? ['--journal-dir', temporaryFolder(), '--journal-sync', '50ms'] : []),
  ];
  const { start } = hasPins ? await succession(box, ...flags) : { start: () => box.start(flags) };
  const cgroup = box.scope.make('work');
  const pids = [];
  const produce = async () => pids.push((await cgroup.run('renames', EACH, 50_000)).pid);
  // Each workload also has an exit.
  const taken = () =>
    eventually('the events', async () =>
      (await agent.client.getStatus()).cursor.endsWith(`-${pids.length * (EACH + 1)}`),
    );
  const fails = (pattern) =>
    eventually(pattern, async () => {
      assert.match((await exporterOf(agent)).error, pattern);
      return true;
    });
  const recover = async () => {
    receiver.answer = () => {};
    await taken();
    await caughtUp(agent);
  };
  const produceWhileKilled = async () => {
    await taken();
    if (hasJournal) await journalSynced(agent);
    if (hasPins) await agent.stop();
    await produce();
    if (hasPins) agent = await start();
  };

  let agent = await start();
  await produce();
  await recover();

  await front.stop();
  await produce();
  await fails(/ECONNREFUSED/);
  await produceWhileKilled();
  await front.start();
  await recover();

  // The first answer comes only once the agent has given up on it.
  const late = receiver.requests.length;
  receiver.answer = (request) =>
    request === receiver.requests[late]
      ? eventually('a retry', () => receiver.requests.length > late + 1).then(() => {})
      : sleep(100);
  await produce();
  await eventually('a retry', () => receiver.requests.length > late + 2);
  await recover();

  // Over gRPC, a collector passes 429 on as RESOURCE_EXHAUSTED without RetryInfo, which may not be retried.
  for (const status of [protocol === 'grpc' ? 502 : 429, 503]) {
    receiver.answer = () => ({ status, headers: { 'retry-after': '1' } });
    await produce();
    await fails(protocol === 'grpc' ? /UNAVAILABLE/ : new RegExp(`HTTP ${status}`));
    await recover();
  }

  const unanswered = receiver.requests.length;
  receiver.answer = () => new Promise(() => {});
  await produce();
  await eventually('a request', () => receiver.requests.length > unanswered);
  await produceWhileKilled();
  await recover();

  assert.equal(pids.length, ROUNDS);
  return tally(receiver.records, pids);
}

/** Checks that each event is the one that its cursor stands for, and that it or one gap accounts for each cursor. */
function tally(records, pids) {
  const unique = [...new Map(records.map((record) => [record.uid, record])).values()];
  const counted = unique.filter(({ attributes }) => !attributes['cgwatch.gap.count_unknown']);
  const sequenceOf = ({ uid }) => Number(uid.split('-')[1]);
  let [sequence, received, inGaps] = [0, 0, 0];
  for (const record of counted.sort((a, b) => sequenceOf(a) - sequenceOf(b))) {
    const { 'cgwatch.gap.count': count, 'process.pid': pid, 'cgwatch.comm_change.new_comm': name } = record.attributes;
    const [round, number] = [Math.floor(sequence / (EACH + 1)), sequence % (EACH + 1)];
    sequence += Number(count ?? 1);
    assert.equal(sequenceOf(record), sequence, record.body);
    if (count) inGaps += Number(count);
    else {
      assert.deepEqual([Number(pid), name], [pids[round], number < EACH ? String(number) : undefined]);
      received++;
    }
  }
  return {
    produced: ROUNDS * (EACH + 1),
    received,
    inGaps,
    unknownGaps: unique.length - counted.length,
    repeated: records.length - unique.length,
  };
}

/** With a journal nothing may be missing. Without, some must be, and the only gap of unknown size is that of the start. */
export function assertAccounted({ produced, received, inGaps, unknownGaps, repeated }, hasJournal) {
  assert.deepEqual([received + inGaps, inGaps > 0, unknownGaps], [produced, !hasJournal, hasJournal ? 0 : 1]);
  assert.ok(repeated > 0, 'the late answer made no copies');
}
