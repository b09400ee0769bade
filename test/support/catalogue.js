import fs from 'node:fs';
import { flagName } from '../../dist/common/flags.js';
import * as container from '../../dist/metrics/container-metrics.js';
import { PROBES } from '../../dist/probes/all.js';
import { projectFile } from '../harness/paths.js';

/** Every metric in the source: those in its tables, and those declared with a literal name anywhere else. */
export function declaredMetrics() {
  const tabled = [
    ...Object.values(container).flat(2),
    ...PROBES.flatMap(({ parts }) => parts.flatMap(({ events }) => events.flatMap(({ counter }) => counter ?? []))),
  ];
  const sources = fs.readdirSync(projectFile('src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const literal = sources.flatMap((file) => [
    ...fs
      .readFileSync(projectFile('src', file), 'utf8')
      .matchAll(/\b(counter|gauge|histogram)\(\s*'(\w+)',\s*(['"])(.*?)\3/g),
  ]);
  const all = [
    ...tabled.filter((item) => item.help),
    ...literal.map(([, type, name, , help]) => ({ type, name, help })),
  ];
  return [...new Map(all.map((metric) => [metric.name, metric])).values()];
}

/** A flag as a row of docs/configuration.md. */
export function flagRow([key, { argument, fallback, help }]) {
  return `| \`${[flagName(key), argument].filter(Boolean).join(' ')}\` | ${fallback ? `\`${fallback}\`` : ''} | ${help.replaceAll('*', '`*`')} |`.replace(
    '|  |',
    '| |',
  );
}
