/** Starts each line that carries a result, which tells it from what the tests print. */
export const MARK = '@result ';

function describe(error) {
  const text = String(error.stack ?? error).replace(/\n +at .*(node:|node_modules|Promise.all).*/g, '');
  return text.slice(0, 2000) + (error.cause ? `\n${describe(error.cause)}` : '');
}

export default async function* report(events) {
  const names = [];
  for await (const { type, data } of events) {
    if (type === 'test:start') names[data.nesting] = data.name;
    if (type === 'test:diagnostic' && /^(Error|Warning)/.test(data.message)) yield `${data.message}\n`;
    if (type !== 'test:pass' && type !== 'test:fail') continue;
    const { error, duration_ms: milliseconds, type: kind } = data.details;
    if (error?.failureType === 'subtestsFailed' || error?.failureType === 'cancelledByParent') continue;
    const outcome = error ? 'FAILED' : data.skip ? 'skipped' : 'passed';
    const detail = error ? describe(error.cause ?? error) : data.skip;
    const name = [...names.slice(0, data.nesting), data.name].join(': ');
    yield `${MARK}${JSON.stringify({ name, isSuite: kind === 'suite', outcome, detail, seconds: milliseconds / 1000 })}\n`;
  }
}
