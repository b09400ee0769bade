import type { Btf } from '../../kernel/btf.js';
import type { Constants } from '../../kernel/object.js';
import type { Controller, Hierarchies, Hierarchy } from './hierarchies.js';

const NONE = -1;

/** The running kernel's number for a controller, which depends on how it was built. */
function controllerNumber(kernel: Btf, controller: Controller | undefined): number {
  return kernel.enumValues('cgroup_subsys_id').get(`${controller === 'blkio' ? 'io' : controller}_cgrp_id`) ?? NONE;
}

/** A number that identifies a hierarchy to BPF programs: one of its controllers', and -1 for v2. */
export function hierarchyNumber(kernel: Btf, hierarchy: Hierarchy): number {
  return controllerNumber(kernel, hierarchy.controllers[0]);
}

/** The constants of scope.h, usage.h and cgroup_walk.h. */
export function cgroupConstants(kernel: Btf, hierarchies: Hierarchies): Constants {
  return {
    scope_id: hierarchies.scopeId,
    tracked_controller: hierarchyNumber(kernel, hierarchies.tracked),
    cpu_controller: controllerNumber(kernel, 'cpu'),
    cpuacct_controller: controllerNumber(kernel, 'cpuacct'),
    memory_controller: controllerNumber(kernel, 'memory'),
    io_controller: controllerNumber(kernel, 'blkio'),
    pids_controller: controllerNumber(kernel, 'pids'),
  };
}
