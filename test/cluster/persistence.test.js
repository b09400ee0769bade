import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import { generateIdentity, identityToRecipient } from 'age-encryption';
import { GapReason } from '../../dist/client/index.js';
import { CGWATCH } from '../support/agent.js';
import { writeTree } from '../support/fixtures.js';
import { run, temporaryFolder } from '../support/processes.js';
import { api, apply, clusterFile, kubectl, onNode, podsOf, until } from './harness/access.js';
import { FOLDER_ON_NODE } from './harness/layout.js';
import * as pods from './support/pods.js';
import * as release from './support/release.js';

const { NAMESPACE } = release;
const PINS = '/sys/fs/bpf/cgwatch-cgwatch_cgwatch';
const JOURNAL = '/var/lib/cgwatch/cgwatch_cgwatch/journal';
const ON = [
  'persistence.enabled=true',
  'persistence.size=64MiB',

  ...['name=journal', 'signingKey=sign.pem', 'recipients=recipients.txt', 'identity=key.txt'].map(
    (part) => `persistence.secret.${part}`,
  ),
];
const NOTHING = { pins: '', programs: [], maps: ['neighbour'], links: [] };

/** What bpftool finds, less its own maps and the cgroup programs of runc and systemd. */
async function inKernel() {
  const output = await onNode(
    `for kind in prog map link; do bpftool --json $kind; done; find ${PINS} -mindepth 1 || true`,
  );
  const lines = output.split('\n');
  const [programs, maps, links] = lines.slice(0, 3).map((line) =>
    JSON.parse(line)
      .filter(({ type, name }) => !/^cgroup/.test(type) && !/^(libbpf_|pid_iter)/.test(name))
      .map(({ type, name }) => name ?? type),
  );
  return { pins: lines.slice(3).join('\n'), programs, maps, links };
}

/** The kernel frees an object a moment after its last user has gone. */
const untilNothingIsLeft = () =>
  until('an empty kernel', async () => assert.deepEqual(await inKernel(), NOTHING) ?? true);

describe('persistence', () => {
  let keys;
  let scratch;

  before(async () => {
    const { privateKey, publicKey } = generateKeyPairSync('ed25519');
    const identity = await generateIdentity();
    const secrets = {
      'sign.pem': privateKey.export({ type: 'pkcs8', format: 'pem' }),
      'recipients.txt': `# the auditor\n${await identityToRecipient(identity)}\n`,
      'key.txt': `${identity}\n`,
    };
    keys = writeTree(temporaryFolder(), {
      ...secrets,
      'public.pem': publicKey.export({ type: 'spki', format: 'pem' }),
    });
    await apply(release.namespaceOf(NAMESPACE), release.secretOf('journal', secrets));
    await onNode(`[ -e /sys/fs/bpf/neighbour ] || bpftool map create /sys/fs/bpf/neighbour type array key 4 value 4 entries 1 name neighbour
      rm -rf ${JOURNAL}`);
    scratch = await pods.scratchNamespace('persistence');
  });
  after(() => Promise.all([scratch.remove(), kubectl('delete', 'node', 'gone', '--ignore-not-found')]));

  test("the pod sees no other software's pins", async () => {
    const pid = await (await release.install(...ON)).pid();
    const folders = (await onNode(`cat /proc/${pid}/mountinfo`))
      .match(/.* - bpf .*/g)
      .map((line) => line.split(' ')[3]);
    assert.deepEqual([...new Set(folders)], [PINS.replace('/sys/fs/bpf', '')]);
    assert.notEqual((await inKernel()).pins, '');
  });

  test('a client gets every event of a running Job once and in order, through a rolling upgrade and a botched one', async (t) => {
    const events = [];
    const numbers = () =>
      events.flatMap(({ workload, payload }) =>
        workload?.pod.startsWith('counter-') && /^\d+$/.test(payload.value.newComm)
          ? [Number(payload.value.newComm)]
          : [],
      );
    let stop;
    t.after(() => stop.abort());
    /** Goes on from the last event, and waits for a number that was made after this agent was ready. */
    const resume = async (agent) => {
      stop = new AbortController();
      agent.follow(
        stop.signal,
        { from: events.at(-1)?.cursor ?? 'oldest', include: [{ namespaces: [scratch.name] }] },
        events,
      );
      const now = await until('the Job', async () => {
        const [{ status }] = await podsOf(scratch.name, 'job-name=counter');
        const name = await onNode(
          `cat /proc/$(cat ${release.taskFolder(status.containerStatuses[0].containerID)}/init.pid)/comm`,
        );
        return Number(name);
      });
      await until(`the number ${now}`, () => numbers().at(-1) >= now);
      stop.abort();
    };

    const first = await release.install(...ON);
    await apply(pods.job(scratch.name, 'counter', 'renames 1000000000 20'));
    await resume(first);
    // Other probes and another ring make it load new programs.
    const changed = ['probes=process\\,cgroup', 'extraArgs={--name-wait=10s,--ring-size=16MiB}'];
    await resume(await release.install(...ON, ...changed));

    await release.upgrade(...ON, ...changed, 'image.tag=missing', 'image.pullPolicy=Never');
    await release.nextAgent(({ status }) => status.containerStatuses[0].state.waiting.reason === 'ErrImageNeverPull');
    await apply(pods.job(scratch.name, 'unseen', 'execs 30'));
    const [{ metadata }] = await pods.finishedJob(scratch.name, 'unseen');
    await resume(await release.install(...ON, ...changed));

    assert.deepEqual(numbers(), [...numbers().keys()]);
    // The kernel skips a few hooks on any busy node.
    assert.deepEqual(
      events.filter(({ payload }) => payload.case === 'gap' && payload.value.reason !== GapReason.RECURSION),
      [],
    );
    const unseen = (kind) =>
      events
        .filter(
          ({ workload, payload }) =>
            payload.case === kind && workload.pod === metadata.name && workload.container === 'work',
        )
        .map(({ payload }) => payload.value);
    assert.deepEqual(
      unseen('exec').flatMap(({ args }) => (args[0] === 'child' ? [Number(args[3])] : [])),
      [...Array(30).keys()],
    );
    assert.ok(unseen('cgroupRemove')[0].cpuSeconds > 0);
  });

  test('turning it off removes the pins, and the next upgrade no longer mounts their folder', async () => {
    const hasInit = async () =>
      'initContainers' in (await api(`/apis/apps/v1/namespaces/${NAMESPACE}/daemonsets/cgwatch`)).spec.template.spec;
    assert.notEqual((await inKernel()).pins, '');
    // An upgrade before the node has been reached must not forget them.
    await release.upgrade('probes=none', 'image.tag=missing', 'image.pullPolicy=Never');
    await release.install('probes=none');
    assert.equal((await inKernel()).pins, '');
    await until('the rollout', () => kubectl('rollout', 'status', 'daemonset/cgwatch', '-n', NAMESPACE));
    assert.equal(await hasInit(), true);
    await release.upgrade('probes=none', 'image.tag=missing', 'image.pullPolicy=Never');
    assert.equal(await hasInit(), false);
    await untilNothingIsLeft();
  });

  test("the journal that is left verifies with the Secret's key, and only its identity reads it", async () => {
    await onNode(`rm -rf ${FOLDER_ON_NODE}/journal; cp -r ${JOURNAL} ${FOLDER_ON_NODE}/journal`);
    const journal = (command, ...args) => run([...CGWATCH, 'journal', command, clusterFile('journal'), ...args]);
    await journal('verify', '--public-key', `${keys}/public.pem`);
    const filter = ['--output=json', '--kind=exec', '--pod=unseen-*'];
    const { json } = await journal('read', '--identity', `${keys}/key.txt`, ...filter);
    assert.equal(json.filter(({ exec }) => exec?.args?.[0] === 'child').length, 30);
    assert.doesNotMatch(
      await journal('read', ...filter).then(
        ({ stdout }) => stdout,
        () => '',
      ),
      /child/,
    );
  });

  test('an uninstall leaves nothing in the kernel or the cluster, though another node is out of reach', async () => {
    await release.install(...ON, 'persistence.uninstall.seconds=120');
    assert.notDeepEqual((await inKernel()).links, []);
    const capacity = { cpu: '4', memory: '8Gi', pods: '10' };
    await apply({
      apiVersion: 'v1',
      kind: 'Node',
      metadata: { name: 'gone', labels: { 'kubernetes.io/os': 'linux' } },
      spec: { taints: [{ key: 'gone', effect: 'NoSchedule' }] },
      status: { capacity, allocatable: capacity },
    });

    await release.uninstall();
    assert.equal((await inKernel()).pins, '');
    await untilNothingIsLeft();
    await kubectl('delete', 'node', 'gone');
    await until('an empty namespace', async () => {
      const left = await kubectl(
        'get',
        'daemonsets,jobs,pods,roles,rolebindings,serviceaccounts',
        '-n',
        NAMESPACE,
        '-o',
        'name',
      );
      return assert.equal(left, 'serviceaccount/default\n') ?? true;
    });
  });
});
