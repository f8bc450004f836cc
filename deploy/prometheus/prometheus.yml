# Scrapes a collector and an agent at their default addresses, or `flowmon demo`. See docs/alerts.md.
global:
  # No longer than the shortest period, or the dashboards miss some periods.
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules/*.yml

# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: [127.0.0.1:9093]

scrape_configs:
  - job_name: flowmon-collector
    # A collector with tokens wants a read token:
    # authorization:
    #   credentials_file: /etc/prometheus/flowmon-read-token
    static_configs:
      - targets: [127.0.0.1:8470]

  - job_name: flowmon-agent
    static_configs:
      - targets: [127.0.0.1:8471]
