groups:
  - name: cgwatch-workloads
    rules:
      - alert: CgwatchOomKill
        # The first part has one series through a container's restarts. The rest is for other cgroups, among them one
        # that was killed before it was first scraped.
        expr: |
          increase(cgwatch_container_oom_kills_total{container!=""}[10m]) > 0
          or (
            increase(cgwatch_oom_kills_total[10m]) > 0
            or (max_over_time(cgwatch_oom_kills_total[10m]) > 0 unless cgwatch_oom_kills_total offset 10m)
          ) unless on (job, instance, namespace, pod, container)
            last_over_time(cgwatch_container_oom_kills_total{container!=""}[10m])
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container $labels.id }} lost a process to the OOM killer"
          description: Run `cgwatch events --kind oomKill --from oldest` on the node to see the victim and the limit.

      - alert: CgwatchCpuThrottling
        # Each run of a container has series of its own. One that began within the window counts whole.
        expr: |
          sum without (id, name, image) (
            max_over_time(container_cpu_cfs_throttled_periods_total{container!=""}[5m])
              unless last_over_time(container_cpu_cfs_throttled_periods_total{container!=""}[5m] offset 5m)
            or increase(container_cpu_cfs_throttled_periods_total{container!=""}[5m])
          ) / sum without (id, name, image) (
            max_over_time(container_cpu_cfs_periods_total{container!=""}[5m])
              unless last_over_time(container_cpu_cfs_periods_total{container!=""}[5m] offset 5m)
            or increase(container_cpu_cfs_periods_total{container!=""}[5m])
          ) > 0.25
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container }} is throttled in {{ $value | humanizePercentage }} of periods"
          description: Raise or remove its CPU limit, or give it fewer threads.

      - alert: CgwatchNoisyNeighbour
        expr: sum without (id, name, image) (rate(cgwatch_neighbour_wait_seconds_total{container!=""}[5m])) > 0.2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.neighbour_pod $labels.neighbour_id }} keeps {{ or $labels.pod $labels.container }} waiting for a CPU"
          description: Raise the waiting container's CPU request, or limit or move the neighbour.

      - alert: CgwatchTcpRetransmits
        expr: |
          sum without (id, name, image) (
            max_over_time(cgwatch_tcp_retransmits_total{container!=""}[5m])
              unless last_over_time(cgwatch_tcp_retransmits_total{container!=""}[5m] offset 5m)
            or increase(cgwatch_tcp_retransmits_total{container!=""}[5m])
          ) / 300 > 10
          or rate(cgwatch_tcp_retransmits_total{container=""}[5m]) > 10
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container $labels.id }} retransmits {{ $value | humanize }} times a second"
          description: Run `cgwatch events --kind tcpRetransmit` on the node to see which peers.

      - alert: CgwatchDnsFailures
        # A search path makes NXDOMAIN routine.
        expr: |
          sum without (id, name, image, result) (
            max_over_time(cgwatch_dns_queries_total{container!="",result!~"NOERROR|NXDOMAIN"}[5m])
              unless last_over_time(cgwatch_dns_queries_total{container!="",result!~"NOERROR|NXDOMAIN"}[5m] offset 5m)
            or increase(cgwatch_dns_queries_total{container!="",result!~"NOERROR|NXDOMAIN"}[5m])
          ) / sum without (id, name, image, result) (
            max_over_time(cgwatch_dns_queries_total{container!=""}[5m])
              unless last_over_time(cgwatch_dns_queries_total{container!=""}[5m] offset 5m)
            or increase(cgwatch_dns_queries_total{container!=""}[5m])
          ) > 0.05
          or sum without (result) (rate(cgwatch_dns_queries_total{container="",result!~"NOERROR|NXDOMAIN"}[5m]))
            / sum without (result) (rate(cgwatch_dns_queries_total{container=""}[5m])) > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the DNS queries of {{ or $labels.pod $labels.container $labels.id }} fail"
          description: Run `cgwatch events --kind dnsQuery` on the node to see which names and servers.

      - alert: CgwatchDnsSlow
        expr: histogram_quantile(0.9, rate(cgwatch_dns_latency_seconds_bucket[5m])) > 0.25
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "A tenth of the DNS answers to {{ or $labels.pod $labels.container $labels.id }} take over {{ $value | humanizeDuration }}"
          description: Run `cgwatch events --kind dnsQuery` on the node to see which names and servers.

      - alert: CgwatchPacketDrops
        # The root has what the node's own firewall turns away.
        expr: |
          sum without (id, name, image) (
            max_over_time(cgwatch_packet_drops_total{container!=""}[5m])
              unless last_over_time(cgwatch_packet_drops_total{container!=""}[5m] offset 5m)
            or increase(cgwatch_packet_drops_total{container!=""}[5m])
          ) / 300 > 1
          or rate(cgwatch_packet_drops_total{container="",id!="/"}[5m]) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container $labels.id }} loses {{ $value | humanize }} packets a second to {{ $labels.reason }}"
          description: docs/network.md explains the usual reasons.

  # A mark's series begins with its first exec, so each rule also takes a series that is new.
  - name: cgwatch-programs
    rules:
      - alert: CgwatchProgramNotFromImage
        expr: |
          increase(cgwatch_process_marked_execs_total{container!="",mark=~"writable_layer|in_memory|deleted"}[10m]) > 0
          or (
            max_over_time(cgwatch_process_marked_execs_total{container!="",mark=~"writable_layer|in_memory|deleted"}[10m])
            unless last_over_time(cgwatch_process_marked_execs_total{container!="",mark=~"writable_layer|in_memory|deleted"}[10m] offset 10m)
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container }} ran a program that is not from its image ({{ $labels.mark }})"
          description: Run `cgwatch events --kind exec --mark {{ $labels.mark }} --from oldest` on the node. Leave out containers that build or install programs.

      - alert: CgwatchUnknownProgram
        expr: |
          increase(cgwatch_process_marked_execs_total{mark="unknown_digest"}[10m]) > 0
          or (
            max_over_time(cgwatch_process_marked_execs_total{mark="unknown_digest"}[10m])
            unless last_over_time(cgwatch_process_marked_execs_total{mark="unknown_digest"}[10m] offset 10m)
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ or $labels.pod $labels.container $labels.id }} ran a program whose digest is not on the list"
          description: Run `cgwatch events --kind exec --mark unknown_digest --from oldest --output json` on the node for its path and digest.

      - alert: CgwatchTerminalInContainer
        # Probes enter a container too, but have no terminal.
        expr: |
          (
            increase(cgwatch_process_marked_execs_total{container!="",mark="terminal"}[10m]) > 0
            or (
              max_over_time(cgwatch_process_marked_execs_total{container!="",mark="terminal"}[10m])
              unless last_over_time(cgwatch_process_marked_execs_total{container!="",mark="terminal"}[10m] offset 10m)
            )
          ) and ignoring (mark) (
            increase(cgwatch_process_marked_execs_total{container!="",mark="entered"}[10m]) > 0
            or (
              max_over_time(cgwatch_process_marked_execs_total{container!="",mark="entered"}[10m])
              unless last_over_time(cgwatch_process_marked_execs_total{container!="",mark="entered"}[10m] offset 10m)
            )
          )
        labels:
          severity: info
        annotations:
          summary: Someone entered {{ or $labels.pod $labels.container }} with a terminal
          description: Run `cgwatch events --kind exec --mark terminal --from oldest` on the node to see what they ran.

  - name: cgwatch-agent
    rules:
      - alert: CgwatchEventsLost
        # The kernel skips a few hooks on any busy node, so recursion alone does not alert.
        expr: increase(cgwatch_events_lost_total{reason!="recursion"}[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} lost events ({{ $labels.reason }})
          description: Counters stay exact. docs/grpc.md gives the remedy for each reason.

      - alert: CgwatchJournalCannotWrite
        # A disk that fails again and again counts as one that stays down.
        expr: avg_over_time(cgwatch_journal_up[2m]) < 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} cannot write its journal
          description: Its disk is full, read-only or stalled; the log says which. Events wait in memory, and writing resumes by itself.

      - alert: CgwatchJournalEventsLost
        expr: increase(cgwatch_journal_events_lost_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} has a gap in its journal
          description: Its disk was away for longer than memory could make up for. Live clients got those events.

      - alert: CgwatchExportStuck
        expr: cgwatch_export_lag_seconds > 300
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} is {{ $value | humanizeDuration }} behind in its {{ $labels.exporter }} export
          description: Run `cgwatch status` on the node for the reason. Events wait for as long as the journal holds them.

      - alert: CgwatchExportLosing
        expr: increase(cgwatch_export_refused_total[10m]) > 0 or increase(cgwatch_export_lost_total[10m]) > 0
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} has a gap in its {{ $labels.exporter }} export
          description: The receiver refused events, or they were gone before it could take them. The agent's log says which.

      - alert: CgwatchProbeFailed
        expr: cgwatch_probe_part_attached == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} could not attach {{ $labels.probe }}.{{ $labels.part }}
          description: Run `cgwatch status` on the node for the reason and the remedy.

      - alert: CgwatchCustomProbeBroken
        expr: cgwatch_custom_probe_up == 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Your probe {{ $labels.probe }} is not loaded, or lacks a hook"
          description: Run `cgwatch status` on the node to see why.

      - alert: CgwatchRuntimeDown
        expr: cgwatch_runtime_up == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} cannot reach {{ $labels.socket }}
          description: New containers have no pod or container labels until it can.

      - alert: CgwatchLimitReached
        expr: increase(cgwatch_cgroups_overflow_total[10m]) > 0 or increase(cgwatch_map_overflows_total[10m]) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} has no room in {{ or $labels.map "its cgroup table" }}
          description: Some workloads' figures are incomplete. Raise --max-cgroups.

      - alert: CgwatchTlsFilesUnusable
        expr: cgwatch_tls_files_usable == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: cgwatch on {{ or $labels.node $labels.instance }} cannot use its {{ $labels.server }} TLS files
          description: Its log names the cause. It serves the last good set, if it had one.

      - alert: CgwatchCertificateExpiring
        # A chain may hold an old certificate that no client needs, so those that have expired are left to the alert above.
        expr: 0 < cgwatch_tls_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.subject }} on {{ or $labels.node $labels.instance }} expires in {{ $value | humanizeDuration }}"
          description: Renew it; the agent needs no restart. With short-lived certificates, lower this rule's limit.
