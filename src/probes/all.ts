import type { Probe } from '../probing/probe.js';
import { blockProbe } from './block.js';
import { bpfProbe } from './bpf.js';
import { cgroupProbe } from './cgroup/cgroup.js';
import { dnsProbe } from './dns/dns.js';
import { dropsProbe } from './drops/drops.js';
import { namespaceProbe } from './namespace.js';
import { oomProbe } from './oom.js';
import { processProbe } from './process/process.js';
import { schedProbe } from './sched/sched.js';
import { syscallsProbe } from './syscalls.js';
import { tcpProbe } from './tcp.js';
import { unixProbe } from './unix.js';

/** In the order they attach, which is the order of their events where they share a hook. */
export const PROBES: readonly Probe[] = [
  processProbe,
  cgroupProbe,
  namespaceProbe,
  tcpProbe,
  dnsProbe,
  dropsProbe,
  unixProbe,
  oomProbe,
  bpfProbe,
  schedProbe,
  blockProbe,
  syscallsProbe,
];
