# Gets the collector's events and Prometheus's alerts. Add your own e-mail, pager or chat to `operators`.
route:
  receiver: operators
  # Each event is a group of its own, so that none waits for another's group_interval.
  group_by: [alertname, event]
  group_wait: 10s
  group_interval: 1m
  routes:
    # The collector sends these itself, as FlowmonEvent, with their summaries and addresses.
    - matchers: ['alertname =~ "FlowmonTrafficChanged|FlowmonTwinsDisagree"']
      receiver: nobody

inhibit_rules:
  - source_matchers: ['alertname = "FlowmonEvent"', 'kind = "silence"']
    target_matchers: ['alertname =~ "FlowmonRouterSilent|FlowmonExporterSilent"']
    equal: [router]

receivers:
  - name: nobody
  - name: operators
    # email_configs:
    #   - {to: noc@example.net, from: flowmon@example.net, smarthost: "mail.example.net:587", send_resolved: true}
