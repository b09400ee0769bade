import type { Log } from '../common/log.js';
import type { CustomProbes } from '../custom/probe-set.js';
import type { Observer } from './observer.js';

/** Loads the probes of --custom-dir, and only then the code for them. Call it once the observer is attached. */
export async function startCustomProbes(observer: Observer, log: Log): Promise<CustomProbes | undefined> {
  const { config } = observer;
  if (config.customDir === undefined) return undefined;
  return (await import('../custom/probe-set.js')).CustomProbes.start(observer, config.customDir, config, log);
}
