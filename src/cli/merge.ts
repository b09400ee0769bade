import type { AgentClient, EventOptions } from '../client/client.js';
import { messageOf } from '../common/errors.js';
import { parseCursor } from '../events/cursor.js';
import { type ClientValues, findAgents, isHostName, warn } from './servers.js';

const RESOLVE_MS = 10_000;

interface Follower {
  stop: AbortController;
  connected: boolean;
  /** The agent run that it is reading, which tells when two addresses are one agent. */
  run: string | undefined;
}

/** Follows every agent that --server stands for, as they come and go. Each agent's events keep their order. */
export class Merge {
  private readonly followers = new Map<string, Follower>();
  private fail: (error: unknown) => void = () => {};

  constructor(
    private readonly values: ClientValues,
    private readonly options: EventOptions,
    private readonly deliver: (response: Buffer) => Promise<void>,
  ) {}

  /** Never resolves. Rejects when no agent answers at first, or when one refuses the request. */
  run(agents: AgentClient[]): Promise<never> {
    return new Promise((_, reject) => {
      this.fail = reject;
      let untried = agents.length;
      const onFirstFailure = (error: unknown): void =>
        --untried === 0 ? reject(error) : warn(`${messageOf(error)}; retrying`);
      for (const agent of agents) void this.follow(agent, this.options.from, onFirstFailure);
      if (this.values.server.some(isHostName)) setInterval(() => void this.resolveAgain(), RESOLVE_MS);
    });
  }

  private async resolveAgain(): Promise<void> {
    const agents = await findAgents(this.values).catch(() => undefined);
    if (!agents) return;
    for (const [server, { stop, connected }] of this.followers) {
      if (connected || agents.some((agent) => agent.server === server)) continue;
      warn(`${server} is gone`);
      stop.abort();
      this.followers.delete(server);
    }
    // An agent that appears has just started, so all that it has is new.
    for (const agent of agents)
      if (!this.followers.has(agent.server)) void this.follow(agent, 'oldest', (error) => warn(messageOf(error)));
  }

  private async follow(
    agent: AgentClient,
    from: string | undefined,
    onFirstFailure: (error: unknown) => void,
  ): Promise<void> {
    const self: Follower = { stop: new AbortController(), connected: false, run: undefined };
    this.followers.set(agent.server, self);
    const onDisconnect = (error: Error): void => {
      self.connected = false;
      if (self.run === undefined) onFirstFailure(error);
      else warn(`${error.message}; reconnecting`);
    };
    try {
      for await (const batch of agent.encodedBatches({
        ...this.options,
        from,
        onDisconnect,
        waitForAgent: true,
        signal: self.stop.signal,
      })) {
        const run = parseCursor(batch.cursor)?.run;
        if (run !== self.run && [...this.followers.values()].some((other) => other.run === run)) return;
        self.run = run;
        self.connected = true;
        await this.deliver(batch.bytes);
      }
    } catch (error) {
      this.fail(error);
    }
  }
}
