// Compares a scrape of the kubelet's with one of the agent's from before it and one from after.
import { Scrape } from '../../support/metrics.js';
import { STEADY } from './pods.js';

const MIB = 2 ** 20;

/** The kubelet's samples have timestamps. */
export const kubeletScrape = (text) => new Scrape(text.replace(/^([^#].*[}\w] \S+) \d{13}$/gm, '$1'));

/** Series by name and labels. To Prometheus an empty label is none. */
function byKey(scrape) {
  const families = [...scrape.types.keys()].filter((name) => /^(container|machine|cadvisor)_/.test(name));
  const keyOf = ({ name, labels }) =>
    JSON.stringify([
      name,
      Object.entries(labels)
        .filter(([, value]) => value)
        .sort(),
    ]);
  return new Map(families.flatMap((name) => scrape.all(name)).map((series) => [keyOf(series), series]));
}

/** How far outside the agent's two values the kubelet's may be. The steady pods' gauges stand still, and others do not. */
function slack({ name, labels, value }, type) {
  if (name === 'container_last_seen' || name.endsWith('_time_seconds')) return 2;
  if (type === 'counter') return 1e-5;
  if (/^(container_spec|machine)_|_(limit_bytes|inodes_total|max|soft)$/.test(name)) return 0;
  const isBytes = /^container_memory_|_bytes$/.test(name);
  if (labels.namespace === STEADY) return isBytes ? MIB / 4 : 0;
  return 0.25 * value + (isBytes ? 16 * MIB : 16);
}

/**
 * The series that agree, and the differences: each a series with `theirs`, `ours`, or both.
 * Those that the agent had at only one of the two times are in neither.
 */
export function compare(kubelet, before, after) {
  const [theirs, first, last] = [kubelet, before, after].map(byKey);
  const [same, differences] = [[], []];
  for (const [key, series] of new Map([...last, ...theirs])) {
    if (first.has(key) !== last.has(key)) continue;
    const { name, labels } = series;
    const found = { name, labels, theirs: theirs.get(key)?.value, ours: last.get(key)?.value };
    const bounds = [first.get(key)?.value, found.ours];
    const room = slack(series, kubelet.types.get(name));
    const agrees = found.theirs >= Math.min(...bounds) - room && found.theirs <= Math.max(...bounds) + room;
    (agrees ? same : differences).push(found);
  }
  return { same, differences };
}
