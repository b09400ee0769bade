import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { sandbox } from '../support/agent.js';
import { makeCertificates } from '../support/certificates.js';
import { caughtUp, ExportingNode } from '../support/exporting.js';
import { makeProcess, occurrence, readAll, subscribe } from '../support/models.js';
import { manualBlocks, Receiver } from '../support/otlp.js';
import { assertMapped, KINDS, POD, sampleOf } from '../support/otlp-mapping.js';
import { eventually } from '../support/wait.js';
import { Collector, freePort } from './harness/collector.js';

function assertAllMapped(records, events) {
  const byCursor = new Map(
    records.filter(({ uid }) => !uid.endsWith('/restart-unknown')).map((record) => [record.uid.split('/')[0], record]),
  );
  for (const event of events)
    assertMapped(byCursor.get(event.cursor) ?? assert.fail(`no ${event.payload.case}`), event);
}

describe('what a real collector receives', () => {
  for (const protocol of ['http/protobuf', 'grpc']) {
    test(`${protocol}: every field of every kind in the schema`, async (t) => {
      const receiver = await new Receiver().start();
      const collector = await Collector.before(receiver, protocol);
      const node = new ExportingNode(
        t,
        { otlpEndpoint: collector.url, otlpProtocol: protocol, otlpDelay: '0' },
        { hasJournal: false },
      );
      t.after(() => Promise.all([collector.stop(), receiver.stop()]));
      const { stream } = await node.start({ replaySize: 2 ** 22 });
      for (const { localName, message } of KINDS)
        stream.publish(occurrence({ cgroup: { workload: POD }, process: makeProcess() }), {
          case: localName,
          value: sampleOf(message),
        });
      stream.announce();
      await eventually('the records and the gap of the start', () => receiver.records.length === KINDS.length + 1);
      const events = readAll(subscribe(stream, { from: 'oldest' }));
      assert.equal(new Set(events.map(({ payload }) => payload.case)).size, KINDS.length);
      assertAllMapped(receiver.records, events);
    });

    test(`${protocol}: a real agent's events, with gzip and mutual TLS`, async (t) => {
      const box = sandbox(t);
      const certificates = makeCertificates();
      const receiver = box.keep(await new Receiver().start());
      const collector = box.keep(await Collector.before(receiver, protocol, certificates));
      const env = {
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
        OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
        OTEL_EXPORTER_OTLP_COMPRESSION: 'gzip',
        OTEL_EXPORTER_OTLP_CERTIFICATE: certificates.ca,
        OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE: certificates.client.cert,
        OTEL_EXPORTER_OTLP_CLIENT_KEY: certificates.client.key,
      };
      const agent = await box.start([], { env });
      const log = await agent.events();
      const cgroup = box.scope.make('work');
      for (const command of [
        ['identity'],
        ['namespaces'],
        ['tcp', '::1'],
        ['bpf', 'mine'],
        ['exec', 'true', 'caf\xe9\n'],
      ])
        await log.during(cgroup, ...command);
      const resolver = box.keep(cgroup.start('troubled'));
      await log.wait('dnsQuery');
      await resolver.stop('SIGTERM');
      await cgroup.remove();
      await log.wait('cgroupRemove');
      const events = [];
      for await (const event of agent.client.events({ from: 'oldest', until: new Date() })) events.push(event);
      await caughtUp(agent);
      const kinds = new Set(events.map(({ payload }) => payload.case));
      const caused = 'exec signal ptrace namespaceChange tcpListen tcpConnect dnsQuery bpfProgramLoad cgroupRemove';
      for (const kind of caused.split(' ')) assert.ok(kinds.has(kind), kind);
      assertAllMapped(receiver.records, events);
    });
  }

  test("the manual's collector prints an exec", async (t) => {
    const box = sandbox(t);
    const address = `127.0.0.1:${await freePort()}`;
    const config = manualBlocks('yaml')[0].replace('127.0.0.1:4318', address);
    const { url, child } = box.keep(await new Collector(`http://${address}`, config).start());
    await box.start(['--probes', 'process', '--otlp-endpoint', url]);
    await box.scope.make('work').run('exec', 'true', 'hello');
    await eventually('the exec', () => /Body: Str\(exec \S+ true\[\d+\]: true hello/.test(child.stderr));
  });
});
