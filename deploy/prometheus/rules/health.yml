# Blind spots, and the daemons' own health. See docs/alerts.md.
groups:
  - name: flowmon-health
    rules:
      # A router that has been silent for a week counts as retired. If its agent runs but hears nothing,
      # FlowmonExporterSilent fires instead.
      - alert: FlowmonRouterSilent
        expr: |
          (time() - max by (router) (flowmon_last_period_end_timestamp_seconds) < 7 * 86400)
          > max by (router) (flowmon_period_seconds) + 60
          unless on (router) time() - flowmon_agent_last_datagram_timestamp_seconds > 300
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
            a loss are incomplete, and the traffic alerts hold back on them.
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
            so a change in its traffic may go unreported. The link says what they lack.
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
            No collector can be scraped, or none reaches its database. Agents spool their parts meanwhile,
            and no traffic alert can fire.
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
            Periods of {{ $labels.router }} arrive, but the collector has no drift for them, so a change in
            its traffic would go unreported.
          link: *router-page
          runbook: docs/alerts.md#flowmondriftmissing
