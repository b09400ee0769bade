import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import { resolveFlags } from '../../dist/common/flags.js';
import { Exports } from '../../dist/export/exports.js';
import { EXPORT_FLAGS } from '../../dist/export/flags.js';
import { ModelNode } from './journal.js';
import { makeStream } from './models.js';
import { eventually } from './wait.js';

/** Takes flags by their keys. */
export function exportConfig(flags) {
  const given = Object.entries(flags).map(([key, value]) => [key, [value].flat().map(String)]);
  return resolveFlags(EXPORT_FLAGS, Object.fromEntries(given), {});
}

/** A model node whose agents export. Give it a `note` for the one that pins would keep. */
export class ExportingNode extends ModelNode {
  constructor(t, exportFlags, { hasJournal = true, environment = {} } = {}) {
    super(t);
    Object.assign(this, { exportFlags, hasJournal, environment });
  }

  async start({ replaySize = 2 ** 16, resume, ...flags } = {}) {
    const note = (message, details) => this.log.push({ message, ...details });
    const log = { debug: note, info: note, warn: note, error: note };
    this.exports = await Exports.prepare(exportConfig(this.exportFlags), this.environment, log);
    if (this.hasJournal) await super.start({ replaySize, resume, ...flags });
    else this.stream = makeStream({ replaySize, resume });
    await this.exports.open({
      stream: this.stream,
      journal: this.journal,
      node: 'n',
      layout: 'v2',
      pinnedNote: () => this.note,
    });
    this.exports.run();
    return this;
  }

  get status() {
    return this.exports.status()[0];
  }

  /** Sent, refused and lost. */
  get counts() {
    return ['sent', 'refused', 'lost'].map((name) => Number(this.status[name]));
  }

  async stop() {
    const { exports } = this;
    this.exports = undefined;
    await exports?.close();
    return super.stop();
  }
}

/** The rotated files, oldest first, and then the live one. */
export function exportFiles(file) {
  const names = fs.readdirSync(path.dirname(file)).filter((name) => name.startsWith(`${path.basename(file)}.`));
  return [...names.sort().map((name) => path.join(path.dirname(file), name)), file];
}

/** Throws unless every file has only whole lines of JSON. */
export function exportedEvents(file) {
  return exportFiles(file).flatMap((each) => {
    const text = String(each.endsWith('.gz') ? gunzipSync(fs.readFileSync(each)) : fs.readFileSync(each));
    return (text.match(/[^\n]*\n|.+/g) ?? []).map((line) => JSON.parse(line.endsWith('\n') ? line : 'half a line'));
  });
}

/** The status of a running agent's first exporter. */
export const exporterOf = async (agent) => (await agent.client.getStatus()).exporters[0];

/** Waits until a running agent's exporters are done with all that it has. */
export const caughtUp = (agent) =>
  eventually(
    'the exporters',
    async () => {
      const { exporters } = await agent.client.getStatus();
      for (const { lagEvents, error } of exporters) assert.deepEqual([lagEvents, error], [0n, '']);
      return true;
    },
    50,
    90_000,
  );
