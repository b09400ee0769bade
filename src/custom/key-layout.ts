import type { KeyField } from '../kernel/foreign/key-fields.js';
import type { LabelConfig, MetricConfig } from './config.js';

/** The number of a CPU follows the key in this many bytes. */
export const CPU_SIZE = 2;
/** That of the one key of a map with no labels. */
const INDEX_SIZE = 4;

export interface KeyShape {
  keySize: number;
  isPerCpu: boolean;
  /** Empty when the object does not say. */
  fields: readonly KeyField[];
}

/** The bytes of a key that a label is made from. */
export interface Slice {
  label: LabelConfig;
  offset: number;
  size: number;
}

const bytes = (count: number): string => (count === 1 ? '1 byte' : `${count} bytes`);
const nameOf = ({ name }: KeyField): string => (name ? `the field ${name}` : 'the key');
const endOf = ({ offset, size }: Slice | KeyField): number => offset + size;

function contradiction({ name, size, place }: LabelConfig, field: KeyField): Error {
  return place.fault(`the label ${name} has size ${size}, but ${nameOf(field)} has ${bytes(field.size)} in the object`);
}

/** One after the other, by their sizes and padding. One with no size has `rest`. */
export function inSequence(labels: readonly LabelConfig[], rest = 0): Slice[] {
  let offset = 0;
  return labels.map((label) => {
    const slice = { label, offset, size: label.size || rest };
    offset += slice.size + label.padding;
    return slice;
  });
}

/** A label may take in the padding after its field, as those of many configs do. It may not cut a number in two. */
function checkAgainst(fields: readonly KeyField[], slice: Slice): void {
  const { label } = slice;
  const touched = fields.filter((field) => field.offset < endOf(slice) && slice.offset < endOf(field));
  const [first] = touched;
  if (first && !first.isDivisible && first.offset !== slice.offset) {
    const places = `byte ${slice.offset} of the key, but ${nameOf(first)} starts at byte ${first.offset}`;
    throw label.place.fault(`the label ${label.name} starts at ${places}`);
  }
  const cutsOne = touched.some((field) => !field.isDivisible && endOf(field) > endOf(slice));
  const joinsNumbers =
    touched.length > 1 && !['hex', 'string', 'inet_ip', 'kstack'].includes(label.decoders[0]?.name ?? '');
  if (first && (cutsOne || joinsNumbers)) throw contradiction(label, first);
}

/** Each label has a field: that of its name if all have one, else the next in order. */
function byFields({ name, place }: MetricConfig, labels: readonly LabelConfig[], key: KeyShape): Slice[] {
  const { fields, keySize } = key;
  const namesakes = labels.map((label) => fields.find((field) => field.name === label.name));
  const byName = namesakes.every((field) => field !== undefined);
  if (!byName && labels.length !== fields.length) {
    const list = fields.map((field) => `${field.name || 'one field'} (${bytes(field.size)})`).join(', ');
    throw place.fault(`the labels of ${name} do not fit its key, which has ${list}; give one for each, or their names`);
  }
  return labels.map((label, index) => {
    const field = (byName ? namesakes[index] : fields[index]) as KeyField;
    if (namesakes[index] && namesakes[index] !== field)
      throw label.place.fault(
        `the label ${label.name} is in the place of ${nameOf(field)}; put the labels in the key's order`,
      );
    const room = (fields[fields.indexOf(field) + 1]?.offset ?? keySize) - field.offset;
    if (label.size > 0 && (label.size < field.size || label.size > room)) throw contradiction(label, field);
    if (!byName && (label.size || field.size) + label.padding > room)
      throw label.place.fault(
        `the label ${label.name} has padding ${label.padding}, but ${bytes(room - field.size)} follow ${nameOf(field)}`,
      );
    return { label, offset: field.offset, size: field.size };
  });
}

function sliceKey(metric: MetricConfig, labels: readonly LabelConfig[], key: KeyShape): Slice[] {
  const { fields, keySize } = key;
  if (labels.length === 0) {
    if (keySize !== INDEX_SIZE)
      throw metric.place.fault(`${metric.name} has a key of ${bytes(keySize)}, but no labels for it`);
    return [];
  }
  const unsized = labels.filter(({ size }) => size === 0);
  const rest = labels.reduce((left, { size, padding }) => left - size - padding, keySize);
  const isStruct = fields.some(({ name }) => name !== '');
  if (unsized.length === 0 && rest === 0) {
    const slices = inSequence(labels);
    // Several labels may share a key that is one number.
    if (isStruct || labels.length === 1) for (const slice of slices) checkAgainst(fields, slice);
    return slices;
  }
  if (isStruct || (fields.length === 1 && labels.length === 1)) return byFields(metric, labels, key);
  if (unsized.length === 1 && rest > 0) return inSequence(labels, rest);
  if (unsized[1]) throw unsized[1].place.fault(`the label ${unsized[1].name} needs a size, as the key is no struct`);
  throw metric.place.fault(`the labels of ${metric.name} take ${bytes(keySize - rest)}, but its key has ${keySize}`);
}

/** Whether the last label is the CPU's number, and no part of the key. */
export function splitsByCpu({ labels }: MetricConfig, { isPerCpu }: Pick<KeyShape, 'isPerCpu'>): boolean {
  return isPerCpu && labels.at(-1)?.name === 'cpu';
}

/** Finds each label's bytes. Throws UserError when the config and the object disagree. */
export function layOut(metric: MetricConfig, key: KeyShape): Slice[] {
  const cpu = splitsByCpu(metric, key) ? metric.labels.at(-1) : undefined;
  if (!cpu) return sliceKey(metric, metric.labels, key);
  if ((cpu.size || CPU_SIZE) !== CPU_SIZE)
    throw cpu.place.fault(`the label cpu of a per-CPU map has size ${CPU_SIZE}, not ${cpu.size}`);
  return [...sliceKey(metric, metric.labels.slice(0, -1), key), { label: cpu, offset: key.keySize, size: CPU_SIZE }];
}
