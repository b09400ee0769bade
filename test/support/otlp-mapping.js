// What docs/export.md says that an event's record has, worked out from the decoded event and from that page's table.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { ScalarType } from '@bufbuild/protobuf';
import { EventSchema } from '../../dist/client/index.js';
import { projectFile } from '../harness/paths.js';
import { containerId, UID } from './fixtures.js';

const TABLE = fs.readFileSync(projectFile('docs/export.md'), 'utf8').split('| Field | Attribute |')[1].split('\n\n')[0];
export const NAMES = Object.fromEntries([...TABLE.matchAll(/^\| `(.+?)` \| `(.+?)`/gm)].map((row) => row.slice(1)));
export const KINDS = EventSchema.oneofs[0].fields;

export const POD = {
  cgroupId: 2n ** 40n,
  cgroupPath: '/kubepods/web',
  containerId: containerId(1),
  container: 'app',
  image: 'images.test:5000/shop/web:1.2',
  pod: 'web-0',
  podUid: UID,
  namespace: 'shop',
  podLabels: { 'app.kubernetes.io/name': 'web', empty: '' },
};

const snake = (path) => path.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

/** The fields that are set, as pairs of a path and a value. */
function leaves(schema, message, prefix = '') {
  return schema.fields.flatMap((field) => {
    const [path, value] = [prefix + field.localName, message[field.localName]];
    const one = (item) => {
      if (field.message)
        return Object.fromEntries(leaves(field.message, item).map(([key, leaf]) => [snake(key), leaf]));
      if (field.enum) return field.enum.value[item]?.localName.toLowerCase() ?? String(item);
      return typeof item === 'number' && field.scalar !== ScalarType.DOUBLE ? BigInt(item) : item;
    };
    if (field.fieldKind === 'map') return [[path, value]];
    if (field.fieldKind === 'list') return value.length > 0 ? [[path, value.map(one)]] : [];
    if (field.message) return value ? leaves(field.message, value, `${path}.`) : [];
    return value || (field.proto.proto3Optional && value !== undefined) ? [[path, one(value)]] : [];
  });
}

function attributesOf(name, message, isPayload) {
  const pairs = message ? leaves(EventSchema.field[name].message, message, `${name}.`) : [];
  return Object.fromEntries(
    pairs.flatMap(([path, value]) => {
      const key = NAMES[path] ?? (isPayload ? NAMES[path.replace(/^\w+/, '*')] : undefined) ?? `cgwatch.${snake(path)}`;
      return value.constructor === Object
        ? Object.entries(value).map(([label, text]) => [`${key}.${label}`, text])
        : [[key, value]];
    }),
  );
}

const filled = (object) => Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined));

/** Checks all but the body, the severity, and the parts of the image. */
export function assertMapped(record, { cursor, time, node, process, workload, payload: { case: kind, value } }) {
  const address = value.remoteAddress || value.localAddress;
  assert.deepEqual(
    record.attributes,
    filled({
      'log.record.uid': kind === 'gap' && record.uid.startsWith(`${cursor}/`) ? record.uid : cursor,
      'cgwatch.kind': kind,
      ...attributesOf('process', process),
      'process.executable.name': process?.executable.split('/').at(-1) || undefined,
      ...attributesOf(kind, value, true),
      ...(kind === 'exit' && value.signal && { 'process.exit.code': undefined }),
      'network.type': address ? (address.includes(':') ? 'ipv6' : 'ipv4') : undefined,
      'network.transport': /^(tcp|unix|dns)/.exec(kind)?.[0].replace('dns', 'udp'),
      'network.protocol.name': /^dns/.exec(kind)?.[0],
    }),
  );
  const resource = Object.entries(record.resource).filter(([key]) => !/^(container\.image|service)\./.test(key));
  assert.deepEqual(
    Object.fromEntries(resource),
    filled({
      'host.name': node,
      ...attributesOf('workload', workload && { ...workload, image: '', container: '' }),
      [workload?.pod ? 'k8s.container.name' : 'container.name']: workload?.container || undefined,
      'k8s.node.name': workload?.pod || workload?.podUid ? node : undefined,
    }),
  );
  assert.equal(record.eventName, `cgwatch.${snake(kind)}`);
  assert.equal(BigInt(record.timeUnixNano), time.seconds * 10n ** 9n + BigInt(time.nanos));
}

/** A message in which every field has a value. */
export function sampleOf(schema) {
  const one = (field) => {
    if (field.fieldKind === 'map') return { key: 'value' };
    if (field.message) return sampleOf(field.message);
    if (field.enum) return 1;
    const special = { [ScalarType.STRING]: `a ${field.name}`, [ScalarType.BOOL]: true, [ScalarType.DOUBLE]: 0.25 };
    return special[field.scalar] ?? field.number;
  };
  return Object.fromEntries(
    schema.fields.map((field) => [field.localName, field.fieldKind === 'list' ? [one(field), one(field)] : one(field)]),
  );
}
