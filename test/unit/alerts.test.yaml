rule_files: [../../deploy/alerts.yaml]

# Each pair of series has one that should alert and one that should not.
tests:
  - interval: 1m
    input_series:
      - { series: 'cgwatch_oom_kills_total{pod="killed"}', values: 0x15 1x15 }
      - { series: 'cgwatch_oom_kills_total{pod="killed-unseen"}', values: _x16 1x2 }
      - { series: 'cgwatch_oom_kills_total{pod="killed-long-ago"}', values: 1x30 }
      - { series: 'container_cpu_cfs_periods_total{container="tight"}', values: 0+600x30 }
      - { series: 'container_cpu_cfs_throttled_periods_total{container="tight"}', values: 0+300x30 }
      - { series: 'container_cpu_cfs_periods_total{container="roomy"}', values: 0+600x30 }
      - { series: 'container_cpu_cfs_throttled_periods_total{container="roomy"}', values: 0+60x30 }
      - { series: 'cgwatch_neighbour_wait_seconds_total{container="victim",neighbour_pod="hog"}', values: 0+30x30 }
      - { series: 'cgwatch_neighbour_wait_seconds_total{container="victim",neighbour_pod="mild"}', values: 0+3x30 }
      - { series: 'cgwatch_tcp_retransmits_total{pod="lossy"}', values: 0+1200x30 }
      - { series: 'cgwatch_tcp_retransmits_total{pod="fine"}', values: 0+60x30 }
      - { series: 'cgwatch_dns_queries_total{container="lost",result="NOERROR"}', values: 0+60x30 }
      - { series: 'cgwatch_dns_queries_total{container="lost",result="TIMEOUT"}', values: 0+6x30 }
      - { series: 'cgwatch_dns_queries_total{container="searching",result="NXDOMAIN"}', values: 0+600x30 }
      - { series: 'cgwatch_dns_queries_total{container="searching",result="SERVFAIL"}', values: 0+6x30 }
      - { series: 'cgwatch_dns_queries_total{id="/refused.service",result="REFUSED"}', values: 0+6x30 }
      - { series: 'cgwatch_dns_latency_seconds_bucket{pod="slow",le="0.25"}', values: 0+30x30 }
      - { series: 'cgwatch_dns_latency_seconds_bucket{pod="slow",le="1"}', values: 0+60x30 }
      - { series: 'cgwatch_dns_latency_seconds_bucket{pod="slow",le="+Inf"}', values: 0+60x30 }
      - { series: 'cgwatch_dns_latency_seconds_bucket{pod="quick",le="0.25"}', values: 0+59x30 }
      - { series: 'cgwatch_dns_latency_seconds_bucket{pod="quick",le="+Inf"}', values: 0+60x30 }
      - { series: 'cgwatch_packet_drops_total{container="deaf",reason="SOCKET_RCVBUFF"}', values: 0+120x30 }
      - { series: 'cgwatch_packet_drops_total{container="fine",reason="NO_SOCKET"}', values: 0+6x30 }
      - { series: 'cgwatch_packet_drops_total{pod="walled",reason="NETFILTER_DROP"}', values: 0+120x30 }
      - { series: 'cgwatch_packet_drops_total{id="/",reason="NETFILTER_DROP"}', values: 0+600x30 }
      - { series: 'cgwatch_events_lost_total{reason="ring_full"}', values: 0x15 9x15 }
      - { series: 'cgwatch_events_lost_total{reason="recursion"}', values: 0+1x30 }
      - { series: 'cgwatch_journal_up{node="full"}', values: 0x30 }
      - { series: 'cgwatch_journal_up{node="flapping"}', values: 1x10 0 1 0 1 0 1 0 1 0 1 0 1 }
      - { series: 'cgwatch_journal_up{node="stalled-once"}', values: 1x17 0 1x10 }
      - { series: 'cgwatch_journal_events_lost_total{node="full"}', values: 0x15 9x15 }
      - { series: 'cgwatch_journal_events_lost_total{node="stalled-once"}', values: 0x30 }
      - { series: 'cgwatch_export_lag_seconds{exporter="stuck"}', values: 0+60x30 }
      - { series: 'cgwatch_export_lag_seconds{exporter="caught-up"}', values: 0x10 60+60x7 0x10 }
      - { series: 'cgwatch_export_refused_total{exporter="refusing"}', values: 0x15 9x15 }
      - { series: 'cgwatch_export_refused_total{exporter="refused-long-ago"}', values: 9x30 }
      - { series: 'cgwatch_export_lost_total{exporter="overtaken"}', values: 0x15 9x15 }
      - { series: 'cgwatch_export_lost_total{exporter="refusing"}', values: 0x30 }
      - { series: 'cgwatch_probe_part_attached{probe="tcp"}', values: 0x30 }
      - { series: 'cgwatch_probe_part_attached{probe="oom"}', values: 1x30 }
      - { series: 'cgwatch_custom_probe_up{probe="broken"}', values: 0x30 }
      - { series: 'cgwatch_custom_probe_up{probe="mended"}', values: 1x15 0x2 1x10 }
      - { series: 'cgwatch_runtime_up{socket="down"}', values: 0x30 }
      - { series: 'cgwatch_runtime_up{socket="restarted"}', values: 1x17 0x2 1x10 }
      - { series: 'cgwatch_map_overflows_total{map="filling"}', values: 0+1x30 }
      - { series: 'cgwatch_map_overflows_total{map="once-full"}', values: 7x30 }
      - { series: 'cgwatch_tls_files_usable{server="grpc"}', values: 0x30 }
      - { series: 'cgwatch_tls_files_usable{server="metrics"}', values: 1x17 0x2 1x10 }
      - { series: 'cgwatch_tls_certificate_expiry_timestamp_seconds{subject="tomorrow"}', values: 86400x30 }
      - { series: 'cgwatch_tls_certificate_expiry_timestamp_seconds{subject="next month"}', values: 2592000x30 }
      - { series: 'cgwatch_tls_certificate_expiry_timestamp_seconds{subject="long ago"}', values: 0x30 }
    promql_expr_test:
      - expr: sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="CgwatchOomKill",pod="killed"}', value: 1 }
          - { labels: '{alertname="CgwatchOomKill",pod="killed-unseen"}', value: 1 }
          - { labels: '{alertname="CgwatchCpuThrottling",container="tight"}', value: 1 }
          - { labels: '{alertname="CgwatchNoisyNeighbour",container="victim",neighbour_pod="hog"}', value: 1 }
          - { labels: '{alertname="CgwatchTcpRetransmits",pod="lossy"}', value: 1 }
          - { labels: '{alertname="CgwatchDnsFailures",container="lost"}', value: 1 }
          - { labels: '{alertname="CgwatchDnsFailures",id="/refused.service"}', value: 1 }
          - { labels: '{alertname="CgwatchDnsSlow",pod="slow"}', value: 1 }
          - { labels: '{alertname="CgwatchPacketDrops",container="deaf",reason="SOCKET_RCVBUFF"}', value: 1 }
          - { labels: '{alertname="CgwatchPacketDrops",pod="walled",reason="NETFILTER_DROP"}', value: 1 }
          - { labels: '{alertname="CgwatchEventsLost",reason="ring_full"}', value: 1 }
          - { labels: '{alertname="CgwatchJournalCannotWrite",node="full"}', value: 1 }
          - { labels: '{alertname="CgwatchJournalCannotWrite",node="flapping"}', value: 1 }
          - { labels: '{alertname="CgwatchJournalEventsLost",node="full"}', value: 1 }
          - { labels: '{alertname="CgwatchExportStuck",exporter="stuck"}', value: 1 }
          - { labels: '{alertname="CgwatchExportLosing",exporter="refusing"}', value: 1 }
          - { labels: '{alertname="CgwatchExportLosing",exporter="overtaken"}', value: 1 }
          - { labels: '{alertname="CgwatchProbeFailed",probe="tcp"}', value: 1 }
          - { labels: '{alertname="CgwatchCustomProbeBroken",probe="broken"}', value: 1 }
          - { labels: '{alertname="CgwatchRuntimeDown",socket="down"}', value: 1 }
          - { labels: '{alertname="CgwatchLimitReached",map="filling"}', value: 1 }
          - { labels: '{alertname="CgwatchTlsFilesUnusable",server="grpc"}', value: 1 }
          - { labels: '{alertname="CgwatchCertificateExpiring",subject="tomorrow"}', value: 1 }
    alert_rule_test:
      - alertname: CgwatchNoisyNeighbour
        eval_time: 20m
        exp_alerts:
          - exp_labels: { container: victim, neighbour_pod: hog, severity: warning }
            exp_annotations:
              summary: hog keeps victim waiting for a CPU
              description: Raise the waiting container's CPU request, or limit or move the neighbour.

  # Marked execs, whose series begin with their first event.
  - interval: 1m
    input_series:
      - { series: 'cgwatch_process_marked_execs_total{container="dropped",mark="writable_layer"}', values: _x25 1x5 }
      - { series: 'cgwatch_process_marked_execs_total{container="again",mark="in_memory"}', values: 1x25 2x5 }
      - { series: 'cgwatch_process_marked_execs_total{container="brief",mark="deleted"}', values: _x25 1 stale }
      - { series: 'cgwatch_process_marked_execs_total{container="long-ago",mark="deleted"}', values: 1x30 }
      - {
          series: 'cgwatch_process_marked_execs_total{container="unscraped",mark="deleted"}',
          values: 1x12 stale _x8 1x9,
        }
      - { series: 'cgwatch_process_marked_execs_total{id="/host",mark="in_memory"}', values: 0+1x30 }
      - { series: 'cgwatch_process_marked_execs_total{id="/host",mark="unknown_digest"}', values: _x25 1x5 }
      - { series: 'cgwatch_process_marked_execs_total{id="/listed-since",mark="unknown_digest"}', values: 3x30 }
      - { series: 'cgwatch_process_marked_execs_total{container="probed",mark="entered"}', values: 0+6x30 }
      - { series: 'cgwatch_process_marked_execs_total{container="console",mark="terminal"}', values: 0+6x30 }
      - { series: 'cgwatch_process_marked_execs_total{container="visited",mark="entered"}', values: 0+6x30 }
      - { series: 'cgwatch_process_marked_execs_total{container="visited",mark="terminal"}', values: _x25 2x5 }
    promql_expr_test:
      - expr: sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="CgwatchProgramNotFromImage",container="dropped",mark="writable_layer"}', value: 1 }
          - { labels: '{alertname="CgwatchProgramNotFromImage",container="again",mark="in_memory"}', value: 1 }
          - { labels: '{alertname="CgwatchProgramNotFromImage",container="brief",mark="deleted"}', value: 1 }
          - { labels: '{alertname="CgwatchUnknownProgram",id="/host",mark="unknown_digest"}', value: 1 }
          - { labels: '{alertname="CgwatchTerminalInContainer",container="visited",mark="terminal"}', value: 1 }

  # A container that restarts every three minutes, and whose runs are each over before their first scrape.
  - interval: 1m
    input_series:
      - {
          series: 'cgwatch_container_oom_kills_total{pod="looping",container="app"}',
          values: 0x2 1x2 2x2 3x2 4x2 5x2 6x2 7x2,
        }
      - { series: 'cgwatch_container_oom_kills_total{pod="recovered",container="app"}', values: 0x2 1x22 }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/1"}', values: _x3 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/2"}', values: _x6 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/3"}', values: _x9 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/4"}', values: _x12 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/5"}', values: _x15 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/6"}', values: _x18 1x1 stale }
      - { series: 'cgwatch_oom_kills_total{pod="looping",container="app",id="/7"}', values: _x21 1x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/1"}', values: _x3 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/2"}', values: _x6 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/3"}', values: _x9 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/4"}', values: _x12 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/5"}', values: _x15 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/6"}', values: _x18 20x1 stale }
      - { series: 'container_cpu_cfs_periods_total{pod="looping",container="app",id="/7"}', values: _x21 20x1 stale }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/1"}',
          values: _x3 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/2"}',
          values: _x6 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/3"}',
          values: _x9 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/4"}',
          values: _x12 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/5"}',
          values: _x15 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/6"}',
          values: _x18 15x1 stale,
        }
      - {
          series: 'container_cpu_cfs_throttled_periods_total{pod="looping",container="app",id="/7"}',
          values: _x21 15x1 stale,
        }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/1"}', values: _x3 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/2"}', values: _x6 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/3"}', values: _x9 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/4"}', values: _x12 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/5"}', values: _x15 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/6"}', values: _x18 4000x1 stale }
      - { series: 'cgwatch_tcp_retransmits_total{pod="looping",container="app",id="/7"}', values: _x21 4000x1 stale }
    promql_expr_test:
      - expr: sum without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 22m
        exp_samples:
          - { labels: '{alertname="CgwatchOomKill",pod="looping",container="app"}', value: 1 }
          - { labels: '{alertname="CgwatchCpuThrottling",pod="looping",container="app"}', value: 1 }
          - { labels: '{alertname="CgwatchTcpRetransmits",pod="looping",container="app"}', value: 1 }
