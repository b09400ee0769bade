# Scrapes cgwatch on plain hosts. docs/kubernetes.md has the job for a cluster.
rule_files:
  - alerts.yaml

scrape_configs:
  - job_name: cgwatch
    # Keeps each workload's own labels from being replaced by the target's.
    honor_labels: true
    # If cAdvisor is scraped too, leave out the container_* series, or every sum doubles:
    # params:
    #   exclude[]: [resources]
    static_configs:
      - targets: [127.0.0.1:9847]
