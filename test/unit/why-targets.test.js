import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Catalogue } from '../../dist/cli/why/catalogue.js';
import { choiceOf, find, findNear } from '../../dist/cli/why/search.js';
import { cleanTarget } from '../../dist/cli/why/target.js';
import { containerId, POD_SLICE, UID } from '../support/fixtures.js';
import { holds, madeOf } from '../support/property.js';
import { NO_WORKLOAD } from '../support/why.js';

const ID = `4f9a2b7c1d3e${'5'.repeat(52)}`;
const POD = { pod: 'web-7d4b9c6f5d-x2x9q', namespace: 'shop', podUid: UID };
const WEB = `shop/${POD.pod}`;
const inPod = (id, container) => [`/${POD_SLICE}/cri-containerd-${id}.scope`, { ...POD, container, containerId: id }];
const unit = (name) => [`/system.slice/${name}`, { unit: name }];
const docker = (number, container) => [
  `/docker/${containerId(number)}`,
  { container, containerId: containerId(number) },
];

const catalogue = new Catalogue();
for (const [cgroupPath, names] of [
  ['/'],
  ['/system.slice'],
  [`/${POD_SLICE}`, POD],
  ...[inPod(ID, 'api'), inPod(containerId(2), 'api'), inPod(containerId(3), '')],
  ...['nginx.service', 'redis.service', 'redis.socket', 'getty@tty1.service'].map(unit),
  ...[docker(4, 'redis'), docker(5, 'Billing'), docker(6, 'billing')],
  ['/batch/Nightly Job'],
])
  catalogue.add({ workload: { ...NO_WORKLOAD, cgroupPath, ...names }, isLive: true, timeMs: 0 });
const sources = [{ catalogue, status: { node: 'node1', cgroupLayout: 'hybrid' } }];
const meant = (typed) => find(cleanTarget(typed), sources).map(({ entity }) => `${entity.kind} ${entity.name}`);

describe('the target of cgwatch why', () => {
  for (const [expected, forms] of Object.entries({
    [`pod ${WEB}`]: [
      WEB,
      POD.pod,
      `pod/${POD.pod}`,
      `pods/${POD.pod}`,
      `shop/pod/${POD.pod}`,
      `${WEB}/`,
      WEB.toUpperCase(),
      ` "${WEB}"\r\n`,
      UID,
      `node1:${WEB}`,
      `/${POD_SLICE}`,
    ],
    [`container ${WEB}/api`]: [
      `${WEB}/api`,
      `${POD.pod}/api`,
      `pod/${POD.pod}/api`,
      'api',
      'API',
      ID,
      ID.slice(0, 12),
      '4f9',
      '4F9A2B',
      `containerd://${ID}`,
      `cri-containerd-${ID}.scope`,
      `k8s_api_${POD.pod}_shop_${UID}_3`,
      `${inPod(ID)[0]}/container`,
    ],
    'unit nginx.service': [
      'nginx',
      'NGINX.service',
      'nginx.service/',
      '/system.slice/nginx.service/',
      'system.slice/nginx.service',
      '/sys/fs/cgroup/memory/system.slice/nginx.service',
      '0::/system.slice/nginx.service',
    ],
    'unit getty@tty1.service': ['getty@tty1'],
    'container Billing': ['Billing', '/Billing'],
    'cgroup /batch/Nightly Job': ['nightly job', '/batch//Nightly Job'],
    'cgroup /system.slice': ['system.slice', 'system'],
    'cgroup /': ['/', '/sys/fs/cgroup/'],
  })) {
    test(`may be any usual form of ${expected}`, () => {
      for (const typed of forms) assert.deepEqual(meant(typed), [expected], typed);
    });
  }

  test("is all of a container's runs by its name, and one by its ID", () => {
    const runs = (target) => find(target, sources)[0].entity.members.length;
    assert.deepEqual([runs('api'), runs(ID)], [2, 1]);
  });

  test('is ambiguous between equals, and each choice then means one', () => {
    assert.deepEqual(meant('BILLING'), ['container Billing', 'container billing']);
    const choices = find('redis', sources).map((match) => choiceOf(match, sources).target);
    assert.deepEqual(choices.map(meant), [['unit redis.service'], ['container redis']]);
  });

  test('has near matches when it is mistyped, cut short or the owner of a pod', () => {
    const nearest = (target) => [meant(target), findNear(target, sources)[0]?.entity.name];
    for (const typed of ['web', 'shop/web', 'deployment.apps/web', 'web-*', 'web-7d4b9c6f5d-aaaaa', `other/${POD.pod}`])
      assert.deepEqual(nearest(typed), [[], WEB], typed);
    for (const typed of ['ngnix', 'ngin', 'nginx.servce'])
      assert.deepEqual(nearest(typed), [[], 'nginx.service'], typed);
    assert.deepEqual(nearest('zookeeper'), [[], undefined]);
  });

  test('whatever is typed, each choice that is offered means one workload', () => {
    holds(
      madeOf('/', '..', ':', '*', 'pod/', 'node1:', 'redis', 'web', 'api', '.service', '\0', 'ccc', 'İ', '://'),
      (typed) => {
        for (const match of [...find(typed, sources), ...findNear(typed, sources)])
          assert.equal(find(choiceOf(match, sources).target, sources).length, 1);
      },
    );
  });
});
