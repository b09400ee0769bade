import fs from 'node:fs';
import { httpGet } from '../test/support/agent.js';
import { Scrape } from '../test/support/metrics.js';
import { sleep } from '../test/support/wait.js';
import { startCadvisor } from './peers.js';

/** The rows of cgroups that have used CPU, memory and disk and now sleep, by metric and distinguishing labels. */
function figures(text) {
  const scrape = new Scrape(text.replace(/^(?!#)(?!.*id="\/cgwatch-test).*\n/gm, '').replace(/(\} \S+) \d+$/gm, '$1'));
  const series = [...scrape.types.keys()]
    .filter((name) => name.startsWith('container_'))
    .flatMap((name) => scrape.all(name));
  const keyOf = ({ name, labels }) =>
    [name, labels.id, labels.device, labels.operation, labels.failure_type, labels.scope].filter(Boolean).join(' ');
  return new Map(series.map((entry) => [keyOf(entry), entry.value]));
}

/** Prints how the agent's resource metrics differ from each cAdvisor's. */
export async function compareMetrics(agent, scope, programs) {
  const [limited, free] = [scope.make('limited'), scope.make('free')];
  limited.limitCpu(30_000);
  limited.limitMemory(256 * 2 ** 20);
  for (const cgroup of [limited, free]) {
    // Newer kernels keep v1's I/O counts only once a limit has been set.
    for (const file of ['read', 'write'].map((way) => `blkio.throttle.${way}_bps_device`))
      if (cgroup.has(file)) cgroup.write(file, `${fs.readFileSync('/sys/block/vda/dev', 'latin1').trim()} ${2 ** 40}`);
    await cgroup.run('direct', '/dev/vda', 100, 50);
    await cgroup.run('exec', 'dd', 'if=/dev/zero', `of=/run/fast/${cgroup.id}`, 'bs=1M', 'count=8', 'conv=fsync');
    await cgroup.start('use', 3000, 40, 'wait').line();
  }
  for (const [index, program] of programs.entries()) {
    const peer = await startCadvisor(program, 18_080 + index, { housekeeping: '1s', keep: ['process'] });
    await sleep(6000);
    const [theirs, ours] = [figures((await httpGet(peer.url)).body), figures((await agent.scrape('resources')).text)];
    await peer.stop();
    const shared = [...ours.keys()].filter((key) => theirs.has(key));
    const differing = shared.filter(
      (key) => Math.abs(ours.get(key) - theirs.get(key)) > 0.01 * Math.abs(theirs.get(key)),
    );
    const namesOnlyIn = (a, b) =>
      [...new Set([...a.keys()].filter((key) => !b.has(key)).map((key) => key.split(' ')[0]))].join(' ');
    console.log(`${peer.name}: ${shared.length - differing.length} of ${shared.length} shared series agree within 1%`);
    for (const key of differing) console.log(`  ${key}: cgwatch ${ours.get(key)}, cAdvisor ${theirs.get(key)}`);
    console.log(`  only cAdvisor: ${namesOnlyIn(theirs, ours)}\n  only cgwatch: ${namesOnlyIn(ours, theirs)}`);
  }
}
