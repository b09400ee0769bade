import { tuneEngine } from '../agent/engine.js';
import { defineCommand } from './command.js';

// Loading the agent's code is enough to make the heap grow, so the engine is set up first.
tuneEngine();
const [{ RUN_FLAGS }, { run }] = await Promise.all([import('../agent/config.js'), import('../agent/run.js')]);

export const command = defineCommand({ flags: RUN_FLAGS, action: run });
