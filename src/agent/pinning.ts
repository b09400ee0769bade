import { setTimeout } from 'node:timers/promises';
import { messageOf } from '../common/errors.js';
import type { Log } from '../common/log.js';
import type { Hold } from '../events/hold.js';
import type { EventStream, StreamOptions } from '../events/stream.js';
import { Bpffs } from '../kernel/bpffs.js';
import type { Loader } from '../kernel/loader.js';
import { Backlog } from '../pins/backlog.js';
import { Duty } from '../pins/duty.js';
import { PinFolder } from '../pins/folder.js';
import type { Generation } from '../pins/generation.js';
import { KeptCounters } from '../pins/kept-counters.js';
import { recallCgroups } from '../pins/memory.js';
import { noteAt } from '../pins/notes.js';
import { Progress } from '../pins/progress.js';
import { Recorder, type Snapshot } from '../pins/recorder.js';
import { Succession } from '../pins/succession.js';
import type { Note } from '../probing/probe.js';
import type { RecordFeed } from '../probing/probe-set.js';
import type { Program } from '../workloads/processes/table.js';
import type { RunConfig } from './config.js';
import type { Observer } from './observer.js';
import type { Pipeline } from './pipeline.js';

/** Added to the deadline while the agent runs, so that a late tick does not let the programs go quiet. */
const SLACK_MS = 2000;
const POLL_MS = 5;
/** In ticks. Figures and processes change all the time, and need no snapshot to be found again. */
const OLDEST_SNAPSHOT = 60;
const TICKS_BETWEEN_CHECKS = 10;

async function until(isDone: () => boolean): Promise<void> {
  while (!isDone()) await setTimeout(POLL_MS);
}

/** Wires --pin-dir into an observer and its pipeline, so that this agent goes on from where the last one ended. */
export class Pinning {
  /** Why the next restart would be a gap, as of the last check. */
  shortfall: string | undefined;
  private readonly folder: PinFolder;
  private readonly duty: Duty;
  private readonly progress: Progress;
  private readonly succession: Succession;
  private readonly note: Note<Snapshot>;
  private readonly hierarchy: string;
  private readonly backlogs: Backlog[] = [];
  /** Those of the last agent, until the processes have been listed. */
  private programs: Program[] = [];
  private joined: Recorder | undefined;
  private snapshotIn = 0;
  private ticks = 0;

  /** Throws UserError when the folder cannot be used. */
  constructor(
    private readonly observer: Observer,
    private readonly loader: Loader,
    private readonly config: RunConfig,
    path: string,
    private readonly log: Log,
  ) {
    this.folder = new PinFolder(new Bpffs(loader.libc, loader.libbpf, config.libbpf), path);
    this.folder.onLostNote = (error) => log.error('cannot write to --pin-dir', { reason: messageOf(error) });
    this.duty = new Duty(this.folder, observer.clock);
    this.progress = new Progress(this.folder, config.replaySize);
    this.note = noteAt(this.folder, 'memory');
    this.hierarchy = String(loader.common.constants?.tracked_controller);
    const { hierarchy, progress, folder, duty } = this;
    const options = {
      ...config,
      scope: observer.table.options.scope,
      hierarchy,
      reading: progress.found?.generation ?? 0,
    };
    this.succession = new Succession(folder, loader, duty, options, log);
    if (!progress.found && this.succession.generations.length > 0)
      log.warn('the pins do not say how far they were read, so a new run begins, and clients get a gap');
  }

  takeStream(): StreamOptions['resume'] {
    return this.progress.takeStream();
  }

  /** For another part of the agent to leave something to its successor. */
  noteAt<Content>(name: string): Note<Content> {
    return noteAt(this.folder, name);
  }

  /** Recalls what the last agent knew. Call it before the stream gains anything. */
  join(stream: EventStream, hold: Hold): void {
    const { observer, progress, note, hierarchy } = this;
    const found = note.read();
    const snapshot = found?.hierarchy === hierarchy ? found : undefined;
    if (snapshot) recallCgroups(snapshot, observer);
    this.programs = snapshot?.programs ?? [];
    observer.resolved.restore(snapshot?.resolved ?? []);
    this.joined = new Recorder({ progress, note, knowledge: observer, hierarchy, stream, hold }, snapshot);
  }

  /** Adopts the last agent's programs, or puts new ones in their place. */
  attach({ losses }: Pipeline): void {
    const { observer, loader, succession, recorder, backlogs } = this;
    observer.attach(recorder.accept, {
      loaderFor: (context) => succession.loaderFor(context),
      attached(states, context) {
        succession.takeOver(states);
        for (const replaced of succession.generations.slice(0, -1))
          backlogs.push(new Backlog(replaced, loader, context, recorder.accept));
      },
    });
    observer.processes.restore(this.programs.splice(0));
    if (observer.probes) observer.probes.isBehind = true;
    losses.isPaused = true;
  }

  /** Says that an agent without these pins has run meanwhile, and stored events up to this time. */
  passOver(untilMs: number): void {
    const agoMs = Date.now() - untilMs - 1;
    if (agoMs > 0) this.recorder.toldUntilNs = this.observer.clock.sinceBootNs() - 1e6 * agoMs;
  }

  /** Reads all that was recorded while no agent ran, the rings of replaced programs first. */
  async catchUp(pipeline: Pipeline): Promise<void> {
    const { observer, recorder, backlogs } = this;
    const { probes } = observer;
    const current = this.succession.generations.at(-1);
    if (!probes || !current) throw new Error('no programs are pinned');
    const turnTo = (generation: Generation, feed: RecordFeed | undefined): void => {
      recorder.turnTo(generation, feed);
      pipeline.announce();
    };
    for (const backlog of backlogs) {
      const { generation, feed } = backlog;
      turnTo(generation, feed);
      const pump = feed && pipeline.follow(feed);
      await until(() => !feed?.ring.backlog && pipeline.hold.size === 0);
      pump?.stop();
      for (const [reason, count] of backlog.losses())
        pipeline.stream.noteLoss(reason, (recorder.lostBefore[reason] ?? 0) + count);
      pipeline.announce();
    }
    const restoreCounters = (): void => {
      const replaced = backlogs.map(({ generation }) => generation);
      for (const [name, counters] of probes.counters)
        new KeptCounters(name, counters, observer.table, current, noteAt(this.folder, `note-${name}`)).restore(
          replaced,
        );
    };
    // This needs every row, which the first turn brings, and the replaced maps, which a kill after the last would lose.
    if (backlogs.length > 0) restoreCounters();
    turnTo(current, probes.feed);
    if (backlogs.length === 0) restoreCounters();
    for (const backlog of backlogs.splice(0)) backlog.remove();

    pipeline.losses.countFrom(recorder.lostBefore);
    if (probes.feed) {
      const { ring } = probes.feed;
      const end = ring.offset + ring.backlog;
      pipeline.follow(probes.feed);
      await until(() => ring.offset >= end);
    }
    probes.isBehind = false;
    if (recorder.passedOver > 0)
      this.log.warn('an agent has run without these pins; a gap takes the place of what they recorded meanwhile', {
        events: recorder.passedOver,
      });
    observer.tracker.doubt();
    observer.census?.fill();
    this.loader.kretprobes.removeLeftovers();
    for (const change of ['added', 'removed'] as const) observer.table.on(change, () => this.noteChange());
    this.tick(pipeline);
  }

  commit(): void {
    this.recorder.commit();
  }

  /** Says that the agent has learnt something that no record tells. */
  noteChange(): void {
    this.snapshotIn = 0;
  }

  /** Call each second. */
  tick(pipeline: Pipeline): void {
    const { duty } = this;
    const { hasLapsed } = duty;
    // What they recorded before they went quiet comes ahead of the gap.
    if (hasLapsed) pipeline.drain();
    duty.renew(this.config.pinTimeout + SLACK_MS);
    if (hasLapsed) {
      this.log.error('the agent stood still for longer than --pin-timeout, and its programs went quiet');
      pipeline.stream.noteBreak();
      pipeline.announce();
      duty.forgetLapse();
      this.observer.tracker.doubt();
      pipeline.losses.censusDue = true;
    }
    if (this.ticks++ % TICKS_BETWEEN_CHECKS === 0) this.checkPins();
    if (this.snapshotIn-- > 0) return;
    this.snapshotIn = OLDEST_SNAPSHOT;
    this.recorder.takeSnapshot();
  }

  /** Leaves the programs at work, and the events that are held to the next agent. */
  stop(): void {
    this.recorder.takeSnapshot();
    this.duty.renew(this.config.pinTimeout);
  }

  private checkPins(): void {
    const generation = this.succession.generations.at(-1);
    const [missing] = generation?.missing ?? [];
    const unpinnable = generation?.manifest.isWhole ? undefined : 'this kernel cannot pin kprobes';
    const cause = missing ? `the pin ${missing} was removed` : unpinnable;
    const shortfall = cause && `${cause}, so the next restart will be a gap`;
    if (shortfall && shortfall !== this.shortfall) this.log.warn(shortfall);
    this.shortfall = shortfall;
  }

  private get recorder(): Recorder {
    if (!this.joined) throw new Error('the pins have joined no stream');
    return this.joined;
  }
}
