import { DeviceField, Field, InterfaceField } from '../workloads/resources/fields.js';
import { counter, gauge, type Metric } from './family.js';
import { label, labelSet } from './labels.js';

/** A metric, and for each of its series a field and any labels beyond the row's. */
export type Definition<Index> = [Metric, ...series: (Index | [Index, string])[]];

const faults = (type: string, scope: string): string => labelSet({ failure_type: type, scope });
const waiting = (resource: string): Metric =>
  counter(`container_pressure_${resource}_waiting_seconds_total`, `Time in which some task waited for ${resource}.`);
const stalled = (resource: string): Metric =>
  counter(`container_pressure_${resource}_stalled_seconds_total`, `Time in which all tasks waited for ${resource}.`);

export const ROW_METRICS: Definition<Field>[] = [
  [counter('container_cpu_usage_seconds_total', 'CPU time used.'), [Field.CpuUsage, label('cpu', 'total')]],
  [counter('container_cpu_user_seconds_total', 'CPU time used in user mode.'), Field.CpuUser],
  [counter('container_cpu_system_seconds_total', 'CPU time used in the kernel.'), Field.CpuSystem],
  [counter('container_cpu_cfs_periods_total', 'Quota periods in which it ran.'), Field.Periods],
  [
    counter('container_cpu_cfs_throttled_periods_total', 'Quota periods in which it was throttled.'),
    Field.ThrottledPeriods,
  ],
  [
    counter('container_cpu_cfs_throttled_seconds_total', 'Time spent throttled, summed over CPUs.'),
    Field.ThrottledTime,
  ],
  [counter('container_cpu_cfs_burst_periods_total', 'Quota periods in which it used its burst.'), Field.Bursts],
  [counter('container_cpu_cfs_burst_seconds_total', 'CPU time used above the quota.'), Field.BurstTime],
  [gauge('container_memory_usage_bytes', 'Memory in use, page cache included.'), Field.Memory],
  [gauge('container_memory_working_set_bytes', 'Memory in use, less inactive file pages.'), Field.WorkingSet],
  [gauge('container_memory_max_usage_bytes', 'The most memory used at once.'), Field.PeakMemory],
  [gauge('container_memory_rss', 'Anonymous memory, in bytes.'), Field.Rss],
  [gauge('container_memory_cache', 'Page cache, in bytes.'), Field.Cache],
  [gauge('container_memory_swap', 'Swap in use, in bytes.'), Field.Swap],
  [gauge('container_memory_mapped_file', 'Mapped file pages, in bytes.'), Field.MappedFile],
  [gauge('container_memory_kernel_usage', 'Kernel memory, in bytes.'), Field.KernelMemory],
  [gauge('container_memory_total_active_file_bytes', 'Active file pages.'), Field.ActiveFile],
  [gauge('container_memory_total_inactive_file_bytes', 'Inactive file pages.'), Field.InactiveFile],
  [gauge('container_memory_file_dirty_bytes', 'File pages not yet written back.'), Field.Dirty],
  [gauge('container_memory_file_writeback_bytes', 'File pages being written back.'), Field.Writeback],
  [counter('container_memory_failcnt', 'Times that usage reached the limit (v1).'), Field.MemoryFailures],
  [counter('container_memory_events_high_total', 'Times that usage passed memory.high (v2).'), Field.HighEvents],
  [counter('container_memory_events_max_total', 'Times that usage reached memory.max (v2).'), Field.MaxEvents],
  [
    counter('container_memory_failures_total', 'Page faults.'),
    [Field.OwnFaults, faults('pgfault', 'container')],
    [Field.Faults, faults('pgfault', 'hierarchy')],
    [Field.OwnMajorFaults, faults('pgmajfault', 'container')],
    [Field.MajorFaults, faults('pgmajfault', 'hierarchy')],
  ],
  [counter('container_memory_pgscan_total', 'Pages scanned for reclaim.'), Field.Scanned],
  [counter('container_memory_pgsteal_total', 'Pages reclaimed.'), Field.Reclaimed],
  [counter('container_memory_workingset_refault_file_total', 'Evicted file pages needed again.'), Field.FileRefaults],
  [
    counter('container_memory_workingset_refault_anon_total', 'Evicted anonymous pages needed again.'),
    Field.AnonymousRefaults,
  ],
  [waiting('cpu'), Field.CpuWaiting],
  [stalled('cpu'), Field.CpuStalled],
  [waiting('memory'), Field.MemoryWaiting],
  [stalled('memory'), Field.MemoryStalled],
  [waiting('io'), Field.IoWaiting],
  [stalled('io'), Field.IoStalled],
  [gauge('container_processes', 'Processes, not counting those of other rows.'), Field.Processes],
  [gauge('container_threads', 'Threads.'), Field.Threads],
  [gauge('container_threads_max', 'The limit on threads; 0 for none.'), Field.ThreadLimit],
  [gauge('container_spec_cpu_period', 'The quota period, in microseconds.'), Field.Period],
  [gauge('container_spec_cpu_quota', 'CPU time allowed in each period, in microseconds.'), Field.Quota],
  [gauge('container_spec_cpu_shares', 'The CPU weight, as v1 shares.'), Field.Shares],
  [gauge('container_spec_memory_limit_bytes', 'The memory limit; 0 for none.'), Field.MemoryLimit],
  [
    gauge('container_spec_memory_swap_limit_bytes', 'The swap limit, on v1 with memory added; 0 for none.'),
    Field.SwapLimit,
  ],
  [
    gauge(
      'container_spec_memory_reservation_limit_bytes',
      'The larger of memory.min and memory.low, or on v1 the soft limit.',
    ),
    Field.MemoryReservation,
  ],
  [gauge('container_start_time_seconds', 'When the cgroup was made.'), Field.StartTime],
  [
    gauge('container_creation_time_seconds', 'When the runtime made the container, else the start time.'),
    Field.CreationTime,
  ],
  [gauge('container_last_seen', 'The time of the scrape, while the cgroup exists.'), Field.LastSeen],
];

export const OOM_EVENTS = counter('container_oom_events_total', 'Processes killed for lack of memory.');

export const DEVICE_METRICS: Definition<DeviceField>[] = [
  [counter('container_fs_reads_bytes_total', 'Bytes read from a block device.'), DeviceField.ReadBytes],
  [counter('container_fs_writes_bytes_total', 'Bytes written to a block device.'), DeviceField.WrittenBytes],
  [counter('container_fs_reads_total', 'Reads from a block device.'), DeviceField.Reads],
  [counter('container_fs_writes_total', 'Writes to a block device.'), DeviceField.Writes],
  [
    counter('container_fs_io_cost_usage_seconds_total', 'Device time used, by the io.cost model.'),
    DeviceField.CostUsage,
  ],
  [counter('container_fs_io_cost_wait_seconds_total', 'Time spent waiting for io.cost budget.'), DeviceField.CostWait],
  [counter('container_fs_io_cost_indebt_seconds_total', 'Time spent in io.cost debt.'), DeviceField.CostDebt],
  [counter('container_fs_io_cost_indelay_seconds_total', 'Time spent delayed by io.cost.'), DeviceField.CostDelay],
];

/** Its series also have the device's major and minor numbers. */
export const DEVICE_USAGE: Definition<DeviceField> = [
  counter('container_blkio_device_usage_total', 'Bytes moved, by device and operation.'),
  [DeviceField.ReadBytes, label('operation', 'Read')],
  [DeviceField.WrittenBytes, label('operation', 'Write')],
];

export const INTERFACE_METRICS: Definition<InterfaceField>[] = [
  [counter('container_network_receive_bytes_total', 'Bytes received.'), InterfaceField.ReceivedBytes],
  [counter('container_network_receive_packets_total', 'Packets received.'), InterfaceField.ReceivedPackets],
  [counter('container_network_receive_errors_total', 'Errors while receiving.'), InterfaceField.ReceiveErrors],
  [
    counter('container_network_receive_packets_dropped_total', 'Incoming packets dropped.'),
    InterfaceField.ReceiveDrops,
  ],
  [counter('container_network_transmit_bytes_total', 'Bytes sent.'), InterfaceField.SentBytes],
  [counter('container_network_transmit_packets_total', 'Packets sent.'), InterfaceField.SentPackets],
  [counter('container_network_transmit_errors_total', 'Errors while sending.'), InterfaceField.SendErrors],
  [counter('container_network_transmit_packets_dropped_total', 'Outgoing packets dropped.'), InterfaceField.SendDrops],
];
