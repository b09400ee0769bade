import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { after, before } from 'node:test';
import { gunzipSync } from 'node:zlib';
import { AgentClient } from '../../dist/client/index.js';
import { projectFile } from '../harness/paths.js';
import { makeScope } from './cgroups.js';
import { EventLog } from './event-log.js';
import { Scrape } from './metrics.js';
import { Child, temporaryFolder } from './processes.js';
import { eventually } from './wait.js';

export const CGWATCH = [process.execPath, projectFile('dist/bin/cgwatch.js')];

/** For tests of the names in events, which must not depend on how fast a runtime answers. */
export const PATIENT = ['--name-wait', '10s'];

export async function httpGet(url, options = {}) {
  const [response] = await once(http.get(url, { agent: false, ...options }), 'response');
  const bytes = Buffer.concat(await response.toArray());
  const plain = response.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes;
  return {
    status: response.statusCode,
    headers: response.headers,
    body: new TextDecoder('utf-8', { fatal: true }).decode(plain),
  };
}

/** A running agent. It observes only `scope`, listens only on what is made for it, and asks no runtime unless told. */
export class Agent extends Child {
  #logs = [];

  constructor(
    scope,
    args = [],
    { socket = `${temporaryFolder()}/agent.sock`, wrapper = [], program = CGWATCH, ...options } = {},
  ) {
    const runtime = args.some((arg) => String(arg).startsWith('--runtime-')) ? [] : ['--runtime-socket', 'none'];
    const own = [
      '--scope',
      scope.path,
      '--metrics-listen',
      '127.0.0.1:0',
      '--grpc-listen',
      `unix:${socket}`,
      ...runtime,
    ];
    super([...wrapper, ...program, 'run', ...own, ...args], options);
    this.socket = socket;
    this.server = `unix:${socket}`;
    this.client = new AgentClient({ server: this.server });
  }

  static async start(...parameters) {
    const agent = new Agent(...parameters);
    await eventually('the agent', () => agent.stderr.includes('"msg":"ready"') || agent.hasEnded).catch(
      async (error) => {
        // Left running, it would keep the whole run from ending.
        await agent.stop();
        throw error;
      },
    );
    agent.ready =
      agent.log.find(({ msg }) => msg === 'ready') ?? assert.fail(`the agent did not start: ${agent.stderr}`);
    // A fallback would hide that the preferred program has never run.
    if (!parameters[1]?.includes('--bpf-objects') && agent.rejectedObjects.length > 0) {
      await agent.stop();
      assert.fail(`the kernel rejected ${agent.rejectedObjects}: ${agent.stderr}`);
    }
    agent.url = `http://${agent.ready.metrics}`;
    return agent;
  }

  get log() {
    return (this.stderr.match(/^\{.*\}$/gm) ?? []).map((line) => JSON.parse(line));
  }

  get rejectedObjects() {
    return this.log.filter(({ msg }) => msg.includes('rejected a BPF object')).map(({ object }) => object);
  }

  get descriptors() {
    return fs.readdirSync(`/proc/${this.pid}/fd`).length;
  }

  get openFiles() {
    return fs.readdirSync(`/proc/${this.pid}/fd`).flatMap((fd) => {
      try {
        return fs.readlinkSync(`/proc/${this.pid}/fd/${fd}`);
      } catch {
        // It was closed meanwhile.
        return [];
      }
    });
  }

  async scrape(...groups) {
    const query = groups.map((group) => `collect[]=${group}`).join('&');
    const { status, body } = await httpGet(`${this.url}/metrics?${query}`, { headers: { 'accept-encoding': 'gzip' } });
    assert.equal(status, 200, body);
    return new Scrape(body);
  }

  /** One of the agent's own figures. */
  async metric(name, labels) {
    return (await this.scrape('agent')).get(name, labels);
  }

  async events(options) {
    this.#logs.push(await EventLog.open(this.client, options));
    return this.#logs.at(-1);
  }

  /** Starts a client command against this agent. */
  command(name, ...args) {
    return new Child([...CGWATCH, name, '--server', this.server, ...args]);
  }

  /** Stops the agent for as long as `action` takes. */
  async whileFrozen(action) {
    this.process.kill('SIGSTOP');
    try {
      await eventually('the agent to stop', () =>
        /^State:\s+T/m.test(fs.readFileSync(`/proc/${this.pid}/status`, 'latin1')),
      );
      return await action();
    } finally {
      this.process.kill('SIGCONT');
    }
  }

  stop(signal) {
    for (const log of this.#logs) log.close();
    return super.stop(signal);
  }
}

/** Ways to start things in a scope, and `close`, which ends them and removes it. */
export function boxOf(scope) {
  const started = [];
  const keep = (thing) => started[started.push(thing) - 1];
  const start = async (args, options) => keep(await Agent.start(scope, args, options));
  const close = async () => {
    for (const thing of started.reverse()) await thing.stop();
    await scope.remove();
  };
  return { scope, keep, start, close };
}

/** A box for one test. */
export function sandbox(t) {
  const box = boxOf(makeScope());
  t.after(box.close);
  return box;
}

/** One scope, agent and event log for all the tests of a suite. `prepare` runs before the agent and returns its flags. */
export function sharedAgent(prepare = () => []) {
  const shared = {};
  before(async () => {
    shared.scope = makeScope();
    shared.agent = await Agent.start(shared.scope, await prepare(shared));
    shared.events = await shared.agent.events();
  });
  after(async () => {
    await shared.agent?.stop();
    await shared.scope.remove();
  });
  return shared;
}
