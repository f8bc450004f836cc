# Blind spots, and the daemons' own health. See docs/alerts.md.
groups:
  - name: flowmon-health
    rules:
      # A router that has been silent for a week counts as retired. If its agent runs but hears nothing,
      # FlowmonExporterSilent fires instead, and if the store takes no uploads, FlowmonCollectorDown.
      - alert: FlowmonRouterSilent
        expr: |
          (time() - max by (router) (flowmon_last_period_end_timestamp_seconds) < 7 * 86400)
          > max by (router) (flowmon_period_seconds) + 60
          unless on (router) time() - flowmon_agent_last_datagram_timestamp_seconds > 300
          unless on () max(flowmon_collector_database_up) == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No periods from {{ $labels.router }}
          description: >-
            The last period of {{ $labels.router }} ended {{ humanizeDuration $value }} ago. Its agent is
            down, or cannot reach the collector.
          link: &router-page >-
            {{ query "flowmon:web_page:info" | first | label "url" }}/#/router/{{ $labels.router }}
          runbook: docs/alerts.md#flowmonroutersilent

      - alert: FlowmonExporterSilent
        expr: time() - max by (router) (flowmon_agent_last_datagram_timestamp_seconds) > 300
        labels:
          severity: critical
        annotations:
          summary: No flow exports from {{ $labels.router }}
          description: >-
            The agent of {{ $labels.router }} is running, but has had no datagram from it for
            {{ humanizeDuration $value }}.
          link: *router-page
          runbook: docs/alerts.md#flowmonexportersilent

      - alert: FlowmonDatagramsLost
        expr: |
          increase(flowmon_agent_dropped_datagrams_total[5m]) > 0
          or increase(flowmon_agent_blind_spots_total{reason="missed"}[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The agent at {{ $labels.instance }} keeps losing datagrams
          description: >-
            {{ if $labels.router }}Sequence numbers show that exports of {{ $labels.router }} are lost on
            the way.{{ else }}The kernel drops datagrams before the agent reads them.{{ end }} Periods with
            a loss are incomplete, and a fall in their traffic may go unreported.
          link: &overview-page >-
            {{ query "flowmon:web_page:info" | first | label "url" }}/
          runbook: docs/alerts.md#flowmondatagramslost

      - alert: FlowmonPeriodsIncomplete
        expr: |
          max by (router) (avg_over_time(flowmon_period_complete[30m])) < 0.5
          and on (router) flowmon_period_complete
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Most periods of {{ $labels.router }} are incomplete
          description: >-
            Only {{ humanizePercentage $value }} of the recent periods of {{ $labels.router }} are complete,
            so a fall in its traffic may go unreported. The link says what they lack.
          link: *router-page
          runbook: docs/alerts.md#flowmonperiodsincomplete

      - alert: FlowmonSpoolGrowing
        expr: |
          flowmon_agent_spool_parts > flowmon_agent_spool_parts offset 15m
          and min_over_time(flowmon_agent_spool_parts[15m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The spool of the agent at {{ $labels.instance }} is growing
          description: >-
            Parts that wait for upload: {{ $value }}. Nothing is lost until the spool is full.
          link: *overview-page
          runbook: docs/alerts.md#flowmonspoolgrowing

      - alert: FlowmonPartsLost
        expr: increase(flowmon_agent_parts_lost_total[15m]) > 0
        labels:
          severity: critical
        annotations:
          summary: The agent at {{ $labels.instance }} has lost parts
          description: >-
            Parts will not reach the collector, for the reason {{ $labels.reason }}. Their periods will be
            missing or incomplete.
          link: *overview-page
          runbook: docs/alerts.md#flowmonpartslost

      - alert: FlowmonCollectorDown
        expr: absent(flowmon_collector_database_up == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No flowmon collector is working
          description: >-
            No collector can be scraped, or the store takes no uploads, as on a full disk. Agents spool
            their parts meanwhile, and no traffic alert can fire.
          link: *overview-page
          runbook: docs/alerts.md#flowmoncollectordown

      - alert: FlowmonDriftMissing
        expr: group by (router) (flowmon_period_bytes) unless on (router) flowmon_drift_bytes{against="previous"}
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: No drift for {{ $labels.router }}
          description: >-
            Periods of {{ $labels.router }} arrive, but the collector has no drift for them, so its charts
            of drift are empty.
          link: *router-page
          runbook: docs/alerts.md#flowmondriftmissing

      - alert: FlowmonEventsLate
        expr: |
          sum(rate(flowmon_collector_event_delay_seconds_bucket{le=~"60(.0)?"}[10m]))
          / sum(rate(flowmon_collector_event_delay_seconds_count[10m])) < 0.5
          or sum(increase(flowmon_collector_jobs_total{task="events",outcome="failed"}[10m])) > 0
          or max(flowmon_collector_backlog{task="events"}) > 0
          and sum(increase(flowmon_collector_jobs_total{task="events",outcome="done"}[10m])) == 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: flowmon raises events late, or not at all
          description: >-
            Most periods are judged over a minute after their end, or some router cannot be judged.
          link: *overview-page
          runbook: docs/alerts.md#flowmoneventslate

      - alert: FlowmonNotificationsFailing
        expr: |
          max by (receiver) (flowmon_collector_outbox) > 0
          and sum by (receiver) (increase(flowmon_collector_notifications_total{outcome="failed"}[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The receiver {{ $labels.receiver }} takes no notifications
          description: >-
            Events that wait for it: {{ $value }}. They are kept, and retried. The collector's log gives the
            cause.
          link: *overview-page
          runbook: docs/alerts.md#flowmonnotificationsfailing

      - alert: FlowmonDiskLow
        expr: flowmon_collector_disk_free_bytes < 1e9
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: The collector at {{ $labels.instance }} has {{ humanize $value }}B of disk left
          description: Once the disk is full, uploads are refused and no event is raised.
          link: *overview-page
          runbook: docs/alerts.md#flowmondisklow

      - alert: FlowmonRetentionTooLong
        expr: flowmon_collector_retention_bytes > flowmon_collector_capacity_bytes
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The collector at {{ $labels.instance }} has no room for its retention
          description: At today's rate, the configured retention will take {{ humanize $value }}B.
          link: *overview-page
          runbook: docs/alerts.md#flowmonretentiontoolong

      - alert: FlowmonCertificateExpiring
        expr: flowmon_collector_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.file }} of the collector at {{ $labels.instance }} needs renewing
          description: >-
            {{ if gt $value 0.0 }}It expires in {{ humanizeDuration $value }}, and agents will then fail to
            connect.{{ else }}It has expired, so agents fail to connect.{{ end }}
          link: *overview-page
          runbook: docs/alerts.md#flowmoncertificateexpiring
