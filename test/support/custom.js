import fs from 'node:fs';
import { stringify } from 'yaml';
import { parseConfig } from '../../dist/custom/config.js';
import { customObject } from '../harness/custom-probes.js';

/** The high half of this process's syscall numbers, which no syscall has. */
const TAG = 0x1000 + (process.pid % 0x2000);

/** An object of test/custom, or the example's. */
export function objectOf(name) {
  const bytes = fs.readFileSync(customObject(name));
  if (name === 'calls') bytes.writeUInt32LE(TAG, bytes.indexOf(Buffer.from('1eaba15c', 'hex')));
  return bytes;
}

/** Has the object `calls` count each of `values` values from `first`, that many times. */
export const call = (cgroup, first, times, { values = 1, cpu = [] } = {}) =>
  cgroup.run('unknown_calls', TAG * 2 ** 16 + first, values, times, ...[cpu].flat());

/** A decoder is its name, or the whole of it. */
export const label = (name, decoders = ['uint'], more = {}) => ({
  name,
  ...more,
  decoders: decoders.map((decoder) => (typeof decoder === 'string' ? { name: decoder } : decoder)),
});
export const metric = (name, labels = [], more = {}) => ({ name, help: 'Counted.', ...more, labels });
export const counters = (...list) => ({ metrics: { counters: list } });

/** A config is text or an object, and an object is bytes or a name for `objectOf`. */
export function writeProbe(folder, name, config, object) {
  if (config) fs.writeFileSync(`${folder}/${name}.yaml`, typeof config === 'string' ? config : stringify(config));
  if (object) fs.writeFileSync(`${folder}/${name}.bpf.o`, typeof object === 'string' ? objectOf(object) : object);
}

/** Replaces a volume's files as the kubelet does for a ConfigMap. `write` fills the new version's folder. */
export function publishVolume(volume, write) {
  const old = fs.readdirSync(volume).filter((file) => file !== '..data');
  const version = fs.mkdtempSync(`${volume}/..2026_01_01_00_00_00.`);
  write(version);
  fs.symlinkSync(version.slice(volume.length + 1), `${volume}/..data_tmp`);
  fs.renameSync(`${volume}/..data_tmp`, `${volume}/..data`);
  const files = fs.readdirSync(version);
  for (const file of files) if (!old.includes(file)) fs.symlinkSync(`..data/${file}`, `${volume}/${file}`);
  for (const file of old) if (!files.includes(file)) fs.rmSync(`${volume}/${file}`, { recursive: true });
}

/** Parses bytes, text or an object as the file p.yaml. */
export function readConfig(config) {
  const bytes = Buffer.from(typeof config === 'string' || Buffer.isBuffer(config) ? config : stringify(config));
  const warnings = [];
  return { ...parseConfig({ name: 'p.yaml', bytes }, (warning) => warnings.push(warning)), warnings };
}
