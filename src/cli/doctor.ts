import { OBSERVER_FLAGS } from '../agent/config.js';
import { examine } from '../agent/doctor.js';
import { defineCommand, OUTPUT_FLAG, print } from './command.js';
import { formatStatus } from './status-report.js';

export const command = defineCommand({
  flags: { output: OUTPUT_FLAG, ...OBSERVER_FLAGS },
  async action(values) {
    const status = await examine(values);
    await print(formatStatus(status, values.output));
    const complete = status.probes.every(
      ({ enabled, parts }) => !enabled || parts.every(({ variant }) => variant !== ''),
    );
    process.exitCode = complete && status.customProbes.every(({ errors }) => errors.length === 0) ? 0 : 1;
  },
});
