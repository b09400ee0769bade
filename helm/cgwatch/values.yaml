image:
  # No image is published. Build deploy/Dockerfile and push it where the cluster can pull it.
  repository: cgwatch
  # The chart's appVersion if empty.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Have the PodMonitor scrape the container_* metrics too. Stop scraping the kubelet's /metrics/cadvisor at the same
# time: two copies double every sum.
replaceCadvisor: false

runtime:
  # The host folder that holds the runtime's socket, such as /run/k3s/containerd or /run/crio. Empty asks no runtime.
  socketDir: /run/containerd
  # Needed only when the socket is not in one of the usual places.
  socketName: ""

# As --probes takes it, such as "+syscalls". Empty for the default.
probes: ""
# Pod labels to add to metrics and events.
podLabelAllowList: []
# Any other flags of `cgwatch run`.
extraArgs: []

metrics:
  port: 9847

grpc:
  # Serve gRPC on the pod's address with mutual TLS, behind a headless Service.
  enabled: false
  port: 9848
  # A Secret with tls.crt, tls.key and ca.crt, the authority for clients.
  tlsSecret: ""

# SYS_RESOURCE is needed only on Linux 5.10. docs/kubernetes.md says what each is for.
capabilities: [BPF, PERFMON, SYS_PTRACE, SYS_RESOURCE]
# Mount tracefs, which the kretprobe variants need on kernels without fexit.
mountTracefs: false

# docs/performance.md has the measurements behind these. A CPU limit would throttle scrapes, so there is none.
resources:
  requests:
    cpu: 20m
    memory: 160Mi
  limits:
    memory: 512Mi

tolerations:
  - operator: Exists
nodeSelector:
  kubernetes.io/os: linux
affinity: {}
priorityClassName: ""
podAnnotations: {}
updateStrategy:
  type: RollingUpdate
  rollingUpdate:
    maxUnavailable: 10%

podMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

networkPolicy:
  # Allows no egress, and ingress only from these NetworkPolicy peers. An empty list allows nobody.
  enabled: false
  metricsFrom:
    - namespaceSelector: {}
  grpcFrom: []
