"""The views of real exporters' captures, against sums of the fields that Wireshark dissects."""

import json
import struct
import subprocess
from collections import Counter, defaultdict
from ipaddress import ip_address, ip_network
from xml.etree import ElementTree

from flowmon.flows.capture import read_capture
from flowmon.flows.records import VIEW_FIELDS
from flowmon.sketch import FlowTable
from flowmon.sketch.views import VIEWS
from tests import needs

# Wireshark 4.0 stops early in the first two, and misses a control word in the third.
MISREAD = {"v9_h3c", "v9_softflowd_sampled", "ipfix_315_mpls_pseudowire"}

# Wireshark's names for each field, best first.
NAMES = {
    "proto": ["cflow.protocol", "ip.proto", "ipv6.nxt"],
    "src_port": ["cflow.srcport", "tcp.srcport", "udp.srcport"],
    "dst_port": ["cflow.dstport", "tcp.dstport", "udp.dstport"],
    "in_if": [
        "cflow.inputint",
        "sflow.flow_sample.input_interface",
        "sflow.flow_sample.input_interface_value",
    ],
    "out_if": ["cflow.outputint", "sflow.flow_sample.output_interface_value"],
    "src_as": ["cflow.srcas", "sflow_245.srcAS"],
    "dst_as": ["cflow.dstas", "sflow_245.dstAS"],
}
COUNTERS = [  # bytes and packets
    ("cflow.data_link_frame_size", None),
    ("sflow_245.header.frame_length", None),
    ("cflow.octets", "cflow.packets"),
    ("cflow.initiator_octets", "cflow.initiator_packets"),
    ("cflow.layer2_octet_delta_count", "cflow.packets"),
    ("cflow.post_octets", "cflow.post_packets"),
    ("cflow.permanent_octets", "cflow.permanent_packets"),
]
SOURCES = ["cflow.srcaddr", "cflow.srcaddrv6", "ip.src", "ipv6.src"]
REVERSED = {"src": "dst", "src_port": "dst_port", "in_if": "out_if", "src_as": "dst_as"}
REVERSED |= {second: first for first, second in REVERSED.items()}
PROTOCOLS = {1: "icmp", 2: "igmp", 6: "tcp", 17: "udp", 47: "gre", 50: "esp"}


def joined(paths):
    """One capture, in which capture n comes from 10.0.0.n."""
    content = paths[0].read_bytes()[:24]
    for number, path in enumerate(paths):
        rest = bytearray(path.read_bytes()[24:])
        while rest:
            size = 16 + struct.unpack_from("<I", rest, 8)[0]
            rest[42:46] = bytes([10, 0, 0, number])
            content, rest = content + rest[:size], rest[size:]
    return content


def dissected(content):
    """Each capture's flow records and samples, as lists of (name, value)."""
    command = [needs.program("tshark"), "-n", "-r", "-", "-T", "pdml", "-J", "ip cflow sflow"]
    pdml = subprocess.run(command, input=content, capture_output=True, check=True).stdout
    records = defaultdict(list)
    for packet in ElementTree.fromstring(pdml):
        number = int(packet.find(".//field[@name='ip.src']").get("show").rpartition(".")[2])
        for node in packet.iterfind(".//field[@name='']"):
            if node.get("show", "").startswith(("Flow ", "pdu ", "Expanded flow sample")):
                records[number].append(
                    [(field.get("name"), field.get("show")) for field in node.iter("field")]
                )
    return records


def directed(fields):
    """The records, forward and then any reply, in one dissected record."""
    names = [name for name, _ in fields]
    if "sflow_245.communityEntries" in names:  # Wireshark gives communities the name of the AS path
        communities = names.index("sflow_245.communityEntries")
        fields = [
            field for at, field in enumerate(fields) if at < communities or field[0] != "sflow_245.dstAS"
        ]
    values = defaultdict(list)
    for name, value in fields:
        values[name].append(value)
    pairs = [
        (src, values[name.replace("src", "dst")][names[:at].count(name)])
        for at, (name, src) in enumerate(fields)
        if name in SOURCES and values[name.replace("src", "dst")]
    ]
    pairs = [pair for pair in pairs if len(pairs) == 1 or any(int(ip_address(each)) for each in pair)]
    counter = next((counter for counter in COUNTERS if values[counter[0]]), None)
    if not pairs or not counter:
        return
    record = dict(zip(("src", "dst"), pairs[0], strict=True))
    for key, choices in NAMES.items():
        if name := next((name for name in choices if values[name]), None):
            record[key] = int(values[name][-(name == "sflow_245.dstAS")])
    if values["sflow.flow_sample.output_interface_format"] not in ([], ["0"]):
        del record["out_if"]  # a discard, or several interfaces
    sizes = values[counter[0]] + values["cflow.responder_octets"]
    packets = (values[counter[1]] + values["cflow.responder_packets"] if counter[1] else [1]) + [0, 0]
    reply = {REVERSED.get(key, key): value for key, value in record.items()}
    for keys, size, count in zip((record, reply), sizes, packets, strict=False):
        yield keys | {
            "bytes": int(size),
            "packets": int(count),
            "connection": tuple(values["cflow.flow_id"]),
            "event": values["cflow.firewall_event"],
        }


def key(view, record):
    if view in ("src", "dst"):
        return record[view]
    if view.endswith("_net"):
        address = record[view[:3]]
        return str(ip_network(f"{address}/{48 if ':' in address else 24}", strict=False))
    if view != "service":
        value = record.get(view)
        return "unknown" if value in (None, 0x3FFFFFFF) else str(value)
    if "proto" not in record:
        return "unknown"
    if record["proto"] not in (6, 17) or "src_port" not in record:
        return PROTOCOLS.get(record["proto"], "other")
    port = min(record["src_port"], record["dst_port"])
    return f"{PROTOCOLS[record['proto']]}/{'high' if port >= 32768 else port}"


def test_every_view_of_every_capture():
    names = [
        name
        for name in json.loads(needs.real_data("captures/expected.json").read_text())
        if name not in MISREAD
    ]
    paths = [needs.real_data(f"captures/{name}.pcap") for name in names]
    by_capture, compared = dissected(joined(paths)), Counter()
    for number, path in enumerate(paths):
        records = [record for fields in by_capture[number] for record in directed(fields) if record["bytes"]]
        updated = {record["connection"] for record in records if record["event"] == ["5"]}
        records = [
            record for record in records if record["event"] != ["2"] or record["connection"] not in updated
        ]
        table = FlowTable()
        with path.open("rb") as file:
            for batch in read_capture(
                file, path.name, warn=lambda _: None, sampling=False, fields=frozenset(VIEW_FIELDS)
            ):
                table.add(batch.src, batch.dst, batch.bytes, **batch.fields())
        views = table.views()
        for name in VIEWS:
            expected, found = defaultdict(Counter), defaultdict(Counter)
            for record in records:
                expected[key(name, record)] += Counter(
                    bytes=record["bytes"], packets=record["packets"], records=1
                )
            if name not in views:
                assert expected.keys() <= {"unknown"}, (path.name, name)
                continue
            for row in views[name].top(count=10**6):
                text = row["key"]
                if name == "service" and text.partition("/")[0] not in (*PROTOCOLS.values(), "unknown"):
                    text = "other"
                found[text] += Counter(
                    {measure: row[measure] or 0 for measure in ("bytes", "packets", "records")}
                )
            assert found == expected, (path.name, name)
            compared[name] += bool(expected.keys() - {"unknown"})
    assert min(compared[name] for name in VIEWS) >= 5
