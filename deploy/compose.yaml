# cgwatch and Prometheus on a Docker host; see docs/docker.md.
#   docker compose -f deploy/compose.yaml up -d
name: cgwatch

services:
  cgwatch:
    image: cgwatch:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # No image is published, so the first "up" builds it.
    pull_policy: never
    restart: unless-stopped
    # Every flag of "cgwatch run" is also a variable; see docs/configuration.md.
    environment:
      CGWATCH_METRICS_LISTEN: ":9847"
      CGWATCH_CGROUP_ROOT: /host/sys/fs/cgroup
      # The host's Docker socket, which gives the names; whoever can use it is root on the host. It is not mounted,
      # because a mounted socket goes dead when dockerd makes a new one.
      CGWATCH_RUNTIME_SOCKET: /proc/1/root/run/docker.sock
      # The container_label_* labels that the common cAdvisor dashboards use.
      CGWATCH_CONTAINER_LABELS: |
        com.docker.compose.project
        com.docker.compose.project.working_dir
        com.docker.compose.service
        org.label-schema.group
    ports:
      - 127.0.0.1:9847:9847
    pid: host
    # Events carry the host's name.
    uts: host
    # With userns-remap, capabilities would not count for BPF.
    userns_mode: host
    cap_drop: [ALL]
    cap_add: [BPF, PERFMON, SYS_PTRACE, SYS_RESOURCE]
    security_opt:
      - no-new-privileges:true
      # The default AppArmor and SELinux profiles hide the host's processes.
      - apparmor:unconfined
      - label:type:spc_t
    read_only: true
    tmpfs:
      - /run/cgwatch:size=1m
    volumes:
      - /sys/fs/cgroup:/host/sys/fs/cgroup:ro
    mem_limit: 512m

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090
    cap_drop: [ALL]
    security_opt:
      - no-new-privileges:true
    read_only: true
    volumes:
      - ./compose-prometheus.yaml:/etc/prometheus/prometheus.yml:ro,z
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro,z
      - prometheus:/prometheus

volumes:
  prometheus:
