import assert from 'node:assert/strict';
import { checkRunConfig, RUN_FLAGS } from '../../dist/agent/config.js';
import { flagName, resolveFlags } from '../../dist/common/flags.js';

/** What the agent makes of the arguments in a pod's spec. */
export function agentConfig({ containers: [{ args }] }) {
  const given = {};
  for (const arg of args.slice(1)) {
    const key =
      Object.keys(RUN_FLAGS).find((candidate) => arg.split('=')[0] === flagName(candidate)) ?? assert.fail(arg);
    given[key] = [...(given[key] ?? []), arg.includes('=') ? arg.slice(arg.indexOf('=') + 1) : 'true'];
  }
  const config = resolveFlags(RUN_FLAGS, given, {});
  checkRunConfig(config);
  return config;
}
