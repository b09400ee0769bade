import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';
import { api, kubeletText, until } from './harness/access.js';
import { compare, kubeletScrape } from './support/comparison.js';
import { section } from './support/docs.js';
import { STEADY, steadyPods } from './support/pods.js';
import { install, NAMESPACE } from './support/release.js';

const [TABLE, LEFT_OUT] = section('docs/metrics.md', 'Differences from cAdvisor').split('Left out:');
const ROWS = TABLE.match(/(?<=^\| ).*/gm);

/** Whether the text has this family in backquotes, where a final * stands for any ending. */
const names = (text, family) =>
  [...text.matchAll(/`(\w+)(\*?)[`{]/g)].some(([, name, star]) => (star ? family.startsWith(name) : family === name));

const isRoot = ({ labels }) => labels.id === '/';
const onlyTheirs = ({ ours }) => ours === undefined;
const onlyOurs = ({ theirs }) => theirs === undefined;

/**
 * What each row of the docs' table excuses on this node, by the row's first words. A test gets the difference, and
 * whether the row names its family. A row that leaves the docs excuses nothing any more.
 */
const EXCUSES = {
  Rows: (found, _, kubeletRows) => found.labels.id && !kubeletRows.has(found.labels.id),
  'A figure that the kernel lacks': (found) => onlyTheirs(found) && found.theirs === 0,
  '`container_memory_kernel_usage` on v2': ({ theirs }, isNamed) => isNamed && theirs === 0,
  'A host-network pod': (found) =>
    onlyTheirs(found) && found.labels.pod === 'host-network' && 'interface' in found.labels,
  '`container_threads` and `container_threads_max` on the root row': (found, isNamed) => isNamed && isRoot(found),
  '`container_spec_cpu_shares` on v2': ({ labels }, isNamed) => isNamed && labels.container,
  '`container_start_time_seconds`': ({ theirs, ours }, isNamed) => isNamed && ours < theirs,
  '`container_fs_usage_bytes`': (found, isNamed) =>
    isNamed &&
    isRoot(found) &&
    onlyTheirs(found) &&
    /^overlay|^\/(run\/containerd|var\/lib\/kubelet)\//.test(found.labels.device),
  'The same for a container': (found) =>
    onlyOurs(found) && found.labels.container && /^container_fs_(usage|limit|inodes)_/.test(found.name),
  '`container_fs_read_seconds_total`': ({ theirs, ours }, isNamed) =>
    isNamed && Math.round(theirs * 1e9) <= Math.round(ours * 1e3),
  // The guest mounts this disk before it changes its root.
  'A disk that was mounted by another name': (found) =>
    /\/dev\/vdb$/.test(found.labels.device) && (onlyOurs(found) || onlyTheirs(found)),
  '`container_health_state`': ({ theirs }, isNamed) => isNamed && theirs === -1,
};

describe("the kubelet's /metrics/cadvisor", () => {
  let kubelet;
  let ours;
  let same;
  let differences;
  const rowsOf = (scrape) => new Map(scrape.all('container_last_seen').map(({ labels }) => [labels.id, labels]));

  before(async () => {
    await steadyPods();
    const agent = await install();
    await until("other tests' pods to go", async () =>
      (await api('/api/v1/pods')).items.every(({ metadata }) => [STEADY, NAMESPACE].includes(metadata.namespace)),
    );
    const first = await until("containers' disk usage", async () => {
      const scrape = await agent.scrape();
      return scrape.all('container_fs_usage_bytes', { container: 'capped' }).length > 0 && scrape;
    });
    // It serves what it read at each row's last housekeeping.
    const since = 1000 * (first.get('container_last_seen', { id: '/' }) + 2);
    kubelet = await until('newer figures', async () => {
      const text = await kubeletText('/metrics/cadvisor');
      return (
        text.match(/(?<=^container_memory_usage_bytes.* )\d+$/gm).every((time) => time > since) && kubeletScrape(text)
      );
    });
    ours = await agent.scrape();
    ({ same, differences } = compare(kubelet, first, ours));
  });

  test('each of its rows is ours too, with the same labels', () => {
    const [theirs, own] = [kubelet, ours].map(rowsOf);
    assert.equal(
      [...theirs.values()].filter(({ namespace, container }) => namespace === STEADY && container).length,
      5,
    );
    for (const [id, labels] of theirs) assert.deepEqual(own.get(id), labels);
  });

  test("a container's CPU shares are those of its request, where the kubelet's are not", () => {
    assert.equal(
      ours.get('container_spec_cpu_shares', { pod: 'guaranteed', container: 'app' }),
      Math.floor(0.2 * 1024),
    );
  });

  test('the families that we lack are those that the docs leave out, or say have no series here', () => {
    const served = (name) => ours.all(name).length > 0;
    const families = [...kubelet.types.keys()];
    assert.deepEqual(
      families.filter((name) => !served(name) && !names(TABLE + LEFT_OUT, name)),
      [],
    );
    assert.deepEqual(
      families.filter((name) => served(name) && kubelet.types.get(name) !== ours.types.get(name)),
      [],
    );
  });

  test('every series has the same labels and value, but for the differences that the docs list', () => {
    const kubeletRows = rowsOf(kubelet);
    const excuses = Object.entries(EXCUSES).map(([start, excuse]) => {
      const row = ROWS.find((text) => text.startsWith(start)) ?? assert.fail(`the docs have no row "${start}"`);
      return (found) => excuse(found, names(row, found.name), kubeletRows);
    });
    const isLeftOut = ({ name }) => names(LEFT_OUT, name) && !ours.types.has(name);
    const unlisted = differences.filter((found) => !isLeftOut(found) && !excuses.some((excuse) => excuse(found)));
    const lines = unlisted.map(
      ({ name, labels: { id, name: _, image, ...labels }, theirs, ours }) =>
        `${name} ${id?.slice(0, 30)} ${Object.values(labels).filter(Boolean)}: ${theirs} from the kubelet, ${ours} from us`,
    );
    assert.equal(lines.length, 0, lines.join('\n'));
    const agreeing = new Set(same.filter(({ theirs }) => theirs > 0).map(({ name }) => name));
    assert.ok(agreeing.size >= 50, `only ${agreeing.size} families agree in a value other than 0`);
  });
});
