import { explain } from './diagnosis.js';
import type { Loader } from './loader.js';
import { type BpfObject, Refusal } from './object.js';

/** Fills the map through which programs reach every CPU's copy of per-CPU data. */
export class CpuLocator {
  readonly possible: number;
  private readonly object: BpfObject;
  private offline: number[];

  constructor(loader: Loader) {
    this.possible = loader.libbpf.libbpf_num_possible_cpus();
    this.object = loader.load({ object: 'cpus', hooks: ['locate_cpu'], mapSizes: { cpu_offsets: this.possible } });
    this.offline = Array.from({ length: this.possible }, (_, cpu) => cpu);
    try {
      this.locateNew();
    } catch (error) {
      throw error instanceof Refusal ? explain(error, []) : error;
    }
  }

  /** Looks for CPUs that have come online. */
  locateNew(): void {
    this.offline = this.offline.filter((cpu) => !this.object.runOn(cpu));
  }
}
