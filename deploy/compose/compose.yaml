# Collector, agent, Prometheus, Alertmanager and Grafana on one Linux host. Run ./init.sh first.
# See docs/deployment.md.
#
# All share the host's network: Docker's port mapping can replace a datagram's source address, which is how
# the agent tells routers apart. Only the agent's flow ports, UDP and TCP, listen beyond loopback.
name: flowmon

x-service: &service
  network_mode: host
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

x-flowmon: &flowmon
  <<: *service
  build: ../..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 30s

services:
  collector:
    <<: *flowmon
    command: [collector, --listen, "127.0.0.1:8470"]
    environment:
      FLOWMON_CONFIG: /etc/flowmon/collector.yaml
      FLOWMON_DATABASE: ${FLOWMON_DATABASE:-}
      FLOWMON_READ_TOKEN_FILE: /run/secrets/read-token
      FLOWMON_WRITE_TOKEN_FILE: /run/secrets/write-token
      FLOWMON_RECEIVERS__ALERTMANAGER__KIND: alertmanager
      FLOWMON_RECEIVERS__ALERTMANAGER__URL: http://127.0.0.1:9093
    secrets: [read-token, write-token]
    volumes:
      - ../../config/collector.yaml:/etc/flowmon/collector.yaml:ro
      - collector:/var/lib/flowmon
    depends_on:
      postgresql: {condition: service_healthy, required: false}

  agent:
    <<: *flowmon
    command: [agent]
    environment:
      FLOWMON_CONFIG: /etc/flowmon/agent.yaml
      FLOWMON_TOKEN_FILE: /run/secrets/write-token
      HEALTH_URL: http://127.0.0.1:8471/healthz
    secrets: [write-token]
    volumes:
      - ../../config/agent.yaml:/etc/flowmon/agent.yaml:ro
      - agent:/var/lib/flowmon

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    cap_drop: [ALL]
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=127.0.0.1:9090
    secrets: [read-token]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules:/etc/prometheus/rules:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    cap_drop: [ALL]
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=127.0.0.1:9093
      - --cluster.listen-address= # or it would listen for peers on every address
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

  grafana:
    <<: *service
    image: grafana/grafana:12.1.0
    cap_drop: [ALL]
    environment:
      GF_SERVER_HTTP_ADDR: 127.0.0.1
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana-password
    secrets: [grafana-password]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards/flowmon:ro
      - grafana:/var/lib/grafana

  postgresql:
    profiles: [postgresql]
    image: postgres:17
    restart: unless-stopped
    # Not on the host's network: this image asks no password of connections from its own loopback.
    ports: ["127.0.0.1:5432:5432"]
    environment:
      POSTGRES_USER: flowmon
      POSTGRES_PASSWORD_FILE: /run/secrets/postgresql-password
    secrets: [postgresql-password]
    volumes:
      - postgresql:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, flowmon]
      interval: 5s
      retries: 12

secrets:
  read-token: {file: secrets/read-token}
  write-token: {file: secrets/write-token}
  grafana-password: {file: secrets/grafana-password}
  postgresql-password: {file: secrets/postgresql-password}

volumes:
  agent:
  alertmanager:
  collector:
  grafana:
  postgresql:
  prometheus:
