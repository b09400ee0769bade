import assert from 'node:assert/strict';
import { inquire } from '../../dist/cli/why/inquiry.js';
import { asJson, asText } from '../../dist/cli/why/output.js';
import { parseAddress } from '../../dist/common/address.js';
import { eventually } from './wait.js';

/** What `cgwatch why` prints, as JSON and in `text`, without the start of a process, which is slow under emulation. */
export async function why(agents, target, { interval = 1000, since } = {}) {
  const server = [agents].flat().map((agent) => parseAddress(agent.server));
  const answer = await inquire(target, { server, interval, since });
  if (answer.error) return answer;
  const text = asText(answer, { width: 100 });
  return { ...JSON.parse(asJson(answer)), text };
}

/** Asks until the answer passes `check`, as events and counters may take any time to come. */
export function answerWhere(check, ...question) {
  return eventually(`an answer about ${question[1]}`, async () => {
    const answer = await why(...question);
    assert.ok(check(answer), answer.text ?? JSON.stringify(answer));
    return answer;
  });
}

export const NO_WORKLOAD = { containerId: '', container: '', pod: '', podUid: '', namespace: '', unit: '' };
