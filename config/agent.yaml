# Settings for `flowmon agent --config agent.yaml`. Every key is optional; the values shown are the defaults,
# unless the line is commented out. Flags and FLOWMON_* variables (FLOWMON_PERIOD, FLOWMON_LIMITS__PAIRS) win
# over this file.

# Where the sketches go.
collector: http://127.0.0.1:8470
# A write token. The file is read for every request, so it can be replaced while the agent runs.
# token_file: /etc/flowmon/agent.token
# For an https:// collector: a private CA, and a client certificate if it asks for one.
# ca_file: /etc/flowmon/ca.pem
# cert_file: /etc/flowmon/agent.pem
# key_file: /etc/flowmon/agent.key

# Each address takes NetFlow v5 and v9, IPFIX and sFlow v5 over UDP, and IPFIX over TCP. Put udp:// or tcp://
# in front for only one. With no host: every IPv4 and IPv6 address.
# listen: [":2055", ":4739", ":6343"]
# Asked of the kernel for each address, to ride out bursts. Linux grants at most net.core.rmem_max.
receive_buffer: 16MiB
# Take exports only from these networks. `[]` is from anyone.
allow: []
# Also pass datagrams on, unchanged, to the collectors that you already have.
# forward: ["127.0.0.1:9995"]
# Whose address they come from: `agent`, or `exporter`, which needs Linux and CAP_NET_RAW.
forward_source: agent

# Follow CSV or JSON records on standard input. No UDP port is then opened unless `listen` names one.
stdin: false
# The columns of those records, as for `flowmon pairs --columns`, where their names are not the usual ones.
# columns: src=client,dst=server,bytes=octets

# One name for all that arrives. Without it, a router is named below, or else by its exporter's address.
# router: edge1

# By exporter address or network. Each key comes from the longest prefix that sets it.
exporters:
  # 192.0.2.1:
  #   router: edge1
  #   direction: ingress    # both, ingress or egress: for a router that exports each flow twice
  #   nat: inside           # outside or inside: count the real hosts behind NAT
  #   tunnels: inner        # outer or inner: count the hosts inside VXLAN, GRE, Geneve and GTP-U
  #   out_bytes: reply      # ignore or reply: field 23 has the reply's bytes, as on a Meraki MX
  # 198.51.100.0/24:
  #   default_rate: 1000    # the sampling rate where none is announced
  # "2001:db8::1":
  #   router: core1
  #   override_rate: 512    # the sampling rate, whatever is announced

# Multiply bytes by the sampling rate.
sampling: true
# What to sum by, beside the pairs: all, none, or a list of src, dst, src_net, dst_net, src_as, dst_as, in_if,
# out_if and service.
views: all
# An MMDB file (GeoLite2, DB-IP or IPinfo) with the AS numbers of addresses, for records that have none.
# as_database: /var/lib/GeoIP/GeoLite2-ASN.mmdb
# Count a long flow's record evenly, over as long after its arrival as the flow lasted.
spread: true

# Whole seconds that divide an hour. Routers that are to be compared should have the same.
period: 60s
# A period with no datagram is sent as an empty sketch, until the router has been unheard for this long.
# From then on its periods stay missing. Keep it above the exporter's longest pause.
silent_after: 5m

# The spool, the scheme and the exporters' templates. One folder for each agent.
# state_dir: /var/lib/flowmon/agent
# Past this, the oldest parts that wait for the collector are dropped.
spool_limit: 1GiB

limits:
  pairs: 2000000    # in all open flow tables; at the limit the largest is flushed as a part, and nothing is lost
  long_flows: 1000000  # records being spread; past it the smallest count at once
  connections: 256  # of IPFIX over TCP
  exporters: 1024   # sender addresses
  streams: 1024     # for each exporter: source ports and observation domains
  templates: 4096   # for each exporter
  fields: 512       # in one template
  samplers: 4096    # for each exporter: announced sampling rates

# Serves /metrics, /healthz and /inspect, without a token. `off` for none.
metrics_listen: 127.0.0.1:8471
# debug, info, warning or error
log_level: info
