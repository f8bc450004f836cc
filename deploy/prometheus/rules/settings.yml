# The operator's settings. The other rules and the dashboards read them, so only this file needs editing.
groups:
  - name: flowmon-settings
    rules:
      # Where people reach the collector's web page, with no slash at the end. Links start with it.
      - record: flowmon:web_page:info
        expr: vector(1)
        labels:
          url: http://127.0.0.1:8470
