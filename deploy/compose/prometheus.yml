# ../prometheus/prometheus.yml, with the read token that init.sh makes and with Alertmanager.
global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - rules/*.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: [127.0.0.1:9093]

scrape_configs:
  - job_name: flowmon-collector
    authorization:
      credentials_file: /run/secrets/read-token
    static_configs:
      - targets: [127.0.0.1:8470]

  - job_name: flowmon-agent
    static_configs:
      - targets: [127.0.0.1:8471]
