import type { GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import { createLog } from '../common/log.js';
import type { CustomProbes } from '../custom/probe-set.js';
import { checkObserverConfig, type ObserverConfig } from './config.js';
import { startCustomProbes } from './custom.js';
import { Observer } from './observer.js';
import { nodeStatus } from './status.js';

/** Finds out what an agent with this configuration would see, by attaching its probes for a moment. */
export async function examine(config: ObserverConfig): Promise<GetStatusResponse> {
  checkObserverConfig(config);
  const observer = new Observer(config, createLog(config.logLevel === 'debug' ? 'debug' : 'error'));
  let custom: CustomProbes | undefined;
  try {
    observer.attach(() => {});
    // The report says all that its log would.
    custom = await startCustomProbes(observer, { debug() {}, info() {}, warn() {}, error() {} });
    await observer.namer.greet();
    await custom?.read();
    return { ...nodeStatus(observer, custom?.shortfall), customProbes: custom?.status ?? [] };
  } finally {
    await custom?.close();
    observer.detach();
  }
}
