"""Prints each exec on a node, and resumes after a lost connection.

pip install grpcio grpcio-tools
python -m grpc_tools.protoc -I proto --python_out=. --grpc_python_out=. proto/cgwatch/v1/*.proto
PYTHONPATH=. python examples/consumer.py unix:/run/cgwatch/cgwatch.sock
PYTHONPATH=. python examples/consumer.py node1:9848 ca.pem client.pem client.key
"""

import json
import sys
import time
from pathlib import Path

import grpc

from cgwatch.v1 import agent_pb2, agent_pb2_grpc, events_pb2


def connect(server: str, ca: str = "", cert: str = "", key: str = "") -> grpc.Channel:
    if not ca:
        return grpc.insecure_channel(server)
    trusted, private_key, chain = (Path(name).read_bytes() if name else None for name in (ca, key, cert))
    return grpc.secure_channel(server, grpc.ssl_channel_credentials(trusted, private_key, chain))


def show(event: events_pb2.Event) -> None:
    if event.HasField("gap"):
        count = "some" if event.gap.count_unknown else event.gap.count
        print(f"{count} events are missing: {events_pb2.GapReason.Name(event.gap.reason)}", file=sys.stderr)
    else:
        print(json.dumps({"cgroup": event.workload.cgroup_path, "args": list(event.exec.args)}), flush=True)


def main() -> None:
    agent = agent_pb2_grpc.AgentServiceStub(connect(*sys.argv[1:]))
    cursor = "oldest"
    while True:
        # "from" is a Python keyword.
        request = agent_pb2.StreamEventsRequest(include=[agent_pb2.Filter(kinds=["exec"])], **{"from": cursor})
        try:
            for batch in agent.StreamEvents(request):
                for event in batch.events:
                    show(event)
                cursor = batch.cursor or batch.events[-1].cursor
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.UNAVAILABLE or cursor == "oldest":
                sys.exit(f"{error.code().name}: {error.details()}")
            time.sleep(1)


if __name__ == "__main__":
    main()
