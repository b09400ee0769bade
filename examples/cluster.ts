// Prints each OOM kill and failed process in a cluster, and goes on where it left off, through rollouts too.
// Usage: npx tsx cluster.ts NAME:PORT [POSITION_FILE] [CA CERT KEY]
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { ClusterClient, GapReason } from 'cgwatch';

async function main(server = 'cgwatch.cgwatch.svc:9848', file = 'cgwatch.position', ...pems: string[]): Promise<void> {
  const [ca, cert, key] = pems.map((path) => readFileSync(path));
  const batches = new ClusterClient({ servers: [server], tls: ca && { ca, cert, key } }).batches({
    from: existsSync(file) ? readFileSync(file, 'utf8') : 'now',
    include: [{ kinds: ['oomKill', 'exit'] }],
    onNotice: ({ message }) => console.error(message),
  });
  for await (const { node, events, position } of batches) {
    for (const { payload, workload } of events) {
      if (payload.case === 'gap') console.error(`${node} has a gap: ${GapReason[payload.value.reason]}`);
      else if (payload.case !== 'exit' || payload.value.code !== 0)
        console.log(JSON.stringify({ node, kind: payload.case, cgroup: workload?.cgroupPath }));
    }
    writeFileSync(`${file}.new`, position);
    renameSync(`${file}.new`, file);
  }
}

main(...process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
