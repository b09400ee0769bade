// This and all that it imports also run in browsers.
import { cpuFindings } from './cpu.js';
import { slowDisk } from './disk.js';
import type { Subject } from './figures.js';
import { type Finding, worstFirst } from './finding.js';
import { countedKills, memoryShortage } from './memory.js';
import { dnsTrouble, packetDrops, retransmits } from './network.js';

/** The findings that rest on metrics alone, worst first. They hold no command line, address or DNS name. */
export function metricFindings(subject: Subject): Finding[] {
  if (!(subject.figures.seconds > 0)) return [];
  const memory = memoryShortage(subject);
  const findings = [
    countedKills(subject),
    memory,
    ...cpuFindings(subject),
    slowDisk(subject, memory),
    dnsTrouble(subject),
    packetDrops(subject),
    retransmits(subject),
  ];
  return worstFirst(findings.filter((finding) => finding !== undefined));
}
