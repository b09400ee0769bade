import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { GUEST } from './places.js';
import { eventually } from './wait.js';

const running = new Set();
const folders = [];
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  // A guest's files end with it, and may have a runtime's mounts in them.
  for (const folder of GUEST ? [] : folders) fs.rmSync(folder, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/** A folder that is removed when the tests end. */
export function temporaryFolder() {
  folders.push(fs.mkdtempSync(path.join(os.tmpdir(), 'cgw-')));
  return folders.at(-1);
}

/** A started program and all that it has printed. */
export class Child {
  stdout = '';
  stderr = '';

  constructor([program, ...args], { env, ...options } = {}) {
    this.description = [program, ...args].join(' ').slice(0, 200);
    this.process = spawn(program, args.map(String), { env: { ...process.env, ...env }, ...options });
    this.pid = this.process.pid;
    running.add(this.process);
    for (const name of ['stdout', 'stderr'])
      this.process[name]?.setEncoding('utf8').on('data', (text) => (this[name] += text));
    this.process.stdin?.on('error', () => {});
    this.ended = once(this.process, 'close').then(([status, signal]) => {
      running.delete(this.process);
      return Object.assign(this, { status, signal, hasEnded: true });
    });
  }

  /** The complete lines of standard output. */
  get lines() {
    return this.stdout.split('\n').slice(0, -1);
  }

  get json() {
    return this.lines.map((line) => JSON.parse(line));
  }

  /** Waits for the line with this index and parses it. */
  async line(index = 0) {
    await eventually(`output of ${this.description}`, () => this.lines.length > index || this.hasEnded);
    assert.ok(this.lines.length > index, `${this.description} ended early: ${this.stderr}`);
    return this.json[index];
  }

  go() {
    this.process.stdin.write('\n');
  }

  stop(signal = 'SIGKILL') {
    this.process.kill(signal);
    return this.ended;
  }

  async succeeded() {
    await this.ended;
    assert.equal(this.status, 0, `${this.description}: ${this.signal ?? ''} ${this.stderr}${this.stdout.slice(-1000)}`);
    return this;
  }
}

/** Runs a program that must succeed. */
export const run = (command, options) => new Child(command, options).succeeded();

export const isAsleep = (pid) => /\) S /.test(fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
