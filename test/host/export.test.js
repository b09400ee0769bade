import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { rsyslogRoot } from '../harness/tools.js';
import { Agent, sandbox } from '../support/agent.js';
import { caughtUp, exportedEvents, exporterOf, exportFiles } from '../support/exporting.js';
import { writeTree } from '../support/fixtures.js';
import { story } from '../support/journal.js';
import { Receiver } from '../support/otlp.js';
import { succession } from '../support/pins.js';
import { HOST_ONLY } from '../support/places.js';
import { Child, run, temporaryFolder } from '../support/processes.js';
import { eventually } from '../support/wait.js';

const PLAIN = ['--probes', 'process', '--event-rate-limit', '0'];

const tells = (events, expected) =>
  eventually(expected, () => story(events()) === expected || Promise.reject(new Error(story(events()))), 100);
const fails = (agent, pattern) => eventually(pattern, async () => pattern.test((await exporterOf(agent)).error));

/** Debian's rsyslog, following a file by name as the manual says. It listens nowhere. Returns a reader of what it has shipped. */
function ship({ keep }, file) {
  const [root, folder] = [rsyslogRoot(), temporaryFolder()];
  const libraries = `${root}/usr/lib/x86_64-linux-gnu`;
  writeTree(folder, {
    shipped: '',
    config: `global(workDirectory="${folder}" maxMessageSize="64k")
      module(load="imfile")
      template(name="line" type="string" string="%msg%\\n")
      ruleset(name="ship") { action(type="omfile" file="${folder}/shipped" template="line") }
      input(type="imfile" file="${file}" tag="cgwatch" ruleset="ship")
      action(type="omfile" file="${folder}/log")`,
  });
  const command = [`${root}/usr/sbin/rsyslogd`, '-n', '-iNONE', '-f', `${folder}/config`, '-M', `${libraries}/rsyslog`];
  keep(new Child(command, { env: { LD_LIBRARY_PATH: libraries } }));
  return () => exportedEvents(`${folder}/shipped`);
}

describe('exporters', HOST_ONLY, () => {
  test("OpenTelemetry's variables are enough; status and metrics show an outage, and never a header", async (t) => {
    const box = sandbox(t);
    const receiver = box.keep(await new Receiver().start());
    const env = {
      OTEL_EXPORTER_OTLP_ENDPOINT: `${receiver.url}/`,
      OTEL_EXPORTER_OTLP_HEADERS: 'Authorization=Bearer s3cret-token, X-Scope-OrgID=shop',
      OTEL_RESOURCE_ATTRIBUTES: 'deployment.environment.name=test',
      OTEL_BLRP_SCHEDULE_DELAY: '10',
    };
    const agent = await box.start([...PLAIN, '--log-level', 'debug', '--export-file', '-'], { env });
    const cgroup = box.scope.make('work');
    await receiver.hears('restart:?');
    receiver.answer = ({ headers }) => ({
      status: 503,
      headers: { 'content-type': 'text/plain' },
      body: `not now, ${headers.authorization}`,
    });
    await cgroup.run('renames', 9);
    await eventually('a retry', async () => (await exporterOf(agent)).retried > 0n);
    await tells(() => agent.json, 'restart:? 0-8');
    await eventually('the exit', () => agent.json.at(-1).exit);
    const figures = async (exporter, ...names) => {
      const scrape = await agent.scrape('agent');
      return names.map((name) => scrape.get(`cgwatch_export_${name}`, { exporter }));
    };
    assert.deepEqual(await figures('otlp', 'up', 'lag_events', 'sent_total'), [0, 10, 0]);
    assert.ok((await figures('otlp', 'lag_seconds', 'retried_total')).every((figure) => figure > 0));
    const [text, json] = await Promise.all(
      [[], ['--output', 'json']].map((more) => agent.command('status', ...more).succeeded()),
    );
    assert.match(
      text.stdout,
      /Export +http:\S+\/v1\/logs: 0 sent, \d+ retried, 0 refused, 0 lost, 10 waiting.*FAILING, HTTP 503.*not now, \*\*\*/,
    );
    assert.match(text.stdout, /Export +standard output: 10 sent/);

    receiver.answers();
    await caughtUp(agent);
    assert.equal(receiver.story, 'restart:? 0-8');
    for (const exporter of ['otlp', 'file'])
      assert.deepEqual(
        await figures(exporter, 'up', 'lag_events', 'lag_seconds', 'sent_total', 'refused_total', 'lost_total'),
        [1, 0, 0, 10, 0, 0],
      );
    const { url, headers, records } = receiver.requests.at(-1);
    assert.deepEqual(
      [url, headers.authorization, headers['x-scope-orgid'], records[0].resource['deployment.environment.name']],
      ['/v1/logs', 'Bearer s3cret-token', 'shop', 'test'],
    );
    const printed = agent.command('events', '--from', 'oldest', '--until', 'now', '--output', 'json');
    assert.deepEqual(agent.lines.slice(1), (await printed.succeeded()).lines);
    assert.equal((await agent.stop('SIGTERM')).status, 0);
    assert.doesNotMatch(agent.stderr + text.stdout + json.stdout, /s3cret/);
  });

  test('an agent loads only the exporters that it has', async (t) => {
    const box = sandbox(t);
    const loadedWith = async (...flags) => {
      const agent = await box.start(['--probes', 'none', ...flags], { env: { NODE_DEBUG: 'esm' } });
      await agent.scrape();
      await agent.client.getStatus();
      const urls = new Set((await agent.stop()).stderr.match(/file:\S+\/dist\/\S+\.js/g));
      // The bundler heads each module with its path.
      const chunks = [...urls].map((url) => fs.readFileSync(new URL(url), 'utf8'));
      return [...new Set(chunks.join('\n').match(/(?<=^\/\/ dist\/export\/).*/gm))];
    };
    assert.deepEqual(await loadedWith(), ['flags.js']);
    const loaded = await loadedWith('--export-file', `${temporaryFolder()}/events`);
    assert.deepEqual(
      [loaded.includes('file/file-sink.js'), loaded.filter((name) => name.startsWith('otlp/'))],
      [true, []],
    );
  });

  test('a wrong setting stops the start with its cause', async (t) => {
    const box = sandbox(t);
    for (const [cause, flags, env] of [
      [/OTEL_EXPORTER_OTLP_ENDPOINT must start with http/, [], { OTEL_EXPORTER_OTLP_ENDPOINT: '127.0.0.1:1' }],
      [/--export-file .* not a regular file/, ['--export-file', temporaryFolder()]],
    ]) {
      const { status, stderr } = await box.keep(new Agent(box.scope, ['--probes', 'none', ...flags], { env })).ended;
      assert.deepEqual([status, cause.test(stderr)], [2, true], stderr);
    }
  });

  test('rsyslog gets each line once through 20 rotations, with compression and removal behind it', async (t) => {
    const box = sandbox(t);
    const file = `${temporaryFolder()}/events.json`;
    const rotation = ['--export-file-size', '16KiB', '--export-file-keep', '3', '--export-file-compression', 'gzip'];
    const agent = await box.start([...PLAIN, '--export-file', file, ...rotation]);
    const [shipped, events, cgroup] = [ship(box, file), await agent.events(), box.scope.make('work')];
    const rotated = new Set();
    // A round is less than a file, so a shipper that gets no CPU for a while cannot miss a whole one.
    while (rotated.size < 20) {
      await events.during(cgroup, 'renames', 25);
      await eventually('the lines', () => shipped().length > events.all.length);
      for (const name of exportFiles(file).slice(0, -1)) rotated.add(name.replace(/\.gz$/, ''));
    }
    assert.equal(story(shipped().slice(0, 1)), 'restart:?');
    assert.deepEqual(
      shipped().slice(1),
      events.all.map(({ kind: _, ...event }) => event),
    );
  });

  test('a full disk and a limit on file size leave no half line, and writing resumes', async (t) => {
    const box = sandbox(t);
    const folder = temporaryFolder();
    const script = `mount -t tmpfs -o size=1m none ${folder} && echo {} && exec cat`;
    const holder = box.keep(new Child(['unshare', '--mount', 'sh', '-c', script]));
    await holder.line();
    const disk = `/proc/${holder.pid}/root${folder}`;
    const [file, cgroup] = [`${disk}/events.json`, box.scope.make('work')];
    const agent = await box.start([...PLAIN, '--export-file', file]);
    fs.writeFileSync(`${disk}/filler`, Buffer.alloc(2 ** 20 - 50_000));
    await cgroup.run('renames', 500, 2000);
    // These words are those of the reservation, so no part of a line was ever there.
    await fails(agent, /^ENOSPC: no space left on device$/);
    assert.match(story(exportedEvents(file)), /^(restart:\?( 0-\d{1,3})?)?$/);
    fs.rmSync(`${disk}/filler`);
    await tells(() => exportedEvents(file), 'restart:? 0-499');

    const limit = (bytes) => run(['prlimit', '--pid', agent.pid, `--fsize=${bytes}:`]);
    await limit(fs.statSync(file).size + 10_000);
    await cgroup.run('renames', 500);
    await fails(agent, /no room for a whole line|EFBIG/);
    // Between attempts.
    await eventually('whole lines', () => /^restart:\? 0-499 0-\d\d?$/.test(story(exportedEvents(file))));
    await limit('unlimited');
    await tells(() => exportedEvents(file), 'restart:? 0-499 0-499');
  });

  test('kills in a flood leave each line once, and whole', async (t) => {
    const box = sandbox(t);
    const file = `${temporaryFolder()}/events.json`;
    const flags = ['--export-file', file, '--export-file-size', '2MiB', '--export-file-keep', '100'];
    const agents = await succession(box, ...PLAIN, ...flags, '--journal-dir', temporaryFolder());
    const cgroup = box.scope.make('work');
    let agent = await agents.start();
    for (let kill = 0; kill < 3; kill++) {
      const watcher = fs.watch(file, () => void agent.stop());
      await cgroup.run('renames', 10_000, 100_000);
      await agent.ended;
      watcher.close();
      // A kill leaves this only if it comes between two pages of a write, which is rare.
      const text = fs.readFileSync(file, { encoding: 'utf8', flag: 'a+' });
      if (text.endsWith('\n')) fs.appendFileSync(file, text.slice(0, 100));
      agent = await agents.start();
      await caughtUp(agent);
    }
    await tells(() => exportedEvents(file), '0-9999 0-9999 0-9999');
  });
});
