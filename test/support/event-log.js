import { toJson } from '@bufbuild/protobuf';
import { EventSchema } from '../../dist/client/index.js';
import { eventually } from './wait.js';

/** Collects a stream's events in their JSON form, each with its payload's name as `kind`. */
export class EventLog {
  all = [];
  #stop = new AbortController();

  static async open(client, options) {
    const log = new EventLog();
    await new Promise((connected, failed) => {
      log.#read(client, options, connected).catch(failed);
    });
    return log;
  }

  async #read(client, options, connected) {
    for await (const { events } of client.batches({ ...options, signal: this.#stop.signal })) {
      for (const event of events) this.all.push({ kind: event.payload.case, ...toJson(EventSchema, event) });
      connected();
    }
  }

  /** The events of a kind, in a cgroup or anywhere. */
  of(kind, cgroup) {
    return this.all.filter((event) => event.kind === kind && (!cgroup || event.workload?.cgroupPath === cgroup.path));
  }

  /** Waits for at least `count` of those, and returns them all. */
  async wait(kind, cgroup, count = 1) {
    await eventually(`${count} ${kind} events`, () => this.of(kind, cgroup).length >= count);
    return this.of(kind, cgroup);
  }

  /** Runs a workload command, and waits until all that it caused has arrived. Needs the process probe. */
  async during(cgroup, ...args) {
    const child = await cgroup.start(...args).succeeded();
    await eventually(`the exit of ${args[0]}`, () => this.of('exit').some(({ process }) => process.pid === child.pid));
    return child;
  }

  get lost() {
    return this.of('gap').reduce((total, { gap }) => total + Number(gap.count), 0);
  }

  close() {
    this.#stop.abort();
  }
}
