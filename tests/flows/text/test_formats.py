"""The files that operators have. Each is built here, in the shape that its maker documents."""

import json
from datetime import UTC

import pytest

from flowmon.flows.files import NoRecordsError
from flowmon.flows.protocols import ExporterOptions
from tests.flows.reading import T0, A, B, read, refusal
from tests.flows.text.specimens import DATE, ISO, json_lines

ONE_WAY, BOTH_WAYS = {(A, B): 1500}, {(A, B): 1500, (B, A): 700}
AWS = f"2 123456789010 eni-0a {A} {B} 5 443 6 3 1500 {T0} {T0 + 9} ACCEPT OK"
ECS = {"@timestamp": f"{ISO}Z", "source": {"ip": A, "bytes": 1500}, "destination": {"ip": B, "bytes": 700}}
NETFLOW = {"flow_id": 1, "event_type": "netflow", "src_ip": A, "dest_ip": B}
NETFLOW |= {"netflow": {"bytes": 1500, "start": f"{ISO}Z"}}
FORTIGATE = f'<189>eventtime={T0}000000000 vd="root" srcip={A} dstip={B} dstcountry="A \\"b\\" c=d" '
PAN_OS = (
    f"Nov 14 22:14:09 fw 1,2023/11/14 22:14:09,0001,TRAFFIC,%s,2561,2023/11/14 22:14:09,{A},{B},"
    "0.0.0.0,0.0.0.0,web,,,ssl,vsys1,in,out,eth1,eth2,all,,7,1,5,443,0,0,0x1c,tcp,allow,2200,1500,700,5,"
    '2023/11/14 22:14:00,9,any,0,1,0x0,"Korea, Republic of",ZZ,0,3,2,tcp-fin\n'
)
NFDUMP_HEADER = (
    "Date first seen  Duration  Proto  Src IP Addr:Port  Dst IP Addr:Port  Packets  Bytes  Flows\n"
)
NFDUMP_ROW = f"{DATE}.000  1.000  TCP  {A}:5  ->  {B}:443  3  1500  1\n"


def table(names, *values):
    return f"time,src,dst,{names}\n", f"{T0},{A},{B},{','.join(map(str, values))}\n"


def azure(*tuples):
    flows = [{"rule": "idle", "flows": []}, {"rule": "web", "flows": [{"flowTuples": tuples}]}]
    return "", json.dumps({"records": [{"time": ISO, "properties": {"flows": flows}}]})


# name: (header, rows, their sums). Every record is at T0, and none of these needs a warning.
QUIET = {
    "ipfixprobe": (*table("BYTES,BYTES_REV", 1500, 700), BOTH_WAYS),
    "nfstream": (*table("bidirectional_bytes,src2dst_bytes,dst2src_bytes", 2200, 1500, 700), BOTH_WAYS),
    "pan-os csv": (*table("Bytes,Bytes Sent,Bytes Received", 2200, 1500, 700), BOTH_WAYS),
    "azure traffic analytics": (*table("BytesDestToSrc,BytesSrcToDest_d", 700, 1500), BOTH_WAYS),
    "ton_iot": (*table("src_bytes,dst_bytes,src_ip_bytes,dst_ip_bytes", 9, 9, 1500, 700), BOTH_WAYS),
    "cicflowmeter": (
        *table("TotLen Fwd Pkts,TotLen Bwd Pkts,Flow Byts/s,Subflow Fwd Byts", 1500.0, 700.0, 1.5, 9),
        BOTH_WAYS,
    ),
    "a total beside fwd and rev": (*table("bytes,fwd_bytes,rev_bytes", 2200, 1500, 700), BOTH_WAYS),
    "a total beside orig and reply": (*table("bytes,orig_bytes,reply_bytes", 2200, 1500, 700), BOTH_WAYS),
    "a rate as a ratio": (*table("bytes,sampling", 15, "1:100"), ONE_WAY),
    "ipfixcol2": (*table("iana:octetDeltaCount,iana@reverse:octetDeltaCount@reverse", 1500, 700), BOTH_WAYS),
    "keys joined with underscores": (*table("_source_netflow_in_bytes", 1500), ONE_WAY),
    "google cloud, from bigquery": (*table("jsonPayload_bytes_sent", 1500), ONE_WAY),
    "rwstats": (*table("Bytes,%Bytes", 1500, 33.3), ONE_WAY),
    "netobserv": (*table("Bytes,Sampling", 30, 50), ONE_WAY),
    "one in 1 + 99": (*table("bytes,samplingPacketInterval,samplingPacketSpace", 15, 1, 99), ONE_WAY),
    "two in 2 + 3": (*table("bytes,samplingPacketInterval,samplingPacketSpace", 600, 2, 3), ONE_WAY),
    "2 of 200": (*table("bytes,samplingSize,samplingPopulation", 15, 2, 200), ONE_WAY),
    "wireshark conversations": (
        '"Address A","Address B","Bytes","Bytes A → B","Bytes B → A","Bits/s A → B","Abs Start"\n',
        f'"{A}","{B}",2200,1500,700,9,"{ISO}"\n',
        BOTH_WAYS,
    ),
    "tshark, an icmp error": (
        "frame.time_epoch\tip.src\tip.dst\tip.len\n",
        f"{T0}.5\t{A},{B}\t{B},10.0.0.1\t1500,28\n",
        ONE_WAY,
    ),
    "nemea": ("ipaddr DST_IP,ipaddr SRC_IP,uint64 BYTES,time TIME_FIRST\n", f"{B},{A},1500,{ISO}\n", ONE_WAY),
    "flow-tools, whose first is an uptime": (
        "#:unix_secs,sysuptime,doctets,first,last,srcaddr,dstaddr\n",
        f"{T0},1029495428,1500,1029494428,1029495000,{A},{B}\n",
        ONE_WAY,
    ),
    "kibana": (
        '"@timestamp","source.ip.keyword","destination.ip.keyword","source.bytes","destination.bytes"\n',
        f'"Nov 14, 2023 @ 22:14:00.000","{A}","{B}","1,500","700"\n',
        BOTH_WAYS,
    ),
    "windows firewall": (
        "#Version: 1.5\n#Fields: date time action src-ip dst-ip size\n\n",
        f"{DATE} DROP {A} {B} 1500\n",
        ONE_WAY,
    ),
    "cisco's cache": (
        "IPV4 SRC ADDR  IPV4 DST ADDR  TRNS SRC PORT  bytes  time\n=====  =====  =====  =====  ====\n",
        f"{A}  {B}  5  1500  {T0}\n",
        ONE_WAY,
    ),
    "lined up with tabs": ("src\t\tdst\t\tbytes\ttime\n", f"{A}\t{B}\t\t\t1500\t{T0}\n", ONE_WAY),
    "a header with another separator": ("src,dst,bytes,time\n", f"{A}\t{B}\t1500\t{T0}\n", ONE_WAY),
    "nfdump -T": (NFDUMP_HEADER, NFDUMP_ROW.replace(" 19", "\x01 19"), ONE_WAY),
    "nfdump, squeezed": (NFDUMP_HEADER.replace("  ", " "), NFDUMP_ROW.replace("  ", " "), ONE_WAY),
    "nfdump, tabs": (NFDUMP_HEADER.replace("  ", "\t"), NFDUMP_ROW.replace("  ", "\t"), ONE_WAY),
    "nfdump, tabs in the header": (NFDUMP_HEADER.replace("  ", "\t"), NFDUMP_ROW, ONE_WAY),
    "nfdump, quoted in a mail": ("> > " + NFDUMP_HEADER, "> > " + NFDUMP_ROW, ONE_WAY),
    "nfdump, spaces that do not break": (
        NFDUMP_HEADER.replace(" ", "\xa0"),
        NFDUMP_ROW.replace(" ", "\xa0"),
        ONE_WAY,
    ),
    "nfdump fmt": (
        "Date first seen   Src IP Addr  Dst IP Addr  Bytes\n",
        f'{DATE}.0;  "{A}",dst={B}|1500\n',
        ONE_WAY,
    ),
    "aws logs tail": ("", f"{ISO}+00:00 eni-0a-all {AWS}\n", ONE_WAY),
    "cloudwatch": ("", json.dumps({"events": [{"message": AWS}], "searchedLogStreams": []}), ONE_WAY),
    "aws network firewall": ("", json_lines({"firewall_name": "a", "event": NETFLOW}), ONE_WAY),
    "the same in cloudwatch": ("", json_lines({"message": json.dumps({"event": NETFLOW})}), ONE_WAY),
    "suricata's netflow": ("", json_lines(NETFLOW), ONE_WAY),
    "azure nsg": (
        *azure(f"{T0},{A},{B},5,443,T,O,A,B,,,,", f"{T0},{A},{B},5,443,T,O,A,E,3,1500,2,700"),
        BOTH_WAYS,
    ),
    "azure vnet": (*azure(f"{T0}000,{A},{B},5,443,6,O,C,NX,3,1500,2,700"), BOTH_WAYS),
    "google cloud": (
        "",
        json_lines(
            {
                "jsonPayload": {
                    "connection": {"src_ip": A, "dest_ip": B},
                    "bytes_sent": "1500",
                    "reporter": "DEST",
                },
                "timestamp": f"{ISO}Z",
            }
        ),
        ONE_WAY,
    ),
    "elasticsearch": (
        "",
        json.dumps({"hits": {"total": {"value": 1}, "hits": [{"_source": ECS}]}}),
        BOTH_WAYS,
    ),
    "logstash": (
        "",
        json_lines(
            {
                "@timestamp": T0,
                "netflow": {"ipv4_src_addr": A, "ipv4_dst_addr": B, "in_bytes": 15, "sampling_interval": 100},
            }
        ),
        ONE_WAY,
    ),
    "elastiflow, which has applied the rate": (
        "",
        json_lines(
            {"@timestamp": T0, "flow.src.ip.addr": A, "flow.dst.ip.addr": B, "flow.bytes": 1500}
            | {"flow.sampling_interval": 100, "netflow.in_bytes": 15}
        ),
        ONE_WAY,
    ),
    "clickhouse": (
        "",
        json.dumps(
            {"meta": [{"name": "Bytes"}], "data": [{"ts": T0, "SrcAddr": A, "DstAddr": B, "Bytes": "1500"}]}
        ),
        ONE_WAY,
    ),
    "fortigate": (
        "",
        FORTIGATE + 'logid="0000000013" type="traffic" sentbyte=1500 rcvdbyte=700\n',
        BOTH_WAYS,
    ),
    "goflow2's text": (
        "",
        f"time_received_ns={T0} sampling_rate=3 bytes=500 src_addr={A} dst_addr={B}\n",
        ONE_WAY,
    ),
    "pan-os syslog": ("", PAN_OS % "end", BOTH_WAYS),
    "fortianalyzer's csv": (
        "",
        f'"eventtime={T0}","logid=""13""","type=""traffic""","","srcip={A}","dstip={B}","sentbyte=1500"\n',
        ONE_WAY,
    ),
    "conntrack": ("", f"tcp 6 ts={T0} src={A} dst={B} bytes=1500 src={B} dst={A} bytes=700\n", BOTH_WAYS),
    "netfilter": ("", f"ts={T0} IN=eth0 SRC={A} DST={B} LEN=1500 SPT=5 DPT=53 LEN=1480\n", ONE_WAY),
    "juniper srx": (*table("bytes-from-client,bytes-from-server", 1500, 700), BOTH_WAYS),
    "older wireshark": (*table("Bytes,Bytes A->B,Bytes A<-B", 2200, 1500, 700), BOTH_WAYS),
    "filebeat": (
        "",
        json_lines(ECS | {"ecs": {"version": "8"}, "netflow": {"octet_delta_count": 1500}}),
        BOTH_WAYS,
    ),
    "ocsf": (
        "",
        json_lines({"time": T0, "src_endpoint.ip": A, "dst_endpoint.ip": B, "traffic": {"bytes": 1500}}),
        ONE_WAY,
    ),
    "values in lists of one": (
        "",
        json_lines(
            {"fields": {"@timestamp": [T0], "source.ip": [A], "destination.ip": [B], "bytes": [1500]}}
        ),
        ONE_WAY,
    ),
    "nfdump's raw times": (
        "Date first seen (raw)  Src IP Addr  Dst IP Addr  Bytes\n",
        f"{T0}.000  {A}  {B}  1500\n",
        ONE_WAY,
    ),
    "aws, from a web page": ("", AWS.replace(" ", "\xa0") + "\n", ONE_WAY),
    "a count with a space that does not break": ("ts src dst bytes\n", f"{T0} {A} {B} 1\xa0500\n", ONE_WAY),
    "a unix time with its digits grouped": ("ts;src;dst;bytes\n", f"{T0:,};{A};{B};1500\n", ONE_WAY),
}

# name: (header, rows, their sums, a part of the one warning)
ALOUD = {
    "running totals": (*table("octetTotalCount", 1500), ONE_WAY, "'octetTotalCount' was summed"),
    "a rate around the records": (
        "",
        json_lines({"sampling_rate": 100, "flows": [{"src": A, "dst": B, "bytes": 1500}]}),
        ONE_WAY,
        "outside the records: 'sampling_rate'",
    ),
    "splunk": (
        *table("bytes,bytes_in,bytes_out", 2200, 700, 1500),
        BOTH_WAYS,
        "'bytes_out' as the bytes from",
    ),
    "splunk, without bytes_in": (
        *table("bytes,bytes_out", 2200, 1500),
        BOTH_WAYS,
        "'bytes_out' as the bytes",
    ),
    "cloudwatch, with another message": (
        "",
        json.dumps({"events": [{"id": 1}, {"message": AWS}]}),
        ONE_WAY,
        "an item that is no record",
    ),
    "packetbeat": (
        "",
        json_lines(*(ECS | {"flow": {"final": final}} for final in (False, False, True))),
        BOTH_WAYS,
        "interim report",
    ),
    "packetbeat, with its values in lists": (
        "",
        json_lines(*(ECS | {"flow": {"final": [final]}} for final in (True, False))),
        BOTH_WAYS,
        "interim report",
    ),
    "packetbeat's requests, beside its flows": (
        "",
        json_lines(*(ECS | {"ecs.version": "8", "event.dataset": kind} for kind in ("flow", "dns"))),
        BOTH_WAYS,
        "not a flow: 'dns'",
    ),
    "packetbeat 6": (
        table("flow_id,final,source.stats.net_bytes_total,dest.stats.net_bytes_total")[0],
        f"{T0},{A},{B},x,false,9,9\n{T0},{A},{B},x,true,1500,700\n",
        BOTH_WAYS,
        "interim report",
    ),
    "elasticsearch's bulk lines": (
        "",
        json_lines({"index": {"_index": "flows"}}, ECS),
        BOTH_WAYS,
        "without two IP addresses",
    ),
    "sflowtool": (
        "",
        f"CNTR,10.0.0.9{',7' * 19}\n"
        f"FLOW,10.0.0.9,1,2,00005e005301,00005e005302,0x0800,0,0,{A},{B},6,0x00,64,5,443,0x18,33,15,100\n",
        ONE_WAY,
        "not a flow: 'CNTR'",
    ),
    "tshark's line for each packet": (
        "",
        f"  1  0.000000 Vendor_00:53:01 → Broadcast ARP 42 Who has {A}? Tell {B}\n"
        f"  2  {DATE}.5 {A} → {B} TCP 1500 5 → 443 [ACK] Seq=1 Ack=1 Win=9 Len=1446\n",
        ONE_WAY,
        "without two IP addresses",
    ),
    "tshark's columns as fields": (
        "_ws.col.Source\t_ws.col.Destination\tframe.len\n",
        f"Vendor_00:53:01\tBroadcast\t42\n{A}\t{B}\t1500\n",
        ONE_WAY,
        "without two IP addresses",
    ),
    "fortigate's interim log": (
        "",
        FORTIGATE + 'logid="0000000020" type="traffic" sentbyte=9 rcvdbyte=9\n' + QUIET["fortigate"][1],
        BOTH_WAYS,
        "interim report",
    ),
    "fortigate's other logs": (
        "",
        'logid="0100032001" type="event" vd="root" user="a"\n' + QUIET["fortigate"][1],
        BOTH_WAYS,
        "without two IP addresses",
    ),
    "pan-os's start log": ("", PAN_OS % "start" + PAN_OS % "end", BOTH_WAYS, "interim report"),
    "calico, reported by the destination": (
        *table("reporter,bytes_in,bytes_out", "dst", 1500, 700),
        BOTH_WAYS,
        "counts twice",
    ),
    "aws, version 5": ("", f"5{AWS[1:]} vpc-0a - egress\n", ONE_WAY, "beginning with AWS's default fields"),
    "aws, from logs insights": ("@timestamp,@message\n", f"{DATE}.000,{AWS}\n", ONE_WAY, "skipped a title"),
    "wireshark's packet list": (
        "No.,Time,Source,Destination,Protocol,Length\n",
        f"1,0.0,Vendor_00:53:01,Broadcast,ARP,42\n2,0.1,{A},{B},TLSv1.3,1500\n",
        ONE_WAY,
        "without two IP addresses",
    ),
    "tshark, a frame that is not IP": (
        "ip.src\tip.dst\tframe.len\n",
        f"\t\t42\n{A}\t{B}\t1500\n",
        ONE_WAY,
        "without two IP addresses",
    ),
    "tshark's conversations": (
        "TCP Conversations\n",
        f"{A}:5  <-> {B}:443   2 700 bytes   3 1,500 bytes   5 2,200 bytes   0.000000000   1.5000\n",
        BOTH_WAYS,
        "skipped a title",
    ),
    "nfdump below its command": (
        f"$ nfdump -r x 'host {A} or host {B}'\n{NFDUMP_HEADER}",
        NFDUMP_ROW,
        ONE_WAY,
        "skipped a title",
    ),
    "nfdump -q, indented": ("", "    " + NFDUMP_ROW, ONE_WAY, "there is no header"),
    "three columns": ("", f"{A},{B},1500\n", ONE_WAY, "there is no header"),
    "three columns, from a spreadsheet": ("", f"{A};{B};1.5E+3;\n", ONE_WAY, "there is no header"),
    "addresses as floats": ("src,dst,bytes\n", "3221225985.0,3325256706.0,1500\n", ONE_WAY, "as numbers"),
    "the total of elastic's schema": (*table("network.bytes", 1500), ONE_WAY, "counts both directions"),
    "directions without a unit": (*table("bytes,upload,download", 1500, 9, 7), ONE_WAY, "'upload', 'down"),
    "a key that comes twice": ("", f"src={A} dst={B} bytes=1500 bytes=7\n", ONE_WAY, "'second_bytes'"),
    "addresses as numbers": (
        "srcip,dstip,byt\n",
        "3221225985,3325256706,1500\n",
        ONE_WAY,
        "written as numbers",
    ),
    "a total of both directions": (*table("bidirectional_bytes", 1500), ONE_WAY, "counts both directions"),
    "bytes that are not used": (
        *table("bytes,answer_octets", 1500, 7),
        ONE_WAY,
        "like bytes: 'answer_octets'",
    ),
    "a rate that is not used": (
        *table("bytes,my_sample_ratio", 1500, 7),
        ONE_WAY,
        "a rate: 'my_sample_ratio'",
    ),
    "the reply under a prefix": (*table("bytes,destination.bytes", 1500, 7), ONE_WAY, "'destination.bytes'"),
}
REPEATS = pytest.mark.parametrize("repeats", [1, 40], ids=["by line", "scanned"])


def times(sums, repeats):
    return {pair: count * repeats for pair, count in sums.items()}


@REPEATS
@pytest.mark.parametrize("name", QUIET)
def test_sums_and_times(name, repeats):
    header, rows, sums = QUIET[name]
    result = read(header + rows * repeats, times=True, zone=UTC)
    assert (result.sums, set(result.times), result.warnings) == (times(sums, repeats), {T0}, [])


@REPEATS
@pytest.mark.parametrize("name", ALOUD)
def test_what_is_left_out_or_assumed_is_said(name, repeats):
    header, rows, sums, warning = ALOUD[name]
    result = read(header + rows * repeats)
    assert result.sums == times(sums, repeats)
    assert [warning in each for each in result.warnings] == [True], result.warnings


@pytest.mark.parametrize(
    ("columns", "sums"),
    [
        ("bytes=IN_BYTES", BOTH_WAYS),
        ("bytes=4", BOTH_WAYS),
        ("src,dst,IN_BYTES", BOTH_WAYS),
        ("reverse=OUT_BYTES", BOTH_WAYS),
        ("reverse=none", ONE_WAY),
        ("rate=none", {(A, B): 15, (B, A): 7}),
    ],
)
def test_roles_that_columns_leaves_out_go_by_their_names(columns, sums):
    result = read("".join(table("IN_BYTES,OUT_BYTES,netflow.sampling_interval", 15, 7, 100)), columns=columns)
    assert (result.sums, result.warnings) == (sums, [])


@pytest.mark.parametrize(("forward", "reverse"), [("out", "in"), ("orig.pktlen", "reply.pktlen")])
def test_the_opposite_of_a_chosen_column_is_named(forward, reverse):
    content = "".join(table(f"{forward},{reverse}", 1500, 700))
    [warning] = read(content, columns=f"bytes={forward}").warnings
    assert f"named like bytes: {reverse!r}" in warning
    result = read(content, columns=f"bytes={forward},reverse={reverse}")
    assert (result.sums, result.warnings) == (BOTH_WAYS, [])


@pytest.mark.parametrize(
    ("content", "columns", "sums"),
    [
        ("".join(table("bytes,sampling", 1500, "false")), "rate=none", ONE_WAY),
        (
            f"CEF:0|a|b|1|2|c|1|src={A} dst={B} spt=5 dpt=443 in=700 out=1500\n",
            "bytes=out,reverse=in",
            BOTH_WAYS,
        ),
    ],
)
def test_a_refusal_names_the_columns_that_work(content, columns, sums):
    assert f"--columns {columns}" in refusal(content)
    assert read(content, columns=columns).sums == sums


def test_a_rounded_count_among_spaces_keeps_its_unit():
    assert read(f"{A} {B} 5\n{A} {B} 2.0 M\n").sums == {(A, B): 2_000_005}


@REPEATS
@pytest.mark.parametrize(
    ("given", "total"), [({"default_rate": 7}, 10 + 7 + 7), ({"override_rate": 7}, 21)], ids=str
)
def test_rates_that_the_operator_gives(given, total, repeats):
    rows = "".join(f"{A},{B},1,{rate}\n" for rate in (10, 0, ""))
    result = read("src,dst,bytes,sampling_rate\n" + rows * repeats, exporter=ExporterOptions(**given))
    assert (result.sums, result.warnings) == ({(A, B): total * repeats}, [])


def test_a_setting_for_captures_is_not_ignored_in_silence():
    assert (
        "--nat applies only to captures"
        in read(f"{AWS}\n", exporter=ExporterOptions(nat="inside")).warnings[0]
    )


def test_an_uptime_that_passes_for_a_date_is_named():
    content = json_lines({"src": A, "dst": B, "bytes": 1, "FIRST_SWITCHED": 1029494428, "timestamp": T0})
    [warning] = read(content, times=True).warnings
    assert "'FIRST_SWITCHED' is in 2002 and 'timestamp' in 2023" in warning
    assert read(content, times=True, columns="time=timestamp").times == [T0]


@pytest.mark.parametrize(
    "content",
    [
        "src,dst,bytes\n00:11:22:33:44:55,ff:ff:ff:ff:ff:ff,60\n",
        f"src,dst,bytes\n{A},{B},-\n",
        f"2 1 eni-0a - - - - - - - {T0} {T0} - SKIPDATA\n",
        json_lines({"event_type": "alert", "src_ip": A, "dest_ip": B}),
        json_lines(ECS | {"flow": {"final": False}}),
    ],
)
def test_a_file_whose_records_were_all_passed_over_is_an_error(content):
    with pytest.raises(NoRecordsError, match=r"every record was passed over; line \d"):
        read(content)


@pytest.mark.parametrize(
    ("content", "advice", "columns", "sums"),
    [
        (f"a,b,n\n{A},{B},1500\n", "src=NAME,dst=NAME,bytes=NAME", "src=a,dst=b,bytes=n", ONE_WAY),
        (f"Report,,\n{A},{B},1500\n", "src=1,dst=2,bytes=NUMBER", "src=1,dst=2,bytes=3", ONE_WAY),
        (f"{DATE} 1.0 {A} {B} 3 1500\n", "src=4,dst=5,bytes=NUMBER", "src=4,dst=5,bytes=7", ONE_WAY),
        (
            f"10.0.0.9 {A} {B} 1500\n",
            "src=NUMBER,dst=NUMBER,bytes=NUMBER (it has addresses in 1, 2, 3)",
            "src=2,dst=3,bytes=4",
            ONE_WAY,
        ),
        (
            f"id.orig_h\tid.resp_h\torig_bytes\tresp_bytes\n{A}\t{B}\t1500\t700\n",
            "bytes=orig_bytes,reverse=resp_bytes",
            "bytes=orig_bytes,reverse=resp_bytes",
            BOTH_WAYS,
        ),
        (
            json_lines({"hits": [{"a": A, "b": B, "bytes": 1500}]}),
            "src=NAME,dst=NAME",
            "src=a,dst=b",
            ONE_WAY,
        ),
        (
            json_lines({"message": f"x {A} {B} 1500"}),
            "src=2,dst=3,bytes=NUMBER",
            "src=2,dst=3,bytes=4",
            ONE_WAY,
        ),
    ],
)
def test_advice_to_choose_columns_works(content, advice, columns, sums):
    assert refusal(content).endswith(f"--columns {advice}")
    assert read(content, columns=columns).sums == sums


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"src,dst,packets\n{A},{B},3\n", "needs a count of bytes"),
        (NFDUMP_HEADER.replace("Bytes  Flows", "Flags  Event") + NFDUMP_ROW, "needs a count of bytes"),
        ("country,port,bytes\nNL,443,1500\n", "no source addresses or destination addresses"),
        (json_lines({"country": "NL", "bytes": 5}), "no source addresses or destination addresses"),
        (f"\nFlow Record: \n  src addr  =  {A}\n", "-o csv"),
        ("2|1709632800000|1709632801000|6" + "|0" * 18 + "\n", "-o csv"),
        (azure(f"{T0},{A},{B},5,443,T,O,A")[1], "log with version 2"),
    ],
)
def test_no_columns_are_advised_where_none_can_help(content, cause):
    message = refusal(content)
    assert cause in message and "--columns" not in message and "--skip" not in message


GOOD_LINES = {
    "csv": ("src,dst,bytes\n", f"{A},{B},1\n"),
    "json": ("", json_lines({"src": A, "dst": B, "bytes": 1})),
    "key=value": ("", f"src={A} dst={B} bytes=1\n"),
}


@REPEATS
@pytest.mark.parametrize(
    ("kind", "bad"),
    [
        *(("csv", row) for row in (f"{A},DNS,5", f"{A},{B}", f'{A},{B},"5', "connection lost")),
        *(("json", row) for row in ('{"src": "', '{"src": 1,', '{"a": 1}', "connection lost")),
        *(("key=value", row) for row in (f"src={A} dst={B} bytes=x", "connection lost")),
    ],
)
def test_bad_rows_can_be_skipped_and_are_counted(kind, bad, repeats):
    header, good = GOOD_LINES[kind]
    content = header + (good * repeats + bad + "\n") * 2 + good * repeats
    assert refusal(content).endswith("; --skip-bad-rows passes over such rows")
    result = read(content, skip_bad_rows=True)
    assert result.sums == {(A, B): 3 * repeats}
    line = repeats + 1 + bool(header)
    assert f"flows, line {line} and 1 more: skipped a row that cannot be read: " in "\n".join(result.warnings)


def test_a_fault_of_the_whole_file_is_not_skipped():
    content = "".join(table("bytes", 1)) + f"01/02/2024 10:00,{A},{B},1\n"
    assert refusal(content, times=True, skip_bad_rows=True).endswith("'%d/%m/%Y %H:%M:%S'")
