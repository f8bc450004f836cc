# flowmon collector --config collector.yaml
#
# Every key is optional. The values that are not commented out are the defaults. Flags come first, then
# variables such as FLOWMON_LISTEN or FLOWMON_RETENTION__PERIODS, then this file.

# Any address beyond loopback needs tokens. `:8470` is every address.
listen: 127.0.0.1:8470

# The SQLite file flowmon.db is kept here, unless `database` names another.
# state_dir: /var/lib/flowmon/collector
# database: postgresql://flowmon@db.example.net/flowmon
# Keeps the sketches' bodies in object storage. Credentials come from the AWS_* variables.
# bucket: s3://flows/flowmon?region=eu-west-1

log_level: info

# Used on the first start only. `flowmon scheme new` changes the scheme later.
scheme:
  epsilon: 0.05       # the relative error, 19 times in 20
  ipv4_prefix: 32     # addresses are cut to these lengths
  ipv6_prefix: 128

# Names for sums of routers, in selectors and comparisons.
# groups:
#   edge: [edge1, edge2]
#   core: [core1, core2]

# Worked out for every period, and exported as flowmon_comparison_*.
# comparisons:
#   twins: {a: edge1, b: edge2}
#   transit: {a: edge, b: core}
#   balance: {a: core1, b: core2, normalize: true}

# Your own networks. Agents fetch them, and the views src_net and dst_net sum traffic by the longest match.
# networks:
#   customer-a: [192.0.2.0/24, "2001:db8:a::/48"]
#   web: 192.0.2.80/28

# Interface names by router and ifIndex. They go before the names that a router exports.
# interfaces:
#   edge1: {1867: xe-0/0/1, 1868: xe-0/0/2}

# AS names: from this list, else from a GeoLite2, DB-IP or IPinfo file.
# as_names: {64500: Example CDN}
# as_database: /var/lib/GeoIP/GeoLite2-ASN.mmdb

# Drift against `baseline` is against the mean of this many periods.
baseline_periods: 12

# Events need no tuning; docs/events.md explains these. Rates take k, M and G.
# events:
#   sensitivity: 1                 # higher raises more
#   min_bits_per_second: 1M        # smaller changes raise nothing
#   min_packets_per_second: 1k
#   min_records_per_second: 5
#   ignore:
#     - {view: service, key: tcp/873}
#   thresholds:
#     - {view: dst, key: 192.0.2.0/24, bits_per_second: 1G, packets_per_second: 200k}
#   routers:                       # the same keys for a router, a group, a comparison or a pattern
#     lab*: {sensitivity: 0.5}

# Who is told when an event starts and ends. `flowmon notify --config FILE` sends each a test.
# receivers:
#   oncall: {kind: alertmanager, url: "http://127.0.0.1:9093"}
#   chat: {kind: webhook, url_file: /etc/flowmon/slack.url, routers: [edge*], events: [rise, scan]}

# Where people reach the web page. Links in notifications start with it. Default: the address in `listen`.
# web_page: https://flowmon.example.net

# Age counts from the end of an hour or from its last upload, whichever is later. Each needs its unit.
retention:
  periods: 8d         # drift against `week` needs more than 7d
  hours: 90d          # hourly sums, events, and the series of drift and comparisons
  days: 730d          # daily sums
  # size: 100GB       # beyond it, the oldest detail is deleted early

# How many cores may work out drift. The default is all of them, up to 16. Under load each is a process.
# workers: 2

# SIGHUP reads the tokens and certificates again. A token file has one token a line.
# tokens:
#   - {kind: read, file: /etc/flowmon/read.token}
#   - {kind: write, file: /etc/flowmon/edge.token, routers: [edge*]}
#   - {kind: write, file: /etc/flowmon/core.token, routers: [core1, core2]}

# Short for an entry in `tokens`. The write tokens may write for any router.
# read_token_file: /etc/flowmon/read.token
# write_token_file: /etc/flowmon/write.token

# tls:
#   cert_file: /etc/flowmon/collector.pem
#   key_file: /etc/flowmon/collector.key
#   client_ca_file: /etc/flowmon/ca.pem    # every client must then show a certificate from this CA

# Listen beyond loopback without tokens, open to anyone who can connect.
allow_anonymous: false

# Without tokens, the names to answer to besides localhost.
allowed_hosts: []

limits:
  part_size: 32MiB          # one upload, unpacked
  parts_per_period: 1000    # for one router
  routers: 20000
  clock_skew: 5m            # how far ahead of the collector's clock a period may start
  upload_time: 2m           # for one upload's body to arrive
  upload_memory: 64MiB      # for all uploads under way; others wait up to 20 s
  queries: 32               # running or waiting; comparisons, listings and scrapes count apart
  window: 1100d             # FROM..TO in a selector
  query_sketches: 100000    # read by one query
  query_size: 4GiB          # of those sketches
  matrix_routers: 64
