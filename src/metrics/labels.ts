import { type Names, NO_NAMES, type Row } from '../workloads/cgroups/cgroup.js';
import { containerLabelName } from '../workloads/runtimes/label-choice.js';

const SPECIAL = /[\\"\n]/g;

const escapeOne = (special: string): string => (special === '\n' ? '\\n' : `\\${special}`);
const escaped = (value: string): string => (value === '' ? '' : value.replace(SPECIAL, escapeOne));

/** `,name="value"`, ready to follow other labels. */
export function label(name: string, value: string): string {
  return `,${name}="${escaped(value)}"`;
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

/** What --pod-labels and --container-labels add. */
export function chosenLabels({ podLabels, containerLabels = {} }: Names): string {
  return [
    ...Object.entries(podLabels).map(([key, value]) => label(podLabelName(key), value)),
    ...Object.entries(containerLabels).map(([key, value]) => label(containerLabelName(key), value)),
  ].join('');
}

/** In place of a row's labels, this leaves its series out. */
export const WITHHELD = Buffer.alloc(0);

/** In place of a row's labels, for series that belong to none. */
export const NO_ROW = Buffer.alloc(0);

/** The labels that identify each row, as bytes. They are the bulk of a scrape, so each row's are made once. */
export class RowLabels {
  /** Whether a row with no names is about to get them. Its series would be replaced by others at once. */
  isWithheld = (_row: Row): boolean => false;
  private readonly cache = new WeakMap<Row, { names: Names; bytes: Buffer }>();

  of(row: Row): Buffer {
    const { names } = row;
    if (names === NO_NAMES && this.isWithheld(row)) return WITHHELD;
    const cached = this.cache.get(row);
    if (cached?.names === names) return cached.bytes;
    const { container, image, name, namespace, pod } = names;
    const bytes = Buffer.from(
      `container="${escaped(container)}",id="${escaped(row.path)}",image="${escaped(image)}",name="${escaped(name)}",` +
        `namespace="${escaped(namespace)}",pod="${escaped(pod)}"${names === NO_NAMES ? '' : chosenLabels(names)}`,
    );
    this.cache.set(row, { names, bytes });
    return bytes;
  }
}
