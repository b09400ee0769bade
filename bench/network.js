import { GUEST } from '../test/support/places.js';
import { alternate, emptyPrograms, NOTHING, switchableAgent } from './alternation.js';
import { inScope, report } from './measure.js';

const VARIANTS = ['fentry', 'tracepoint', 'kprobe'];
/** A guest that counts instructions has no noise to outlast. */
const [MEBIBYTES, ROUND_TRIPS] = GUEST ? [32, 2000] : [64, 4000];
/** The dns and drops probes, in each variant that the kernel allows. */
export function network({ rounds }) {
  return inScope(async (box) => {
    const cgroup = box.scope.make('work');
    const setUps = new Map();
    for (const variant of VARIANTS) {
      const agent = await switchableAgent(box, { probes: ['dns,drops'], probeVariant: [`dns=${variant}`] });
      if (agent.attached.includes('dns')) setUps.set(`dns=${variant}`, agent);
    }
    setUps.set('drops alone', await switchableAgent(box, { probes: ['drops'] }));
    setUps.set("empty programs on dns's two tracepoints", emptyPrograms(cgroup, 'net_dev_queue', 'netif_receive_skb'));
    const cases = [
      ['a MiB of bulk TCP', MEBIBYTES, 'bulk', MEBIBYTES],
      ['a round trip of UDP', ROUND_TRIPS, 'pingpong', ROUND_TRIPS],
      ['the same between unconnected sockets', ROUND_TRIPS, 'pingpong', ROUND_TRIPS, 'unconnected'],
    ];
    for (const [what, count, ...command] of cases) {
      const results = await alternate([NOTHING, ...setUps.values()], rounds, cgroup, ...command);
      report(
        `${what} on the loopback, with no agent`,
        results.map(([bare]) => (1e6 * bare) / count),
        'us',
      );
      for (const [index, name] of [...setUps.keys()].entries()) {
        const slowdowns = results.map(([bare, ...others]) => 100 * (others[index] / bare - 1));
        report(`slowdown with ${name}`, slowdowns, '%');
      }
    }
  });
}
