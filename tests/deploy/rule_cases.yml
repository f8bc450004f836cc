# For `promtool test rules`. A sample a minute, and periods of a minute. `5x3` is four samples of 5.
rule_files:
  - ../../deploy/prometheus/rules/*.yml
evaluation_interval: 1m
group_eval_order: [flowmon-settings, flowmon-events, flowmon-health]

tests:
  - name: the traffic alerts follow the events, as one alert however many collectors report them
    interval: 1m
    input_series:
      - {series: 'flowmon_events_open{router="edge1",kind="rise",instance="a"}', values: _x2 1x3 0x3}
      - {series: 'flowmon_events_open{router="edge1",kind="rise",instance="b"}', values: _x2 1x3 0x3}
      - {series: 'flowmon_events_open{router="edge1",kind="scan",instance="a"}', values: _x2 1x3 0x3}
      - {series: 'flowmon_events_open{router="edge2",kind="silence"}', values: 1x9}
      - {series: 'flowmon_events_open{router="core",kind="disagreement"}', values: _x2 1x3 0x3}
      - {series: 'flowmon_drift_bytes{router="edge3",against="previous"}', values: 1e6x2 9e12x6}
    alert_rule_test:
      - {alertname: FlowmonTrafficChanged, eval_time: 1m}
      - alertname: FlowmonTrafficChanged
        eval_time: 3m
        exp_alerts:
          - exp_labels: {router: edge1, severity: warning}
            exp_annotations:
              summary: Traffic on edge1 has changed
              description: "Open events on edge1: 2. The link says what happened, since when, and to which addresses."
              link: http://127.0.0.1:8470/#/events?router=edge1
              runbook: docs/alerts.md#flowmontrafficchanged
      - {alertname: FlowmonTrafficChanged, eval_time: 6m}
      - alertname: FlowmonTwinsDisagree
        eval_time: 3m
        exp_alerts:
          - exp_labels: {name: core, severity: critical}
            exp_annotations:
              summary: The two sides of core disagree
              description: >-
                The routers of the standing comparison core agree far less than they usually do. One side may be
                dropping or misrouting traffic. The link shows which addresses differ.
              link: http://127.0.0.1:8470/#/events?router=core
              runbook: docs/alerts.md#flowmontwinsdisagree
      - {alertname: FlowmonTwinsDisagree, eval_time: 6m}

  - name: events that are late fire, and so does a receiver that keeps failing
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_event_delay_seconds_bucket{le="60.0"}', values: 0+10x30 300x30}
      - {series: 'flowmon_collector_event_delay_seconds_count', values: 0+10x61}
      - {series: 'flowmon_collector_outbox{receiver="chat"}', values: 3x20}
      - {series: 'flowmon_collector_outbox{receiver="busy"}', values: 1x20}
      - {series: 'flowmon_collector_notifications_total{receiver="chat",outcome="failed"}', values: 0+2x20}
      - {series: 'flowmon_collector_notifications_total{receiver="busy",outcome="failed"}', values: 0x20}
    alert_rule_test:
      - {alertname: FlowmonEventsLate, eval_time: 40m}
      - alertname: FlowmonEventsLate
        eval_time: 55m
        exp_alerts: &events-late
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: flowmon raises events late, or not at all
              description: Most periods are judged over a minute after their end, or some router cannot be judged.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmoneventslate
      - alertname: FlowmonNotificationsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {receiver: chat, severity: critical}
            exp_annotations:
              summary: The receiver chat takes no notifications
              description: >-
                Events that wait for it: 3. They are kept, and retried. The collector's log gives the cause.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmonnotificationsfailing

  - name: judging that stands still fires, but only while periods wait for it
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_backlog{task="events"}', values: 1x29 0x29 4x20}
      - {series: 'flowmon_collector_jobs_total{task="events",outcome="done"}', values: 0+5x29 145x50}
    alert_rule_test:
      - {alertname: FlowmonEventsLate, eval_time: 29m}
      - {alertname: FlowmonEventsLate, eval_time: 59m}
      - {alertname: FlowmonEventsLate, eval_time: 75m, exp_alerts: *events-late}

  - name: silence is measured in the router's own periods, and has one alert for one cause
    interval: 1m
    input_series:
      - {series: 'flowmon_last_period_end_timestamp_seconds{router="down"}', values: 0+60x10 600x19}
      - {series: 'flowmon_last_period_end_timestamp_seconds{router="hourly"}', values: 0x30}
      - {series: 'flowmon_last_period_end_timestamp_seconds{router="retired"}', values: -700000x30}
      - {series: 'flowmon_last_period_end_timestamp_seconds{router="mute"}', values: 0+60x10 600x19}
      - {series: 'flowmon_period_seconds{router="down"}', values: 60x30}
      - {series: 'flowmon_period_seconds{router="hourly"}', values: 3600x30}
      - {series: 'flowmon_period_seconds{router="retired"}', values: 60x30}
      - {series: 'flowmon_period_seconds{router="mute"}', values: 60x30}
      - {series: 'flowmon_agent_last_datagram_timestamp_seconds{router="mute"}', values: 0+60x5 300x24}
    alert_rule_test:
      - {alertname: FlowmonRouterSilent, eval_time: 14m}
      - alertname: FlowmonRouterSilent
        eval_time: 15m
        exp_alerts:
          - exp_labels: {router: down, severity: critical}
            exp_annotations:
              summary: No periods from down
              description: The last period of down ended 5m 0s ago. Its agent is down, or cannot reach the collector.
              link: http://127.0.0.1:8470/#/router/down
              runbook: docs/alerts.md#flowmonroutersilent
      - {alertname: FlowmonExporterSilent, eval_time: 10m}
      - alertname: FlowmonExporterSilent
        eval_time: 11m
        exp_alerts:
          - exp_labels: {router: mute, severity: critical}
            exp_annotations:
              summary: No flow exports from mute
              description: The agent of mute is running, but has had no datagram from it for 6m 0s.
              link: http://127.0.0.1:8470/#/router/mute
              runbook: docs/alerts.md#flowmonexportersilent

  - name: lasting loss fires, and one burst does not
    interval: 1m
    input_series:
      - {series: 'flowmon_agent_dropped_datagrams_total{instance="slow"}', values: 0+5x20}
      - {series: 'flowmon_agent_dropped_datagrams_total{instance="burst"}', values: 0 900x19}
      - {series: 'flowmon_agent_blind_spots_total{instance="far",router="edge1",reason="missed"}', values: 0+5x20}
    alert_rule_test:
      - {alertname: FlowmonDatagramsLost, eval_time: 3m}
      - alertname: FlowmonDatagramsLost
        eval_time: 12m
        exp_alerts:
          - exp_labels: {instance: slow, severity: warning}
            exp_annotations:
              summary: The agent at slow keeps losing datagrams
              description: >-
                The kernel drops datagrams before the agent reads them. Periods with a loss are incomplete, and a fall in
                their traffic may go unreported.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmondatagramslost
          - exp_labels: {instance: far, router: edge1, reason: missed, severity: warning}
            exp_annotations:
              summary: The agent at far keeps losing datagrams
              description: >-
                Sequence numbers show that exports of edge1 are lost on the way. Periods with a loss are incomplete,
                and a fall in
                their traffic may go unreported.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmondatagramslost

  - name: a spool that grows fires, and one that drains or empties does not
    interval: 1m
    input_series:
      - {series: 'flowmon_agent_spool_parts{instance="stuck"}', values: 0+1x30}
      - {series: 'flowmon_agent_spool_parts{instance="draining"}', values: 90-2x30}
      - {series: 'flowmon_agent_spool_parts{instance="healthy"}', values: 0x15 1x14}
      - {series: 'flowmon_agent_parts_lost_total{instance="stuck",reason="spool_full"}', values: 0x24 1x5}
    alert_rule_test:
      - alertname: FlowmonSpoolGrowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: stuck, severity: warning}
            exp_annotations:
              summary: The spool of the agent at stuck is growing
              description: "Parts that wait for upload: 25. Nothing is lost until the spool is full."
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmonspoolgrowing
      - {alertname: FlowmonPartsLost, eval_time: 24m}
      - alertname: FlowmonPartsLost
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: stuck, reason: spool_full, severity: critical}
            exp_annotations:
              summary: The agent at stuck has lost parts
              description: >-
                Parts will not reach the collector, for the reason spool_full. Their periods will be missing or
                incomplete.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmonpartslost

  - name: the collector is down once none is left with a database
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_database_up{instance="a"}', values: 1 stale}
      - {series: 'flowmon_collector_database_up{instance="b"}', values: 1x9 0x9}
    alert_rule_test:
      - {alertname: FlowmonCollectorDown, eval_time: 11m}
      - alertname: FlowmonCollectorDown
        eval_time: 12m
        exp_alerts: &collector-down
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No flowmon collector is working
              description: >-
                No collector can be scraped, or the store takes no uploads, as on a full disk. Agents spool
                their parts meanwhile, and no traffic alert can fire.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmoncollectordown

  - name: a store that takes no uploads fires once, and not for each of its routers
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_database_up{instance="a"}', values: 1x4 0x14}
      - {series: 'flowmon_last_period_end_timestamp_seconds{router="edge1"}', values: 0+60x4 240x14}
      - {series: 'flowmon_period_seconds{router="edge1"}', values: 60x19}
    alert_rule_test:
      - {alertname: FlowmonCollectorDown, eval_time: 15m, exp_alerts: *collector-down}
      - {alertname: FlowmonRouterSilent, eval_time: 15m}

  - name: a router with blind spots, or with no drift, is reported
    interval: 1m
    input_series:
      - {series: 'flowmon_period_complete{router="blind"}', values: 0x40}
      - {series: 'flowmon_period_complete{router="restarted"}', values: 0x3 1x36}
      - {series: 'flowmon_period_bytes{router="behind"}', values: 5x40}
      - {series: 'flowmon_period_bytes{router="fine"}', values: 5x40}
      - {series: 'flowmon_drift_bytes{router="fine",against="previous"}', values: 0x40}
    alert_rule_test:
      - alertname: FlowmonPeriodsIncomplete
        eval_time: 30m
        exp_alerts:
          - exp_labels: {router: blind, severity: warning}
            exp_annotations:
              summary: Most periods of blind are incomplete
              description: >-
                Only 0% of the recent periods of blind are complete, so a fall in its traffic may go unreported.
                The link says what they lack.
              link: http://127.0.0.1:8470/#/router/blind
              runbook: docs/alerts.md#flowmonperiodsincomplete
      - alertname: FlowmonDriftMissing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {router: behind, severity: warning}
            exp_annotations:
              summary: No drift for behind
              description: >-
                Periods of behind arrive, but the collector has no drift for them, so its charts of drift are empty.
              link: http://127.0.0.1:8470/#/router/behind
              runbook: docs/alerts.md#flowmondriftmissing

  - name: a disk or a certificate that is running out is reported in time
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_disk_free_bytes{instance="a"}', values: 2e9x9 5e8x9}
      - {series: 'flowmon_collector_disk_free_bytes{instance="b"}', values: 2e9x20}
      - {series: 'flowmon_collector_certificate_expiry_timestamp_seconds{instance="a",file="cert_file"}', values: 86400x1}
      - {series: 'flowmon_collector_certificate_expiry_timestamp_seconds{instance="b",file="cert_file"}', values: -1x1}
      - {series: 'flowmon_collector_certificate_expiry_timestamp_seconds{instance="c",file="cert_file"}', values: 9e6x1}
    alert_rule_test:
      - alertname: FlowmonDiskLow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations:
              summary: The collector at a has 500MB of disk left
              description: Once the disk is full, uploads are refused and no event is raised.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmondisklow
      - alertname: FlowmonCertificateExpiring
        eval_time: 0m
        exp_alerts:
          - exp_labels: {instance: a, file: cert_file, severity: warning}
            exp_annotations:
              summary: The cert_file of the collector at a needs renewing
              description: It expires in 1d 0h 0m 0s, and agents will then fail to connect.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmoncertificateexpiring
          - exp_labels: {instance: b, file: cert_file, severity: warning}
            exp_annotations:
              summary: The cert_file of the collector at b needs renewing
              description: It has expired, so agents fail to connect.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmoncertificateexpiring

  - name: a retention that will not fit fires after an hour
    interval: 1m
    input_series:
      - {series: 'flowmon_collector_retention_bytes{instance="a"}', values: 9e10x70}
      - {series: 'flowmon_collector_capacity_bytes{instance="a"}', values: 5e10x70}
      - {series: 'flowmon_collector_retention_bytes{instance="postgresql"}', values: 9e10x70}
    alert_rule_test:
      - {alertname: FlowmonRetentionTooLong, eval_time: 59m}
      - alertname: FlowmonRetentionTooLong
        eval_time: 60m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations:
              summary: The collector at a has no room for its retention
              description: At today's rate, the configured retention will take 90GB.
              link: http://127.0.0.1:8470/
              runbook: docs/alerts.md#flowmonretentiontoolong
