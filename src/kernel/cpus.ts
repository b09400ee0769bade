import { explain } from './diagnosis.js';
import type { Loader } from './loader.js';
import { type BpfObject, Refusal } from './object.js';
import { runProgram } from './test-run.js';

/** Fills the map through which programs reach every CPU's copy of per-CPU data, online or not. */
export class CpuLocator {
  readonly possible: number;
  private readonly object: BpfObject;
  private missing: number[];

  constructor(private readonly loader: Loader) {
    this.possible = loader.libbpf.libbpf_num_possible_cpus();
    this.object = loader.load({
      object: 'cpus',
      hooks: ['locate_cpu'],
      constants: { cpu_controller: loader.kernel.enumValues('cgroup_subsys_id').get('cpu_cgrp_id') ?? -1 },
      mapSizes: { cpu_offsets: this.possible },
    });
    this.missing = Array.from({ length: this.possible }, (_, cpu) => cpu);
    try {
      this.locateNew();
    } catch (error) {
      throw error instanceof Refusal ? explain(error, []) : error;
    }
  }

  /** Before Linux 5.19, and without group scheduling, a CPU can be found only by running on it once it is online. */
  locateNew(): void {
    const locate = (cpu: number, on?: number): boolean => runProgram(this.loader.libbpf, this.object, cpu, on);
    this.missing = this.missing.filter((cpu) => !locate(cpu) && !locate(cpu, cpu));
  }
}
