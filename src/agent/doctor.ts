import type { GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import { createLog } from '../common/log.js';
import { checkObserverConfig, type ObserverConfig } from './config.js';
import { Observer } from './observer.js';
import { nodeStatus } from './status.js';

/** Finds out what an agent with this configuration would see, by attaching its probes for a moment. */
export async function examine(config: ObserverConfig): Promise<GetStatusResponse> {
  checkObserverConfig(config);
  const observer = new Observer(config, createLog(config.logLevel === 'debug' ? 'debug' : 'error'));
  try {
    observer.attach(() => {});
    await observer.namer.greet();
    return nodeStatus(observer);
  } finally {
    observer.detach();
  }
}
