/** Starts each line that carries a result, which tells it from what the tests print. */
export const MARK = '@result ';

export default async function* report(events) {
  const names = [];
  for await (const { type, data } of events) {
    if (type === 'test:start') names[data.nesting] = data.name;
    if (type === 'test:diagnostic' && /^(Error|Warning)/.test(data.message)) yield `${data.message}\n`;
    if (type !== 'test:pass' && type !== 'test:fail') continue;
    const { error, duration_ms: milliseconds, type: kind } = data.details;
    if (error?.failureType === 'subtestsFailed' || error?.failureType === 'cancelledByParent') continue;
    const outcome = error ? 'FAILED' : data.skip ? 'skipped' : 'passed';
    const detail = error ? String(error.cause?.stack ?? error.cause ?? error).slice(0, 3000) : data.skip;
    const name = [...names.slice(0, data.nesting), data.name].join(': ');
    yield `${MARK}${JSON.stringify({ name, isSuite: kind === 'suite', outcome, detail, seconds: milliseconds / 1000 })}\n`;
  }
}
