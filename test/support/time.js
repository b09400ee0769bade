/** Lets one test jump ahead. Returns a function that moves `performance.now` on and fires the timers that are due. */
export function skippableTime(t) {
  const [now, start, clear] = [performance.now.bind(performance), setTimeout, clearTimeout];
  const pending = new Map();
  let skipped = 0;
  performance.now = () => now() + skipped;
  globalThis.setTimeout = (action, delay = 0, ...args) => {
    const fire = () => pending.delete(timer) && action(...args);
    const timer = start(fire, delay);
    pending.set(timer, { fire, at: performance.now() + delay });
    return timer;
  };
  globalThis.clearTimeout = (timer) => {
    pending.delete(timer);
    clear(timer);
  };
  t.after(() => {
    delete performance.now;
    Object.assign(globalThis, { setTimeout: start, clearTimeout: clear });
  });
  return (milliseconds) => {
    skipped += milliseconds;
    for (const [timer, { fire, at }] of [...pending]) {
      if (at > performance.now()) continue;
      clear(timer);
      fire();
    }
  };
}
