// Runs ebpf_exporter's examples under it and under cgwatch at once, so that both see the same events.
import fs from 'node:fs';
import { parse } from 'yaml';
import { Agent, httpGet } from '../test/support/agent.js';
import { Scrape } from '../test/support/metrics.js';
import { Child } from '../test/support/processes.js';
import { eventually, sleep } from '../test/support/wait.js';
import { prepareEverything } from './everything.js';

const PORT = 9435;
/** Each of two programs reads the clock for itself, so of these histograms only the counts can agree. */
const OWN_CLOCK = /(?<!cfs_throttling)_seconds_(bucket|sum)$/;
/** Each reads this level once, as it starts, and its own programs raise it. */
const LEVEL = /bpf_jit_pages/;

/** The examples that have metrics, in rounds within which no two have a metric of one name. */
function roundsOf(folder) {
  const rounds = [];
  for (const file of fs.readdirSync(folder).filter((name) => name.endsWith('.yaml'))) {
    const { metrics = {} } = parse(fs.readFileSync(`${folder}/${file}`, 'utf8'));
    const families = Object.values(metrics).flatMap((list) => list.map(({ name }) => `ebpf_exporter_${name}`));
    if (families.length === 0) continue;
    const fits = (round) => !round.some((other) => other.families.some((name) => families.includes(name)));
    // A uprobe on malloc would slow the loading of the others.
    const round = rounds.slice(Number(file === 'uprobe.yaml')).find(fits) ?? rounds[rounds.push([]) - 1];
    round.push({ name: file.slice(0, -'.yaml'.length), families });
  }
  return rounds;
}

const peerOf = (root, names, ...flags) =>
  new Child([`${root}/ebpf_exporter`, `--config.dir=${root}/examples`, `--config.names=${names}`, ...flags]);
const lastLine = ({ stderr }) => stderr.trim().split('\n').at(-1).slice(20, 220);

/** An example that does not load ends the peer, so it starts again without that one. */
async function startPeer(root, names) {
  const peer = peerOf(root, names, `--web.listen-address=127.0.0.1:${PORT}`);
  await eventually('ebpf_exporter', () => peer.hasEnded || peer.stderr.includes('Started with'), 1000);
  if (!peer.hasEnded) return { peer, names };
  const broken = names.find((name) => lastLine(peer).includes(`"${name}"`) || lastLine(peer).includes(`/${name}.bpf`));
  if (!broken) throw new Error(peer.stderr);
  console.log(`${broken}: only cgwatch loads it (${lastLine(peer)})`);
  return startPeer(
    root,
    names.filter((name) => name !== broken),
  );
}

/** Each series' value, by its name and its sorted labels. */
function valuesOf(scrape, families) {
  const names = families.flatMap((name) => ['', '_bucket', '_sum', '_count'].map((suffix) => name + suffix));
  const keyOf = ({ name, labels }) => `${name} ${JSON.stringify(Object.entries(labels).sort())}`;
  return new Map(names.flatMap((name) => scrape.all(name)).map((series) => [keyOf(series), series.value]));
}

/**
 * Each moment is three scrapes: the peer's, ours and the peer's again. Our growth must lie between the least and the
 * most that the peer's can have been. The two are equal unless scraping itself moves the series.
 */
function compare(families, before, after) {
  const [early0, ours0, late0, early1, ours1, late1] = [...before, ...after].map((text) => valuesOf(text, families));
  const result = { exact: 0, bracketed: 0, faults: [] };
  for (const key of new Set([...early1.keys(), ...ours1.keys()])) {
    const [name] = key.split(' ');
    const growth = (from, to) => (to.get(key) ?? 0) - (from.get(key) ?? 0);
    const [least, ours, most] = [growth(late0, early1), growth(ours0, ours1), growth(early0, late1)];
    // A series that only one has must be from before the other had started, or from between two scrapes.
    const count = key
      .replace(/_(bucket|sum) /, '_count ')
      .replace(/,?\["le","[^"]*"\]/, '')
      .replace('[,', '[');
    const lacks = (has, other) => has.has(key) && !other.has(key) && (other.has(count) || !has.get(count));
    if (lacks(early1, ours1) || lacks(ours1, late1)) result.faults.push(`${key} is in only one`);
    else if (LEVEL.test(name) && !(ours1.get(key) > 0 && ours1.get(key) <= late1.get(key)))
      result.faults.push(`${key}: ${ours1.get(key)}, and later ${late1.get(key)} in the peer`);
    else if (OWN_CLOCK.test(name)) continue;
    else if (ours < least - 1e-9 || ours > most + 1e-9) result.faults.push(`${key}: ${ours}, not ${least} to ${most}`);
    else if (ours > 0) result[least === most ? 'exact' : 'bracketed']++;
  }
  for (const name of families)
    if (after[0].types.has(name) && after[0].types.get(name) !== after[1].types.get(name))
      result.faults.push(`${name} has another type`);
  return result;
}

/** `root` has the program ebpf_exporter and its examples/, built. Returns whether they agree. */
export async function compareCustom(root) {
  const doEverything = await prepareEverything();
  const tally = { agree: 0, silent: 0, refused: 0, neither: 0, differ: 0, exact: 0, bracketed: 0 };
  for (const round of roundsOf(`${root}/examples`)) {
    const chosen = round.map(({ name }) => name).join();
    const flags = ['--probes=cgroup', '--custom-dir', `${root}/examples`, '--custom-names', chosen];
    const agent = new Agent({ path: '/' }, flags);
    // It may take minutes.
    while (!agent.hasEnded && !agent.stderr.includes('"msg":"ready"')) await sleep(500);
    if (agent.hasEnded) throw new Error(agent.stderr);
    agent.url = `http://${agent.log.find(({ msg }) => msg === 'ready').metrics}`;
    const { customProbes } = await agent.client.getStatus();
    for (const { name, errors } of customProbes.filter(({ loaded }) => !loaded)) {
      const check = await peerOf(root, name, '--config.check', '--config.strict').ended;
      tally[check.status === 0 ? 'refused' : 'neither']++;
      console.log(`${name}: ${check.status === 0 ? 'REFUSED' : `runs under neither (${lastLine(check)})`}: ${errors}`);
    }
    const { peer, names } = await startPeer(
      root,
      customProbes.flatMap(({ name, loaded }) => (loaded ? name : [])),
    );
    const theirs = async () =>
      new Scrape((await httpGet(`http://127.0.0.1:${PORT}/metrics`)).body.replace(/^go_.*\n/gm, ''));
    await eventually('its first scrape', () => theirs().catch(() => false), 500);
    const moment = async () => [await theirs(), await agent.scrape('custom'), await theirs()];
    const before = await moment();
    await doEverything();
    // The peer polls for samples.
    await sleep(2000);
    const after = await moment();
    for (const { name, families } of round.filter((example) => names.includes(example.name))) {
      const { exact, bracketed, faults } = compare(families, before, after);
      const verdict = faults.length > 0 ? 'differ' : exact + bracketed > 0 ? 'agree' : 'silent';
      tally[verdict]++;
      tally.exact += exact;
      tally.bracketed += bracketed;
      console.log(`${name}: ${verdict}; ${exact} series grew equally, and ${bracketed} within the peer's two readings`);
      for (const line of [...faults.slice(0, 6), ...customProbes.find((probe) => probe.name === name).errors])
        console.log(`  ${line.slice(0, 600)}`);
    }
    await Promise.all([peer.stop(), agent.stop()]);
  }
  console.log(JSON.stringify(tally));
  return tally.differ === 0;
}
