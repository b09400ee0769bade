import assert from 'node:assert/strict';
import fs from 'node:fs';
import { describe, test } from 'node:test';
import { WORKLOAD } from '../harness/paths.js';
import { sharedAgent } from '../support/agent.js';
import { GUEST, ONCE_PER_KERNEL, sizeFor, usuallyOn } from '../support/places.js';
import { temporaryFolder } from '../support/processes.js';
import { needing, VARIANT_SETS } from '../support/variants.js';
import { eventually } from '../support/wait.js';

function differences(before, after) {
  return Object.keys(before.inodes)
    .filter((type) => before.inodes[type] !== after.inodes[type])
    .map((type) => ({ type, oldInode: before.inodes[type], newInode: after.inodes[type] }));
}

const SINGLE = "single syscalls' tracepoints";
const SETS = {
  ...VARIANT_SETS,
  [SINGLE]: ['process', 'namespace', 'unix', 'bpf'].map((probe) => `${probe}=per_syscall`),
};
const PLACES = {
  'fentry and fexit': ONCE_PER_KERNEL,
  kprobes: usuallyOn('6.1-v1'),
  tracepoints: usuallyOn('6.1'),
  // Of the others, one is too old for them and two preempt programs.
  [SINGLE]: ['5.10', 'newest', 'rt'].includes(GUEST) ? { skip: 'this kernel passes them over' } : usuallyOn('6.1'),
};

for (const [name, variants] of Object.entries(SETS)) {
  describe(`events through ${name}`, PLACES[name], () => {
    const probes = `-sched,-block,-dns,-drops${name === SINGLE ? ',-tcp,-oom' : ''}`;
    const shared = sharedAgent(() => ['--probes', probes, '--probe-variant', variants.join(',')]);
    const attached = (title, probe, body) =>
      probes.includes(`-${probe}`) ||
      test(
        title,
        async (t) =>
          (await needing(t, shared.agent, probe)) && body(shared.scope.make(title.replace(/\W+/g, '-')), shared),
      );

    attached('name, ids, session, ptrace and core dump', 'process', async (cgroup, { events, agent }) => {
      const [{ pid, child }] = (await events.during(cgroup, 'identity')).json;
      const only = (kind) => events.of(kind, cgroup).map((event) => [event.process.pid, event[kind]]);
      assert.deepEqual(only('sessionChange'), [[child, { sessionId: child }]]);
      assert.deepEqual(only('commChange'), [[child, { oldComm: 'workload', newComm: 'renamed' }]]);
      assert.deepEqual(only('gidChange'), [
        [child, { oldReal: 0, newReal: 2001, oldEffective: 0, newEffective: 2002 }],
      ]);
      assert.deepEqual(only('uidChange'), [
        [child, { oldReal: 0, newReal: 1001, oldEffective: 0, newEffective: 1002 }],
      ]);
      assert.deepEqual(only('ptrace'), [
        [pid, { targetPid: child, targetTid: child, targetComm: 'renamed', targetCgroupId: cgroup.id }],
      ]);
      assert.deepEqual(only('coredump'), [[child, { signal: 6 }]]);
      const [{ process, exit }] = events.of('exit', cgroup);
      assert.deepEqual([process.uid, process.gid, exit.signal], [1001, 2001, 6]);
      const scrape = await agent.scrape('process');
      for (const what of [
        'uid_changes',
        'gid_changes',
        'session_changes',
        'comm_changes',
        'ptrace_attaches',
        'coredumps',
      ]) {
        assert.equal(scrape.get(`cgwatch_process_${what}_total`, { id: cgroup.path }), 1, what);
      }
    });

    attached('unshare -n -i', 'namespace', async (cgroup, { events }) => {
      const [before] = (await cgroup.run('shownamespaces', 'before')).json;
      const [after] = (await events.during(cgroup, 'exec', 'unshare', '-n', '-i', WORKLOAD, 'shownamespaces', 'after'))
        .json;
      const changes = differences(before, after);
      assert.deepEqual(
        changes.map(({ type }) => type),
        ['ipc', 'net'],
      );
      assert.deepEqual(
        events.of('namespaceChange', cgroup).map((event) => event.namespaceChange),
        [{ reason: 'NAMESPACE_CHANGE_REASON_UNSHARE', changes }],
      );
      const { pid_for_children: pidForChildren, time_for_children: timeForChildren, ...rest } = after.inodes;
      assert.deepEqual(events.of('exec', cgroup).at(-1).exec.namespaces, { ...rest, pidForChildren, timeForChildren });
    });

    attached('clone, unshare, setns and exec, but no failed or idle call', 'namespace', async (cgroup, { events }) => {
      const [start, clone, ...steps] = (await events.during(cgroup, 'namespaces')).json;
      const expected = [[start, clone], ...steps.map((step, index) => [steps[index - 1] ?? start, step])]
        .map(([before, after]) => ({
          reason: `NAMESPACE_CHANGE_REASON_${after.step.toUpperCase()}`,
          changes: differences(before, after),
        }))
        .filter(({ changes }) => changes.length > 0);
      const seen = events.of('namespaceChange', cgroup);
      assert.ok(expected.length >= 5);
      assert.deepEqual(
        seen.map((event) => event.namespaceChange),
        expected,
      );
      assert.equal(seen[0].process.namespacePid, 1);
    });

    for (const address of ['127.0.0.1', '::1']) {
      attached(`TCP on ${address}`, 'tcp', async (cgroup, { events, agent }) => {
        const [{ pid, netns, port }, { clientPort }] = (await events.during(cgroup, 'tcp', address)).json;
        const ends = (localPort, remotePort) => ({
          localAddress: address,
          localPort,
          remoteAddress: address,
          remotePort,
          netnsInode: netns,
        });
        const closes = await events.wait('tcpClose', cgroup, 2);
        const [refused, connected, ...more] = events.of('tcpConnect', cgroup).map((event) => event.tcpConnect);
        assert.deepEqual([refused.error, refused.remotePort, more], ['ECONNREFUSED', port, []]);
        assert.deepEqual(connected, { ...ends(clientPort, port), latencySeconds: connected.latencySeconds });
        assert.ok(connected.latencySeconds > 0 && refused.latencySeconds > 0);
        assert.deepEqual(
          events.of('tcpAccept', cgroup).map((event) => event.tcpAccept),
          [ends(port, clientPort)],
        );
        const [server, client] = closes.map((event) => event.tcpClose).sort((a, b) => a.localPort - b.localPort);
        const lifetime = events.of('exit', cgroup)[0].exit.durationSeconds;
        assert.deepEqual(client, {
          ...ends(clientPort, port),
          bytesSent: '1000',
          bytesReceived: '5000',
          durationSeconds: client.durationSeconds,
          rttSeconds: client.rttSeconds,
          retransmits: client.retransmits,
          reset: false,
        });
        assert.deepEqual([server.bytesSent, server.bytesReceived], ['5000', '1000']);
        for (const { durationSeconds } of [server, client])
          assert.ok(durationSeconds >= 0.2 && durationSeconds < lifetime + 1);
        for (const kind of ['tcpConnect', 'tcpAccept', 'tcpClose']) {
          for (const { process } of events.of(kind, cgroup))
            assert.deepEqual([kind, process.pid, process.executable], [kind, pid, WORKLOAD]);
        }
        const scrape = await agent.scrape('tcp');
        const counts = ['connects', 'connect_failures', 'accepts', 'closes'].map((what) =>
          scrape.get(`cgwatch_tcp_${what}_total`, { id: cgroup.path }),
        );
        assert.deepEqual(counts, [1, 1, 1, 2]);
      });
    }

    if (name !== 'tracepoints') {
      attached('connects that find no route', 'tcp', async (cgroup, { events, agent }) => {
        const expected = [];
        for (const address of ['192.0.2.1', '2001:db8::1', '::ffff:192.0.2.2']) {
          const [{ pid, netns, port }] = (await events.during(cgroup, 'unroutable', address)).json;
          expected.push([pid, address.replace('::ffff:', ''), port, netns, 'ENETUNREACH']);
        }
        const seen = events
          .of('tcpConnect', cgroup)
          .map(({ process, tcpConnect: { remoteAddress, remotePort, netnsInode, error } }) => [
            process.pid,
            remoteAddress,
            remotePort,
            netnsInode,
            error,
          ]);
        assert.deepEqual(seen, expected);
        assert.equal((await agent.scrape('tcp')).get('cgwatch_tcp_connect_failures_total', { id: cgroup.path }), 3);
      });
    }

    attached('a crowd of threads asleep in accept', 'tcp', async (cgroup, { events, agent }) => {
      // Only a kretprobe needs a slot for each.
      const count = name === 'kprobes' ? 500 : sizeFor(500, 50);
      await events.during(cgroup, 'accepts', count);
      const ports = events.of('tcpAccept', cgroup).map(({ tcpAccept }) => tcpAccept.remotePort);
      assert.deepEqual([ports.length, new Set(ports).size], [count, count]);
      assert.equal((await agent.scrape('tcp')).get('cgwatch_tcp_accepts_total', { id: cgroup.path }), count);
    });

    attached("retransmits from timers belong to the socket's cgroup", 'tcp', async (parent, { events }) => {
      // Some sandboxed hosts miss one now and then; see docs/kernels.md. Guests get one try.
      let cgroup;
      let told;
      for (let tries = GUEST ? 1 : 3; tries > 0; tries--) {
        cgroup = parent.make(`try${tries}`);
        told = (await events.during(cgroup, 'retransmits')).json;
        if (events.of('tcpRetransmit', cgroup).length > told[1].retransmits) break;
      }
      const [{ pid, netns, port }, { retransmits, rttMicroseconds }] = told;
      const seen = events.of('tcpRetransmit', cgroup);
      const states = seen.map(({ tcpRetransmit: { state, localPort, remotePort } }) => [
        state,
        state === 'SYN_RECV' ? localPort : remotePort,
      ]);
      assert.deepEqual(states, [['SYN_RECV', port], ...Array(retransmits).fill(['ESTABLISHED', port])]);
      assert.equal(seen[0].tcpRetransmit.remotePort, seen[1].tcpRetransmit.localPort);
      for (const { process, tcpRetransmit } of seen)
        assert.deepEqual([process.pid, tcpRetransmit.netnsInode], [pid, netns]);
      const { tcpClose } = events.of('tcpClose', cgroup).find(({ tcpClose }) => tcpClose.remotePort === port);
      assert.deepEqual(
        [tcpClose.retransmits, Math.floor(tcpClose.rttSeconds * 1e6 + 0.01)],
        [retransmits, rttMicroseconds],
      );
    });

    attached('both ends say whether a reset ended a connection', 'tcp', async (cgroup, { events }) => {
      const [{ port }] = (await events.during(cgroup, 'endings')).json;
      const closes = (await events.wait('tcpClose', cgroup, 8)).map(({ tcpClose }) => tcpClose);
      const resets = (end, bytes) =>
        closes
          .filter((close) => close[end] === port)
          .sort((a, b) => a[bytes] - b[bytes])
          .map(({ reset }) => reset);
      assert.deepEqual(resets('remotePort', 'bytesSent'), [true, true, true, false]);
      assert.deepEqual(resets('localPort', 'bytesReceived'), [true, true, true, false]);
    });

    attached('listening sockets', 'tcp', async (cgroup, { events, agent }) => {
      const [{ pid, netns, port }, { chosenPort }] = (await events.during(cgroup, 'listens')).json;
      const first = { localAddress: '127.0.0.1', localPort: port, netnsInode: netns, backlog: 5 };
      const unbound = { localAddress: '::', netnsInode: netns, backlog: 7 };
      const expected =
        name === 'tracepoints'
          ? [first, { ...first, backlog: 6 }, unbound]
          : [first, { ...unbound, localPort: chosenPort }];
      assert.deepEqual(
        events.of('tcpListen', cgroup).map(({ process, tcpListen }) => [process.pid, tcpListen]),
        expected.map((listen) => [pid, listen]),
      );
      assert.equal((await agent.scrape('tcp')).get('cgwatch_tcp_listens_total', { id: cgroup.path }), expected.length);
    });

    attached('Unix sockets by path, link and abstract name', 'unix', async (cgroup, { events }) => {
      const folder = temporaryFolder();
      const abstract = `@${folder}`;
      fs.symlinkSync('real.sock', `${folder}/link.sock`);
      const linked = await events.during(
        cgroup,
        'unix_connect',
        'stream',
        `${folder}/real.sock`,
        `${folder}/link.sock`,
      );
      await events.during(cgroup, 'unix_connect', 'dgram', abstract, abstract);
      assert.deepEqual(
        events.of('unixConnect', cgroup).map((event) => event.unixConnect),
        [
          { path: `${folder}/link.sock`, boundPath: `${folder}/real.sock`, type: 'stream', peerPid: linked.pid },
          { path: abstract, boundPath: abstract, type: 'dgram' },
        ],
      );
    });

    attached('a BPF program that lives for an instant', 'bpf', async (cgroup, { events }) => {
      const [{ pid, id }] = (await events.during(cgroup, 'bpf', 'blink')).json;
      await eventually('the unload', () => events.of('bpfProgramUnload', cgroup).length > 0);
      for (const kind of ['bpfProgramLoad', 'bpfProgramUnload']) {
        const seen = events.of(kind, cgroup).map((event) => [event.process.pid, event[kind]]);
        assert.deepEqual(seen, [[pid, { id, name: 'blink', type: 'socket_filter' }]]);
      }
    });
  });
}
