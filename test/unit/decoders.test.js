import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Btf } from '../../dist/kernel/btf.js';
import { Layouts } from '../../dist/kernel/layout.js';
import { loadLibbpf } from '../../dist/kernel/libbpf.js';
import { MalformedRecord, RecordView } from '../../dist/kernel/record.js';
import { PROBES } from '../../dist/probes/all.js';
import { Dispatcher } from '../../dist/probing/dispatcher.js';
import { ProcessTable } from '../../dist/workloads/processes/table.js';
import { ResolvedNames } from '../../dist/workloads/resolved-names.js';
import { UsageLedger } from '../../dist/workloads/resources/ledger.js';
import { projectFile } from '../harness/paths.js';
import { makeStream, makeTable, readAll, subscribe } from '../support/models.js';
import { fc, holds } from '../support/property.js';

const libbpf = loadLibbpf('libbpf.so.1');
const layoutsOf = (name) => new Layouts(Btf.open(libbpf, projectFile(`dist/bpf/${name}.bpf.o`)), name);

describe('record decoders', () => {
  test('a field that is missing or of another width is refused by name', () => {
    const layouts = layoutsOf('process');
    assert.throws(
      () => layouts.struct('exit_record', { wait_status: 'u64' }),
      /process has no u64 exit_record.wait_status/,
    );
    assert.throws(() => layouts.struct('exit_record', { reason: 'u32' }), /exit_record.reason/);
  });

  for (const probe of PROBES.filter(({ decoders }) => decoders)) {
    test(`any bytes give ${probe.name} a valid event or a MalformedRecord`, () => {
      const layouts = layoutsOf(probe.name);
      const table = makeTable();
      const tracked = { controllers: [] };
      const hierarchies = { tracked, twins: [], withController() {} };
      const tracker = { table, hierarchies, resolve: (id) => table.get(id), doubt() {} };
      const services = { kernel: { enumValues: () => new Map() }, clock: { wallSeconds: () => 0 }, pageSize: 4096 };
      const context = { ...services, tracker, processes: new ProcessTable(), ledger: new UsageLedger(table) };
      context.resolved = new ResolvedNames();
      const stream = makeStream();
      const subscription = subscribe(stream, {});
      const dispatcher = new Dispatcher(layouts, context, (...event) => stream.publish(...event));
      const decoders = probe.decoders(layouts, context);
      dispatcher.register(layouts, decoders);

      const kinds = fc.constantFrom(...Object.keys(decoders).map((name) => layouts.constant('record_kind', name)));
      const words = fc.array(
        fc.oneof({ weight: 6, arbitrary: fc.constant(0) }, fc.nat(40), fc.constant(-1), fc.integer()),
        { minLength: 100, maxLength: 100 },
      );
      let events = 0;
      holds(kinds, words, fc.oneof(fc.nat(400), fc.constant(400)), (kind, content, size) => {
        try {
          dispatcher.dispatch(new RecordView(Buffer.from(Int32Array.of(kind, ...content).buffer)).moveTo(0, size));
        } catch (error) {
          if (!(error instanceof MalformedRecord)) throw error;
        }
        events += readAll(subscription).length;
        assert.equal(events, stream.published);
      });
      assert.ok(events > 20);
    });
  }
});
