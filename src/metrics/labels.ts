import type { Names, Row } from '../workloads/cgroup.js';

const SPECIAL = /[\\"\n]/g;

/** `,name="value"`, ready to follow other labels. */
export function label(name: string, value: string): string {
  return `,${name}="${value.replace(SPECIAL, (special) => (special === '\n' ? '\\n' : `\\${special}`))}"`;
}

export function labelSet(values: Record<string, string>): string {
  return Object.entries(values)
    .map(([name, value]) => label(name, value))
    .join('');
}

/** The Prometheus label for a pod label, as kube-state-metrics names it. */
export function podLabelName(key: string): string {
  return `label_${key.replace(/\W/g, '_')}`;
}

/** The labels that identify each row, as bytes. They are the bulk of a scrape, so each row's are made once. */
export class RowLabels {
  private readonly cache = new WeakMap<Row, { names: Names; bytes: Buffer }>();

  of(row: Row): Buffer {
    const { names } = row;
    const cached = this.cache.get(row);
    if (cached?.names === names) return cached.bytes;
    const { container, image, name, namespace, pod } = names;
    const podLabels = Object.entries(names.podLabels).map(([key, value]) => label(podLabelName(key), value));
    const bytes = Buffer.from(
      (labelSet({ container, id: row.path, image, name, namespace, pod }) + podLabels.join('')).slice(1),
    );
    this.cache.set(row, { names, bytes });
    return bytes;
  }
}
