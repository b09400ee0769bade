import { emitKeypressEvents, type Key } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import type { ListCgroupsResponse } from '../../api/generated/cgwatch/v1/agent_pb.js';
import { messageOf } from '../../common/errors.js';
import { flag, oneOf, optionalFlag, text } from '../../common/flags.js';
import { printable } from '../../common/text.js';
import { defineCommand, INTERVAL_FLAG, print, warn } from '../command.js';
import { askAll, CLIENT_FLAGS, type ClientValues } from '../servers.js';
import { ratesBetween, type TopRow } from './rates.js';
import { Screen } from './screen.js';
import { arrange, COLUMNS, heading, line, SORT_NAMES, whyEmpty, widthOf } from './table.js';

/** The other screen, no cursor and no wrapping, and the way back. */
const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';
const FIRST_INTERVAL_MS = 1000;

/** Each call lists the agents' cgroups and returns the rates since the call before. */
function sampler(values: ClientValues): (report: (problem: string) => void) => Promise<TopRow[]> {
  let previous = new Map<string, ListCgroupsResponse>();
  return async (report) => {
    const listings = await askAll(
      values,
      async (client, key) => [key, await client.listCgroups({ includeUsage: true })] as const,
      report,
    );
    const rows = listings.flatMap(([key, now]) => ratesBetween(previous.get(key) ?? now, now));
    previous = new Map(listings);
    return listings.length > 1 ? rows.map((row) => ({ ...row, name: `${row.node}:${row.name}` })) : rows;
  };
}

async function showLive(screen: Screen, sample: ReturnType<typeof sampler>, intervalMs: number): Promise<void> {
  const { stdin, stdout } = process;
  const quit = new AbortController();
  const draw = (): void => {
    if (quit.signal.aborted) return;
    const lines = screen.render(stdout.columns || 80, stdout.rows || 24);
    stdout.write(lines.map((content, index) => `\x1b[${index + 1};1H\x1b[2K${content}`).join(''));
  };
  const refresh = async (): Promise<void> => {
    for (let wait = Math.min(intervalMs, FIRST_INTERVAL_MS); ; wait = intervalMs) {
      draw();
      await setTimeout(wait);
      const report = (problem: string): void => {
        screen.problem = problem;
      };
      report('');
      screen.rows = await sample(report).catch((error) => {
        report(messageOf(error));
        return screen.rows;
      });
    }
  };

  // Node itself puts the terminal's modes back on exit.
  process.once('exit', () => stdout.write(LEAVE));
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => quit.abort());
  stdout.on('resize', draw).write(ENTER);
  if (stdin.isTTY) {
    emitKeypressEvents(stdin.setRawMode(true));
    stdin.on('keypress', (_, key: Key) => (screen.press(key) ? draw() : quit.abort()));
  }
  await Promise.race([refresh(), new Promise((resolve) => quit.signal.addEventListener('abort', resolve))]);
}

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    interval: INTERVAL_FLAG,
    sort: flag('COLUMN', 'cpu', oneOf(SORT_NAMES), `One of ${SORT_NAMES.join(', ')}`),
    filter: optionalFlag('TEXT', text, 'Only workloads with this in their name or path'),
  },
  async action(values) {
    const { sort, filter = '' } = values;
    const sample = sampler(values);
    await sample(() => {});
    if (process.stdout.isTTY && values.output === 'text')
      return showLive(new Screen(sort, filter), sample, values.interval);

    await setTimeout(values.interval);
    const rows = arrange(await sample(warn), sort, filter);
    const nameWidth = rows.reduce(
      (widest, { name }) => Math.max(widest, printable(name).length),
      80 - widthOf(COLUMNS),
    );
    const lines =
      values.output === 'json'
        ? rows.map((row) => printable(JSON.stringify(row)))
        : [heading(sort, nameWidth), ...rows.map((row) => line(row, nameWidth))];
    await print(lines.map((content) => `${content}\n`).join(''));
    if (rows.length === 0 && values.output === 'text') warn(whyEmpty(filter));
  },
});
