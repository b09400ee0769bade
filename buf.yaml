version: v2
modules:
  - path: proto
lint:
  use: [STANDARD, COMMENTS]
  ignore: [proto/grpc, proto/runtime]
breaking:
  use: [FILE]
