import type { Cgroup, Row } from '../cgroups/cgroup.js';
import { type CounterSets, DeviceField } from '../resources/fields.js';
import type { DeviceStacks } from './stacks.js';

/** Bytes that have not shown up below after once or twice this long never will. Write-back waits up to 35 s. */
const PATIENCE_MS = 40_000;
/** A lower disk with this share of a device's writes is a leg. A stripe gives it half at most, and a leg may lag. */
const LEG_SHARE = 0.75;

type Stacks = Pick<DeviceStacks, 'identityOf' | 'layerOf' | 'beneath'>;
type Direction = DeviceField.ReadBytes | DeviceField.WrittenBytes;

/** Bytes that were counted on their way into a stack, and that its lower disks have yet to show. */
interface Expected {
  disks: Set<string>;
  older: number;
  newer: number;
  /** When the newer last became the older. */
  since: number;
}

/** A disk at the last reading. */
interface Seen {
  bytes: number;
  identity: number | undefined;
  /** The disks below it when its count last grew. */
  beneath?: Set<string> | undefined;
}

interface Accounting {
  /** Whether the cgroup is the root, whose figures include what is charged to no other. */
  hasAll: boolean;
  /** Whether a count falls when a child is removed, as on v1. Otherwise a fall is a fresh start. */
  losesChildren: boolean;
}

/** One cgroup's bytes in one direction. */
class Flow {
  private last = new Map<string, Seen>();
  private expected: Expected[] = [];

  constructor(
    private readonly stacks: Stacks,
    private readonly direction: Direction,
    private readonly accounting: Accounting,
  ) {}

  /** Takes a reading, and returns the bytes that have entered any stack since the one before. */
  advance(devices: CounterSets, now: number): number {
    const fresh = this.increases(devices);
    const withoutPast: string[] = [];
    for (const [disk, bytes] of fresh) {
      const { lowers, isInternal, canMove } = this.stacks.layerOf(disk);
      const seen = this.last.get(disk);
      if (isInternal) fresh.delete(disk);
      if (!seen || lowers.length === 0) continue;
      // If its table was reloaded since, some of the bytes went to the former disks.
      const former = seen.beneath;
      if (!former && canMove && lowers.length === 1) withoutPast.push(...lowers);
      seen.beneath = this.stacks.beneath(disk);
      this.expect(new Set([...seen.beneath, ...(former ?? [])]), bytes * this.copies(disk), now);
    }
    for (const [disk, bytes] of fresh) {
      const stack = this.expected.find(({ disks }) => disks.has(disk));
      if (stack) fresh.set(disk, bytes - settle(stack, bytes));
    }
    for (const stack of this.expected) {
      if (withoutPast.some((disk) => stack.disks.has(disk))) this.findFormerDisk(stack, fresh);
    }
    for (const stack of this.expected) {
      if (now - stack.since >= PATIENCE_MS) Object.assign(stack, { older: stack.newer, newer: 0, since: now });
    }
    this.expected = this.expected.filter(({ older, newer }) => older + newer > 0);
    return [...fresh.values()].reduce((total, bytes) => total + bytes, 0);
  }

  /** Nothing records a table from before the first reading. Its disk has exactly the bytes that today's disks lack. */
  private findFormerDisk(stack: Expected, unexplained: Map<string, number>): void {
    for (const [disk, bytes] of unexplained) {
      if (bytes === stack.older + stack.newer && this.stacks.layerOf(disk).lowers.length === 0)
        unexplained.set(disk, bytes - settle(stack, bytes));
    }
  }

  /** A count starts again when its device is replaced, or the cgroup's controller is. */
  private increases(devices: CounterSets): Map<string, number> {
    const [before, fresh] = [this.last, new Map<string, number>()];
    this.last = new Map();
    for (const [disk, counters] of devices) {
      const bytes = counters[this.direction];
      if (!bytes) continue;
      const earlier = before.get(disk);
      const identity = this.stacks.identityOf(disk) ?? earlier?.identity;
      const same = earlier?.identity === identity ? earlier : undefined;
      const base = same && (same.bytes <= bytes || this.accounting.losesChildren) ? same.bytes : 0;
      if (bytes > base) fresh.set(disk, bytes - base);
      this.last.set(disk, { bytes, identity, beneath: same?.beneath });
    }
    return fresh;
  }

  /** How many times the cgroup is charged, one layer down, for each byte on this disk. */
  private copies(disk: string): number {
    const { lowers, copies, possibleLegs, disowns } = this.stacks.layerOf(disk);
    const isWrite = this.direction === DeviceField.WrittenBytes;
    const bytesOn = (other: string): number => this.last.get(other)?.bytes ?? 0;
    if (!this.accounting.hasAll && (disowns === 'all' || (disowns === 'writes' && isWrite))) return 0;
    // Internal devices show by their own counts what goes further down.
    if (lowers.some(bytesOn) && lowers.every((lower) => this.stacks.layerOf(lower).isInternal)) return 0;
    if (!isWrite) return 1;
    const isLeg = (leg: string): boolean =>
      bytesOn(leg) >= LEG_SHARE * bytesOn(disk) * possibleLegs.filter((other) => other === leg).length;
    return Math.max(copies, possibleLegs.filter(isLeg).length);
  }

  /** Stacks that share a disk share one account, because the disk's count does not say which one a byte came from. */
  private expect(disks: Set<string>, bytes: number, now: number): void {
    if (bytes === 0) return;
    const joined = { disks, older: 0, newer: bytes, since: now };
    const apart = [];
    for (const stack of this.expected) {
      if ([...stack.disks].some((disk) => disks.has(disk))) {
        for (const disk of stack.disks) disks.add(disk);
        joined.older += stack.older;
        joined.newer += stack.newer;
        joined.since = Math.min(joined.since, stack.since);
      } else apart.push(stack);
    }
    this.expected = [...apart, joined];
  }
}

/** Sets bytes seen on a lower disk against those expected there, and returns how many of them were. */
function settle(stack: Expected, bytes: number): number {
  const older = Math.min(bytes, stack.older);
  const newer = Math.min(bytes - older, stack.newer);
  stack.older -= older;
  stack.newer -= newer;
  return older + newer;
}

/**
 * The bytes that each row has read and written. The kernel charges a cgroup on every layer of a stack of devices; here a
 * byte counts on the layer where it came in. The totals only grow, whatever becomes of the devices.
 */
export class IoTotals {
  private readonly flows = new WeakMap<Cgroup, { reads: Flow; writes: Flow }>();
  private readonly totals = new WeakMap<Row, { readBytes: number; writtenBytes: number }>();

  constructor(
    private readonly stacks: Stacks,
    private readonly isV1: boolean,
  ) {}

  /** Takes a cgroup's counters as the kernel has them now. */
  add(cgroup: Cgroup, devices: CounterSets | undefined, now = performance.now()): void {
    if (!devices || !cgroup.ownsRow) return;
    const flow = (direction: Direction): Flow =>
      new Flow(this.stacks, direction, { hasAll: cgroup.path === '/', losesChildren: this.isV1 });
    const flows = this.flows.get(cgroup) ?? {
      reads: flow(DeviceField.ReadBytes),
      writes: flow(DeviceField.WrittenBytes),
    };
    this.flows.set(cgroup, flows);
    const { readBytes = 0, writtenBytes = 0 } = this.of(cgroup.row) ?? {};
    this.totals.set(cgroup.row, {
      readBytes: readBytes + flows.reads.advance(devices, now),
      writtenBytes: writtenBytes + flows.writes.advance(devices, now),
    });
  }

  /** Undefined until the kernel has counted for one of the row's cgroups. */
  of(row: Row): { readBytes: number; writtenBytes: number } | undefined {
    return this.totals.get(row);
  }
}
