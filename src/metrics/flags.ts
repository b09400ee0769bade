import { UsageError } from '../common/errors.js';
import { duration, flag, listFlag, switchFlag, text } from '../common/flags.js';

export function parseLabelKey(key: string): string {
  if (/[\s;=]/.test(key)) throw new UsageError('expected the keys of labels, with commas between them');
  return text(key);
}

function parseInterval(value: string): number {
  const interval = duration(value);
  if (interval > 0 && interval < 1000) throw new UsageError('expected 0, or at least 1s');
  return interval;
}

/** The flags that add to the `container_*` metrics. */
export const METRIC_FLAGS = {
  containerLabels: listFlag('KEY', parseLabelKey, 'Container labels to add to metrics; * matches any text'),
  processMetrics: switchFlag("Count each row's open descriptors and sockets, which looks at every one in each scrape"),
  diskUsageInterval: flag(
    'DURATION',
    '1m',
    parseInterval,
    "How often to ask runtimes for containers' disk usage; 0 for never",
  ),
};
