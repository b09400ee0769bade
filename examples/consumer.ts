// Prints each exec on the node, and goes on where it left off when started again.
// Usage: npx tsx consumer.ts [SERVER] [CURSOR_FILE]
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { AgentClient, GapReason } from 'cgwatch';

const [server, cursorFile = 'cgwatch.cursor'] = process.argv.slice(2);
const client = new AgentClient({ server });
const from = (existsSync(cursorFile) && readFileSync(cursorFile, 'utf8').trim()) || 'oldest';

// A project made by `npm init` is CommonJS, which has no top-level await.
async function main(): Promise<void> {
  for await (const { events, cursor } of client.batches({ from, include: [{ kinds: ['exec'] }] })) {
    for (const { payload, workload } of events) {
      if (payload.case === 'exec') {
        console.log(JSON.stringify({ cgroup: workload?.cgroupPath, args: payload.value.args }));
      } else if (payload.case === 'gap') {
        const { count, countUnknown, reason } = payload.value;
        console.error(`${countUnknown ? 'some' : count} events are missing: ${GapReason[reason]}`);
      }
    }
    writeFileSync(`${cursorFile}.new`, cursor);
    renameSync(`${cursorFile}.new`, cursorFile);
  }
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
