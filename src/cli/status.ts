import { defineCommand, print } from './command.js';
import { askAll, CLIENT_FLAGS } from './servers.js';
import { formatStatus } from './status-report.js';

export const command = defineCommand({
  flags: CLIENT_FLAGS,
  async action(values) {
    const statuses = await askAll(values, async (_client, _key, status) => status);
    await print(
      statuses.map((status) => formatStatus(status, values.output)).join(values.output === 'text' ? '\n' : ''),
    );
  },
});
