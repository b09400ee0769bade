import { UsageError } from '../common/errors.js';
import { listFlag, text } from '../common/flags.js';

export function parseLabelKey(key: string): string {
  if (/[\s;=]/.test(key)) throw new UsageError('expected the keys of labels, with commas between them');
  return text(key);
}

/** The flags that add to the `container_*` metrics. */
export const METRIC_FLAGS = {
  containerLabels: listFlag('KEY', parseLabelKey, 'Container labels to add to metrics; * matches any text'),
};
