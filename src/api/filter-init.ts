import type { MessageInitShape } from '@bufbuild/protobuf';
import type { FilterSchema } from './generated/cgwatch/v1/agent_pb.js';

/** A filter as it is written, with any of its conditions left out. */
export type FilterInit = MessageInitShape<typeof FilterSchema>;
