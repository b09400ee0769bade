import { decodeEvents } from '../client/batch.js';
import type { FilterInit } from '../client/client.js';
import { UsageError } from '../common/errors.js';
import { cgroupPath, type FlagValues, flag, integer, listFlag, text } from '../common/flags.js';
import { parseRange } from '../common/ip.js';
import { printable } from '../common/text.js';
import { parseCursor } from '../events/cursor.js';
import { EVENT_KINDS, parseKind } from '../events/kinds.js';
import { defineCommand, print } from './command.js';
import { EventJson } from './event-json.js';
import { eventHeading, eventLine } from './event-text.js';
import { Merge } from './merge.js';
import { CLIENT_FLAGS, findAgents } from './servers.js';

function checked(test: (value: string) => unknown, expected: string): (value: string) => string {
  return (value) => {
    if (!test(value)) throw new UsageError(`expected ${expected}`);
    return value;
  };
}

const FILTER_FLAGS = {
  kind: listFlag(
    'KIND',
    checked(parseKind, `one of ${EVENT_KINDS.join(', ')}`),
    `Only these kinds: ${EVENT_KINDS.join(', ')}`,
  ),
  namespace: listFlag('PATTERN', text, 'Only these Kubernetes namespaces; * matches any text'),
  pod: listFlag('PATTERN', text, 'Only these pods'),
  container: listFlag('PATTERN', text, 'Only these containers, by name or ID'),
  label: listFlag(
    'KEY=PATTERN',
    checked((value) => /^[^=]+=/.test(value), 'KEY=PATTERN'),
    'Only pods with all these labels',
  ),
  cgroup: listFlag('PATH', cgroupPath, 'Only these cgroups and those below them'),
  executable: listFlag('PATTERN', text, 'Only processes running these executables'),
  uid: listFlag('UID', integer(0, 2 ** 32 - 1), 'Only these users'),
  address: listFlag('CIDR', checked(parseRange, 'an address or CIDR range'), 'Only TCP events with either end here'),
  port: listFlag('PORT', integer(0, 65535), 'Only TCP events with either end on these ports'),
};
type FilterValues = Partial<FlagValues<typeof FILTER_FLAGS>>;

function filterOf(values: FilterValues): FilterInit {
  const { kind, namespace, pod, container, label = [], cgroup, executable, uid, address, port } = values;
  const podLabels = Object.fromEntries(
    label.map((pair) => [pair.slice(0, pair.indexOf('=')), pair.slice(pair.indexOf('=') + 1)]),
  );
  const names = { kinds: kind, namespaces: namespace, pods: pod, containers: container, podLabels };
  return { ...names, cgroups: cgroup, executables: executable, uids: uid, addresses: address, ports: port };
}

function parseExclusion(rule: string): FilterInit {
  const [, key = '', value = ''] = /^(\w+)=(.*)$/s.exec(rule) ?? [];
  const [, parser] = Object.entries(FILTER_FLAGS).find(([name]) => name === key) ?? [];
  if (!parser) throw new UsageError(`expected FIELD=VALUE, with a field from ${Object.keys(FILTER_FLAGS).join(', ')}`);
  return filterOf({ [key]: parser.resolve([value]) });
}

function jsonFormat(): (response: Buffer) => Buffer {
  const json = new EventJson(64 * 1024);
  // Another agent's batch may come while this one is still being written.
  return (response) => Buffer.from(json.lines(response));
}

function textFormat(withNode: boolean): (response: Buffer) => string {
  const heading = [eventHeading(withNode)];
  return (response) =>
    [...heading.splice(0), ...decodeEvents(response).map((event) => eventLine(event, withNode))]
      .map((line) => `${printable(line)}\n`)
      .join('');
}

const isStart = (value: string): unknown => value === 'now' || value === 'oldest' || parseCursor(value);

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    from: flag(
      'START',
      'now',
      checked(isStart, 'now, oldest or a cursor'),
      'now, oldest, or a cursor to continue after',
    ),
    ...FILTER_FLAGS,
    exclude: listFlag(
      'FIELD=VALUE',
      parseExclusion,
      'Leave out what the flag of that name would keep, as in kind=fork',
    ),
  },
  async action(values) {
    const agents = await findAgents(values);
    if (agents.length > 1 && parseCursor(values.from))
      throw new UsageError('--from: a cursor belongs to one agent, and --server names several');
    const isFiltered = (Object.keys(FILTER_FLAGS) as (keyof typeof FILTER_FLAGS)[]).some(
      (key) => values[key].length > 0,
    );
    const options = { from: values.from, include: isFiltered ? [filterOf(values)] : [], exclude: values.exclude };
    const format = values.output === 'json' ? jsonFormat() : textFormat(agents.length > 1);
    const merge = new Merge(values, options, (response) => print(format(response)));
    await Promise.race([
      merge.run(agents),
      new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve)),
    ]);
  },
});
