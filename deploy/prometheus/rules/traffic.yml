# These follow the collector's events, and judge nothing themselves. See docs/alerts.md.
# `max by` makes one series of several collectors that share a database.
groups:
  - name: flowmon-events
    rules:
      # A silence is left to FlowmonRouterSilent and FlowmonExporterSilent, which say what fell silent.
      - alert: FlowmonTrafficChanged
        expr: |
          sum by (router) (max by (router, kind) (flowmon_events_open{kind!~"silence|disagreement"})) > 0
        labels:
          severity: warning
        annotations:
          summary: Traffic on {{ $labels.router }} has changed
          description: >-
            Open events on {{ $labels.router }}: {{ $value }}. The link says what happened, since when, and
            to which addresses.
          link: >-
            {{ query "flowmon:web_page:info" | first | label "url" }}/#/events?router={{ $labels.router }}
          runbook: docs/alerts.md#flowmontrafficchanged

      # A disagreement's `router` label holds the name of its standing comparison.
      - alert: FlowmonTwinsDisagree
        expr: |
          max by (name) (
            label_replace(flowmon_events_open{kind="disagreement"}, "name", "$1", "router", "(.+)")
          ) > 0
        labels:
          severity: critical
        annotations:
          summary: The two sides of {{ $labels.name }} disagree
          description: >-
            The routers of the standing comparison {{ $labels.name }} agree far less than they usually do. One
            side may be dropping or misrouting traffic. The link shows which addresses differ.
          link: >-
            {{ query "flowmon:web_page:info" | first | label "url" }}/#/events?router={{ $labels.name }}
          runbook: docs/alerts.md#flowmontwinsdisagree
