import path from 'node:path';
import { httpGet } from '../test/support/agent.js';
import { Child, run } from '../test/support/processes.js';
import { eventually } from '../test/support/wait.js';

/** The groups that the kubelet leaves off, and the file system walks and process scans that cgwatch does not do. */
const OFF =
  'accelerator advtcp cpu_topology cpuset disk hugetlb memory_numa percpu perf_event process referenced_memory resctrl sched tcp udp';

/** Starts cAdvisor with 10 s housekeeping. Only call it where it can reach nothing: in isolate.sh or a guest. */
export async function startCadvisor(program, port, { housekeeping = '10s', keep = [] } = {}) {
  const { stdout, stderr } = await new Child([program, '--help']).ended;
  const known = /-disable_metrics.*\n(.*)/.exec(stdout + stderr)[1].split(/\W+/);
  const flags = [
    `--housekeeping_interval=${housekeeping}`,
    '--allow_dynamic_housekeeping=false',
    '--store_container_labels=false',
  ];
  const off = OFF.split(' ').filter((group) => known.includes(group) && !keep.includes(group));
  const peer = new Child([program, '--listen_ip=127.0.0.1', `--port=${port}`, `--disable_metrics=${off}`, ...flags]);
  peer.url = `http://127.0.0.1:${port}/metrics`;
  peer.name = `cAdvisor ${/\d+\.\d+\.\d+/.exec((await run([program, '--version'])).stdout)?.[0] ?? path.basename(program)}`;
  await eventually(
    peer.name,
    async () => peer.hasEnded || (await httpGet(`http://127.0.0.1:${port}/healthz`)).status === 200,
    500,
  );
  if (peer.hasEnded) throw new Error(`${program} ended: ${peer.stderr.slice(-500)}`);
  return peer;
}
