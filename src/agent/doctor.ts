import type { GetStatusResponse } from '../api/generated/cgwatch/v1/agent_pb.js';
import { createLog } from '../common/log.js';
import { checkNodeConfig, type NodeConfig } from './config.js';
import { Node } from './node.js';
import { nodeStatus } from './status.js';

/** Finds out what an agent with this configuration would see, by attaching its probes for a moment. */
export async function examine(config: NodeConfig): Promise<GetStatusResponse> {
  checkNodeConfig(config);
  const node = new Node(config, createLog(config.logLevel === 'debug' ? 'debug' : 'error'));
  try {
    node.attach(() => {});
    await node.namer.greet();
    return nodeStatus(node);
  } finally {
    node.detach();
  }
}
