import assert from 'node:assert/strict';
import { test } from 'node:test';
import { create } from '@bufbuild/protobuf';
import { ListCgroupsResponseSchema } from '../../dist/api/generated/cgwatch/v1/agent_pb.js';
import { CgroupRole } from '../../dist/api/generated/cgwatch/v1/cgroups_pb.js';
import { ratesBetween } from '../../dist/cli/top/rates.js';

test("top shows a pod's dropped packets for each of its containers, and for no other pod's", () => {
  const listing = (uptimeSeconds, ofPod, ofFirst) => {
    const cgroups = [
      [CgroupRole.POD, 'a', ofPod],
      [CgroupRole.CONTAINER, 'a', ofFirst],
      [CgroupRole.CONTAINER, 'a', {}],
      [CgroupRole.POD, 'b', {}],
      [CgroupRole.CONTAINER, 'b', {}],
    ].map(([role, podUid, packetDrops], id) => ({
      role,
      workload: { cgroupId: BigInt(id + 1), podUid },
      usage: { packetDrops },
    }));
    return create(ListCgroupsResponseSchema, { uptimeSeconds, cgroups });
  };
  const [before, now] = [
    listing(1, { NETFILTER_DROP: 100 }, {}),
    listing(3, { NETFILTER_DROP: 110 }, { NETFILTER_DROP: 2, SOCKET_RCVBUFF: 4 }),
  ];
  assert.deepEqual(
    ratesBetween(before, now).map(({ packetDropsPerSecond }) => packetDropsPerSecond),
    [{ NETFILTER_DROP: 6, SOCKET_RCVBUFF: 2 }, { NETFILTER_DROP: 5 }, undefined],
  );
});
