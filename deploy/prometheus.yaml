# Scrapes cgwatch without the Prometheus Operator. Keep the job that fits.
rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: cgwatch
    # Keeps each workload's pod and namespace labels from being replaced by the agent's own.
    honor_labels: true
    # The kubelet serves the same container_* series, and two copies double every sum.
    # Remove this once /metrics/cadvisor is no longer scraped.
    params:
      exclude[]: [resources]
    kubernetes_sd_configs:
      - role: pod
        selectors:
          - role: pod
            label: app.kubernetes.io/name=cgwatch
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_container_port_name]
        regex: metrics
        action: keep
      - source_labels: [__meta_kubernetes_pod_node_name]
        target_label: node

  - job_name: cgwatch-host
    static_configs:
      - targets: [127.0.0.1:9847]
