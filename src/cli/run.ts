import { RUN_FLAGS } from '../agent/config.js';
import { run } from '../agent/run.js';
import { defineCommand } from './command.js';

export const command = defineCommand({ flags: RUN_FLAGS, action: run });
