import { messageOf } from '../../common/errors.js';
import { moment } from '../../common/times.js';
import { askEach, type ClientValues } from '../servers.js';
import { explain, type Report } from './explain.js';
import { type Choice, choiceOf, clockOf, find, findNear, settle, survey } from './search.js';

export interface Question extends ClientValues {
  since: string | undefined;
  interval: number;
}

/** The target means no workload, or several. */
export interface Doubt {
  error: 'unknown' | 'ambiguous';
  /** Those that it could mean, or the nearest. */
  choices: Choice[];
  /** How many more there are. */
  rest: number;
  /** How far back was searched. */
  seconds: number;
  /** What kept the search from being complete. */
  problems: string[];
}

const USUAL_WINDOW = '1h';
/** For a target that the usual window lacks, such as last night's job. */
const WIDER_WINDOW = '24h';
const MOST_CHOICES = 10;
/** A node that is down may not even refuse, and must not keep the others' answer waiting. */
const LAG_MS = 5000;

async function search(target: string, values: ClientValues, since: string) {
  const { answers: sources, errors } = await askEach(
    values,
    (client, _, status) => survey(client, status, Math.min(moment(since, clockOf(status)), clockOf(status))),
    LAG_MS,
  );
  const [first] = sources;
  if (!first) throw errors[0];
  const seconds = (clockOf(first.status) - first.sinceMs) / 1000;
  return { sources, down: errors.map(messageOf), seconds, matches: find(target, sources) };
}

/** Finds the target among the agents, and explains it. */
export async function inquire(target: string, question: Question): Promise<Report | Doubt> {
  const { since, interval } = question;
  const usual = await search(target, question, since ?? USUAL_WINDOW);
  const { sources, down, seconds, matches } =
    usual.matches.length > 0 || since ? usual : await search(target, question, WIDER_WINDOW);
  const match = settle(matches);
  if (!match) {
    const candidates = matches.length > 0 ? matches : findNear(target, sources);
    const choices = candidates.slice(0, MOST_CHOICES).map((one) => choiceOf(one, sources));
    const unread = sources.flatMap(({ problem, status }) =>
      problem ? `the events of ${status.node} were not all read: ${problem}` : [],
    );
    const error = matches.length > 0 ? 'ambiguous' : 'unknown';
    return { error, choices, rest: candidates.length - choices.length, seconds, problems: [...down, ...unread] };
  }
  const report = await explain(match, interval, since !== undefined);
  for (const problem of down) report.unseen.push({ reason: 'server-down', text: `another node: ${problem}` });
  for (const other of matches.filter((one) => one !== match))
    report.unseen.push({
      reason: 'other-node',
      text: `its time on another node: ask for ${choiceOf(other, sources).target}`,
    });
  return report;
}
