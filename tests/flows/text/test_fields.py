"""The optional columns of records: those that views are made of, and when each flow ran."""

import csv
import gzip
import io
import json
from collections import Counter
from datetime import UTC

import numpy as np
import pytest

from flowmon.flows.files import ReadOptions, read_records
from flowmon.flows.records import ALL_FIELDS, UNKNOWN, UNKNOWN_PROTO, VIEW_FIELDS
from flowmon.flows.text import StreamReader
from tests import needs
from tests.flows.reading import T0, A, B, read, rows_of
from tests.flows.text.specimens import DATE, ISO, json_lines

FLOW = {"src": A, "dst": B, "bytes": 1500, "packets": 3, "proto": 6, "src_port": 50000, "dst_port": 443}
ROUTED = FLOW | {"in_if": 7, "out_if": 8, "src_as": 64500, "dst_as": 4200000000}
REPLY = {"src": B, "dst": A, "bytes": 700, "packets": 2, "proto": 6, "src_port": 443, "dst_port": 50000}
ROUTED_REPLY = REPLY | {"in_if": 8, "out_if": 7, "src_as": 4200000000, "dst_as": 64500}
RAN = {"time": T0, "start": T0 * 1000 + 250, "duration": 61_500}


def as_table(row):
    return ",".join(row) + "\n", ",".join(map(str, row.values())) + "\n"


def as_json(row):
    return "", json_lines(row)


def records(content, **options):
    return read(content, **{"fields": ALL_FIELDS, "times": True, "zone": UTC} | options).rows


# name: (header, row, the row's records)
WRITTEN = {
    "plain": (*as_table(ROUTED | {"time": f"{T0}.25", "duration": 61.5}), [ROUTED | RAN]),
    "nfdump csv": (
        "ts,td,sa,da,sp,dp,pr,ipkt,ibyt,opkt,obyt,in,out,sas,das\n",
        f"{DATE}.250,61.500,{A},{B},50000,443,TCP,3,1500,2,700,7,8,64500,4200000000\n",
        [ROUTED | RAN, ROUTED_REPLY | RAN],
    ),
    "nfdump text": (
        "Date first seen  Duration Proto  Src IP Addr:Port  Dst IP Addr:Port  Packets  Bytes Flows\n",
        f"{DATE}.250  00:01:01.500 TCP  {A}:50000 -> {B}:443  3  1500  1\n",
        [FLOW | RAN],
    ),
    "goflow2": (
        "",
        f'{{"time_flow_start_ns":{T0}250000000,"time_flow_end_ns":{T0 + 61}750000000,"sampling_rate":3,'
        f'"bytes":500,"packets":1,"src_addr":"{A}","dst_addr":"{B}","proto":"TCP","src_port":50000,'
        '"dst_port":443,"in_if":7,"out_if":8,"src_as":64500,"dst_as":4200000000,"as_path":[1,2]}\n',
        [ROUTED | RAN],
    ),
    "pmacct": (
        "SRC_AS,DST_AS,IN_IFACE,OUT_IFACE,SRC_IP,DST_IP,SRC_PORT,DST_PORT,PROTOCOL,TIMESTAMP_START,"
        "TIMESTAMP_END,PACKETS,BYTES\n",
        f"64500,4200000000,7,8,{A},{B},50000,443,tcp,{DATE}.250000,2023-11-14 22:15:01.750000,3,1500\n",
        [ROUTED | RAN],
    ),
    "zeek": (
        "#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\tproto\tduration\torig_pkts\torig_ip_bytes\t"
        "resp_pkts\tresp_ip_bytes\n",
        f"{T0}.250900\t{A}\t50000\t{B}\t443\ttcp\t61.500001\t3\t1500\t2\t700\n",
        [FLOW | RAN, REPLY | RAN],
    ),
    "elastic common schema": (
        *as_json(
            {
                "@timestamp": T0 + 90,
                "event": {"start": f"{ISO}.25Z", "duration": 61_500_000_000},
                "source": {"ip": A, "port": 50000, "bytes": 1500, "packets": 3},
                "destination": {"ip": B, "port": 443, "bytes": 700, "packets": 2},
                "network": {"transport": "tcp", "protocol": "tls", "bytes": 2200},
            }
        ),
        [FLOW | RAN | {"time": T0 + 90}, REPLY | RAN | {"time": T0 + 90}],
    ),
    "fortigate, whose time is the end": (
        "",
        f'eventtime={T0 + 60}250000000 logid="0000000013" type="traffic" srcip={A} srcport=50000 dstip={B} '
        "dstport=443 proto=6 duration=60 sentbyte=1500 rcvdbyte=700 sentpkt=3 rcvdpkt=2\n",
        [each | RAN | {"time": T0 + 60, "duration": 60_000} for each in (FLOW, REPLY)],
    ),
    "tshark, with a column for each protocol": (
        "frame.time_epoch\tip.src\tip.dst\tip.len\tip.proto\tudp.dstport\ttcp.dstport\n",
        f"{T0}.1\t{A}\t{B}\t60\t6\t\t443\n",
        [{"src": A, "dst": B, "bytes": 60, "time": T0, "proto": 6, "dst_port": 443}],
    ),
    "packets of both directions together are left out": (
        "StartTime,SrcAddr,DstAddr,TotPkts,TotBytes,SrcBytes\n",
        f"{T0},{A},{B},5,2200,1500\n",
        [{"src": A, "dst": B, "bytes": 1500, "time": T0}, {"src": B, "dst": A, "bytes": 700, "time": T0}],
    ),
    "an end before the start": (
        *as_table(FLOW | {"start": T0, "end": T0 - 1}),
        [FLOW | {"time": T0, "start": T0 * 1000, "duration": 0}],
    ),
    "a start that is not set": (
        *as_json(FLOW | {"start": 0, "end": 0, "received": T0}),
        [FLOW | {"time": T0, "start": T0 * 1000, "duration": 0}],
    ),
    "empty cells": (
        *as_table(FLOW | {"time": T0, "proto": "-", "src_as": "", "dst_as": "AS15169"}),
        [FLOW | {"time": T0, "proto": UNKNOWN_PROTO, "src_as": UNKNOWN, "dst_as": 15169}],
    ),
}


@pytest.mark.parametrize("repeats", [1, 60], ids=["by line", "scanned"])
@pytest.mark.parametrize("name", WRITTEN)
def test_every_field(name, repeats):
    header, row, expected = WRITTEN[name]
    found = records(header + row * repeats)
    assert [found.count(each) for each in expected] == [repeats] * len(expected), found[:2]
    assert len(found) == repeats * len(expected)


def test_only_what_is_asked_for_is_read():
    header, row = as_table(ROUTED | {"in_if": "eth0", "time": "noon", "duration": 5})
    result = read(header + row * 60, fields=frozenset({"proto"}))
    assert (result.rows, result.warnings) == ([{"src": A, "dst": B, "bytes": 1500, "proto": 6}] * 60, [])


@pytest.mark.parametrize(
    ("written", "found"),
    [
        ({"in_if": "eth0"}, {"in_if": UNKNOWN}),
        ({"src_as": 2**32}, {"src_as": UNKNOWN}),
        ({"packets": "many"}, {"packets": 0}),
        ({"dst_port": "ssh"}, {"dst_port": 0, "proto": UNKNOWN_PROTO}),
    ],
)
def test_a_field_that_cannot_be_read_is_unknown_and_named(written, found):
    header, row = as_table(ROUTED | written)
    result = read(header + row * 60, fields=ALL_FIELDS)
    assert result.rows == [ROUTED | found] * 60
    [warning] = result.warnings
    assert f"line 2 and 59 more: column '{next(iter(written))}'" in warning


@pytest.mark.parametrize(
    ("count", "written", "number"),
    [
        ("1500", "1.170", 1170),
        ("1500", "1\xa0170", 1170),
        ("1500", "1.17E+03", 1170),
        ("1500.000", "53.000", 53),
    ],
)
def test_numbers_as_a_spreadsheet_writes_them(count, written, number):
    content = (
        "src;dst;bytes;packets;dst_port;in_if\n" + f"{A};{B};{count};{written};{written};{written}\n" * 60
    )
    found = {"src": A, "dst": B, "bytes": 1500} | dict.fromkeys(("packets", "dst_port", "in_if"), number)
    assert read(content, fields=ALL_FIELDS).rows == [found] * 60


def test_columns_choose_fields():
    content = f"src,dst,bytes,n,svc,t1,t2\n{A},{B},9,2,53,{T0},{T0 + 2}\n"
    [found] = records(content, columns="packets=n,dst_port=svc,time=t1,end=t2")
    assert (found["packets"], found["dst_port"], found["duration"]) == (2, 53, 2000)


def test_a_stream_gives_durations_and_no_times():
    _, row, _ = WRITTEN["goflow2"]
    [found] = StreamReader(ReadOptions(fields=ALL_FIELDS)).feed(row.encode() * 60)
    assert rows_of(found.records) == [ROUTED | {"duration": 61_500}] * 60


def test_a_real_trace_against_the_csv_module():
    with gzip.open(needs.real_data("traffic/isp-fields.csv.gz"), "rt") as file:
        text = "".join(file.readlines(10**6))
    truth = list(csv.DictReader(io.StringIO(text)))
    for content in text, "".join(json.dumps(row) + "\n" for row in truth):
        batches = list(read_records(io.BytesIO(content.encode()), "", ReadOptions(fields=ALL_FIELDS), print))
        columns = [np.concatenate([getattr(each, name) for each in batches]).tolist() for name in VIEW_FIELDS]
        assert Counter(zip(*columns, strict=True)) == Counter(
            tuple(int(row[name]) for name in VIEW_FIELDS) for row in truth
        )


@pytest.mark.parametrize("written", ["2,155.052", "2.155,052", "2\xa0155,052", "2155,052"])
def test_a_duration_with_its_digits_grouped(written):
    content = "src;dst;bytes;duration;proto\n" + f"{A};{B};1;{written};\uff54\uff43\uff50\n" * 60
    assert {(row["duration"], row["proto"]) for row in read(content, fields=ALL_FIELDS).rows} == {
        (2_155_052, 6)
    }
