import type { Row } from '../cgroups/cgroup.js';
import type { CgroupTable } from '../cgroups/table.js';
import type { Container } from './container.js';
import type { Namer } from './namer.js';
import { Turns } from './turns.js';

/** A runtime notes the code a moment after it has removed the cgroup. These are the waits before each attempt. */
const WAITS_MS = [50, 400, 2000, 6000];
const MOST_OPEN = 256;

/** Asks how each container's last run ended. */
export class ExitCodes {
  private readonly codes = new WeakMap<Row, number>();
  private readonly turns = new Turns();
  private open = 0;

  constructor(
    private readonly namer: Namer,
    table: CgroupTable,
  ) {
    table.on('removed', (cgroup) => {
      const container = namer.containerAt(cgroup.row);
      if (container?.cgroup !== cgroup || container.isPod) return;
      this.codes.delete(cgroup.row);
      if (this.open < MOST_OPEN) void this.follow(container);
    });
  }

  of(row: Row): number | undefined {
    return this.codes.get(row);
  }

  private async follow(container: Container): Promise<void> {
    const { row } = container.cgroup;
    this.open++;
    for (const wait of WAITS_MS) {
      await new Promise((resolve) => setTimeout(resolve, wait).unref());
      if (row.names.sandbox || this.namer.containerAt(row) !== container) break;
      const code = await this.turns.run(() => this.ask(container), false);
      if (typeof code === 'number') this.codes.set(row, code);
      if (code !== 'later') break;
    }
    this.open--;
  }

  private async ask({ owner, id, isAwaited }: Container): Promise<number | 'later' | undefined> {
    if (!owner) return isAwaited ? 'later' : undefined;
    const client = owner.openClient;
    // Containers end when their daemon is stopped, and a new connection would start it again. Podman has no daemon.
    const isHarmless = owner.family === 'podman' ? this.namer.runningUnder(owner).length > 0 : client?.isAttached;
    return isHarmless ? client?.exitCode(id).catch(() => undefined) : undefined;
  }
}
