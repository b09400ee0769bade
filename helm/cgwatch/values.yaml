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
  # The host folder that holds the runtime's socket, such as /run/k3s/containerd or /run/crio, or the socket itself, as
  # in the kubelet's unix:///run/crio/crio.sock. Empty asks no runtime.
  socketDir: /run/containerd
  # Needed only when the socket is not in one of the usual places.
  socketName: ""

# As --probes takes it, such as "+syscalls". Empty for the default.
probes: ""
# Pod labels to add to metrics and events.
podLabelAllowList: []
# Any other flags of `cgwatch run`.
extraArgs: []

custom:
  # A ConfigMap in the release's namespace with probes of your own, each as NAME.yaml and NAME.bpf.o. The agent follows
  # its changes, and runs without it while it is missing. Whoever can write it can read all memory of every node.
  configMap: ""
  # Load only these. Empty for all.
  names: []

hashing:
  # Give each exec the SHA-256 of its executable. The pod gains DAC_READ_SEARCH, to read programs that only their owner may.
  enabled: false
  # Mark and count the programs whose digests are not on a list, as sha256sum prints it. Naming a ConfigMap turns hashing
  # on. A change to it needs no restart.
  knownDigests:
    configMap: ""
    key: SHA256SUMS

metrics:
  port: 9847

ui:
  # Serve the live page at /ui/ on that port. It shows what /metrics does, and like it has no authentication.
  enabled: true

grpc:
  # Serve gRPC on the pod's address with mutual TLS, behind a headless Service.
  enabled: false
  port: 9848
  # A Secret with tls.crt, tls.key and ca.crt, the authority for clients.
  tlsSecret: ""

persistence:
  # Lose nothing across restarts and upgrades: keep the programs pinned in the kernel, and events in a journal on the
  # node's disk. The pod then mounts two folders of the host writable.
  enabled: false
  # Where the host has bpffs. The pod mounts only a folder in it, cgwatch-NAMESPACE_RELEASE.
  bpffs: /sys/fs/bpf
  # The journal is NAMESPACE_RELEASE/journal in this host folder. Uninstalling keeps it.
  hostPath: /var/lib/cgwatch
  # As --journal-size, --journal-age and --pin-timeout take them. Empty for the agent's defaults.
  size: ""
  age: ""
  pinTimeout: ""
  secret:
    # A Secret, and which of its keys to use. The agent reads them when it starts.
    name: ""
    # An Ed25519 key in PEM, to sign the journal.
    signingKey: ""
    # age public keys, one a line, to encrypt it to.
    recipients: ""
    # An age identity, with which the agent can replay what earlier runs encrypted.
    identity: ""
  # With "enabled" off, remove the pins that an earlier revision left. "helm upgrade" finds that out by itself; set this
  # after "helm rollback", and with tools that only render the chart.
  removePins: false
  # The hooks that remove the pins after "helm uninstall".
  uninstall:
    # They run wherever an agent may ever have run, whatever the taints.
    nodeSelector:
      kubernetes.io/os: linux
    # For the one pod that waits for them, which must not land on a node that is down.
    tolerations:
      - { key: node-role.kubernetes.io/control-plane, operator: Exists }
      - { key: CriticalAddonsOnly, operator: Exists }
    # How long it waits. Keep this below Helm's --timeout.
    seconds: 240

# docs/export.md describes both. With persistence, an outage or a restart loses nothing that the journal still holds.
export:
  otlp:
    # Such as http://collector.monitoring:4318. $(NODE_IP) is the node's address. Empty pushes nothing.
    endpoint: ""
    # http/protobuf or grpc.
    protocol: http/protobuf
    # gzip or none.
    compression: none
    # A Secret's entry with lines of "Name: value" or NAME=VALUE. The agent follows its changes.
    headersSecret:
      name: ""
      key: headers
    # A Secret, and which of its entries to use: the receiver's authority, and a client certificate with its key.
    tlsSecret:
      name: ""
      ca: ca.crt
      cert: ""
      key: ""
    # For every resource, such as k8s.cluster.name.
    attributes: {}
    # As --otlp-include and --otlp-exclude take them, such as kind=exec.
    include: []
    exclude: []
  file:
    # A file on the node, such as /var/log/cgwatch/events.json, or "-" for the pod's log. The pod mounts the file's folder
    # writable, so give it one of its own. Empty writes nothing.
    path: ""
    # As the --export-file flags of the same names take them, such as "0640" for the mode. Empty for the agent's defaults.
    size: ""
    keep: ""
    compression: ""
    mode: ""
    include: []
    exclude: []

# SYS_RESOURCE is needed only on Linux 5.10. docs/kubernetes.md says what each is for.
capabilities: [BPF, PERFMON, SYS_PTRACE, SYS_RESOURCE]
# CRI-O 1.30 and earlier allow bpf() only with SYS_ADMIN in their default profile. There, set the type to Unconfined, or
# to Localhost with a localhostProfile that allows bpf and perf_event_open.
seccompProfile:
  type: RuntimeDefault
# Mount tracefs, which the kretprobe and per_syscall variants need on kernels without fexit.
mountTracefs: false

# docs/performance.md has the measurements behind these. A CPU limit would throttle scrapes, so there is none.
resources:
  requests:
    cpu: 50m
    memory: 160Mi
  limits:
    memory: 512Mi

# How long the agent may take to become ready before it is started again.
startupSeconds: 120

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

# These two need the Prometheus Operator. In a cluster that lacks it they are left out, and Helm's notes say so.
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
  # Allows ingress only from these NetworkPolicy peers, and egress only to the OTLP receiver. An empty list allows nobody.
  enabled: false
  metricsFrom:
    - namespaceSelector: {}
  grpcFrom: []
  # The receiver's pods or addresses. It may stay empty if export.otlp.endpoint has an IP address.
  otlpTo: []
  # The port of the receiver's pods, if it is not the endpoint's.
  otlpPort: ""
  # Who resolves the endpoint's name, if it has one.
  dnsTo:
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: kube-system } }
      podSelector: { matchLabels: { k8s-app: kube-dns } }
