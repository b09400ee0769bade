# The configuration of the Prometheus in compose.yaml.
global:
  scrape_interval: 15s

rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: cgwatch
    # Keeps each workload's own labels from being replaced by the target's.
    honor_labels: true
    static_configs:
      - targets: [cgwatch:9847]
