import { UsageError } from '../../common/errors.js';
import { optionalFlag } from '../../common/flags.js';
import { moment } from '../../common/times.js';
import { defineCommand, INTERVAL_FLAG, print, warn } from '../command.js';
import { CLIENT_FLAGS } from '../servers.js';
import { inquire } from './inquiry.js';
import { asJson, asText, doubtAsText, jsonLine } from './output.js';
import { cleanTarget } from './target.js';

/** It stays as typed, since a duration counts from each node's own clock. */
function pastTime(value: string): string {
  if (moment(value) > Date.now())
    throw new UsageError('that is in the future; for a time last night, write "yesterday 23:00"');
  return value;
}

export const command = defineCommand({
  flags: {
    ...CLIENT_FLAGS,
    since: optionalFlag('TIME', pastTime, 'Look this far back, not an hour: a duration such as 6h, or a date and time'),
    interval: INTERVAL_FLAG,
  },
  operand: [
    '<target>',
    "NAMESPACE/POD[/CONTAINER], a pod's or container's name, a container's ID, a unit or a cgroup path",
  ],
  async action(values, operand = '') {
    const target = cleanTarget(operand);
    const answer = await inquire(target, values);
    if ('error' in answer) {
      for (const problem of answer.problems) warn(problem);
      process.stderr.write(doubtAsText(target, answer));
      if (values.output === 'json') await print(jsonLine({ error: answer.error, matches: answer.choices }));
      process.exitCode = 1;
      return;
    }
    const { isTTY, columns } = process.stdout;
    const terminal = {
      width: (isTTY && columns) || Number.POSITIVE_INFINITY,
      hasColour: isTTY && process.stdout.hasColors(),
    };
    await print(values.output === 'json' ? asJson(answer) : asText(answer, terminal));
  },
});
