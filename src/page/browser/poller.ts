import type { Snapshot } from '../snapshot.js';

const RETRY_MS = 1000;
/** A dead tunnel often gives no error. Old figures must not pass for live ones meanwhile. */
const LATE_MS = 5000;
const PATIENCE_MS = 30_000;

export interface Listener {
  take(snapshot: Snapshot): void;
  /** Says why there is no snapshot. */
  fail(reason: string): void;
}

async function fetchSnapshot(): Promise<Snapshot | string> {
  // A proxy may serve the page at its path with or without the slash. The origin leaves out any login in the address.
  const url = `${location.origin}${location.pathname.replace(/\/?$/, '/')}data`;
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(PATIENCE_MS) });
    const body = await response.text();
    if (response.status === 503 && body === 'starting\n') return 'The agent is starting';
    if (!response.ok) return `The agent, or a proxy before it, answers with status ${response.status}`;
    return body.startsWith('{"page":')
      ? JSON.parse(body)
      : 'Something other than the agent answers, perhaps with a login';
  } catch {
    return 'The agent does not answer';
  }
}

/** Asks for snapshots, one at a time, and only while the page can be seen. */
export function poll(listener: Listener): void {
  let timer: number | undefined;
  let [isAsking, isFirst] = [false, true];
  const ask = async (): Promise<void> => {
    clearTimeout(timer);
    isFirst ||= document.hidden;
    if (document.hidden || isAsking) return;
    isAsking = true;
    const late = window.setTimeout(() => listener.fail('The agent is slow to answer'), LATE_MS);
    const answer = await fetchSnapshot();
    clearTimeout(late);
    const hasFailed = typeof answer === 'string';
    // Rates need a second reading, so that one comes early.
    timer = window.setTimeout(ask, hasFailed ? RETRY_MS : answer.intervalMs / (isFirst ? 2 : 1));
    [isAsking, isFirst] = [false, hasFailed];
    if (hasFailed) listener.fail(answer);
    else listener.take(answer);
  };
  document.addEventListener('visibilitychange', ask);
  void ask();
}
