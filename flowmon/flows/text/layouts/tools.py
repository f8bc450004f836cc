"""What is special about each tool's files, as data. The names of their columns are in `names`."""

import re
from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple

from flowmon.flows.text.layouts.names import words


class Action(Enum):
    SKIP = auto()  # the row counts nothing
    SWAP = auto()  # its forward and reverse counters change places
    WARN = auto()
    FALLBACK = auto()  # such rows repeat the others, and count only in a file that has no others


class Rule(NamedTuple):
    """What to do with a row whose `column` (any of these names) matches `value`, a regular expression."""

    column: str
    value: str
    action: Action
    warning: str = ""

    def applies(self, text: str) -> bool:
        return re.fullmatch(self.value, text.strip(), re.IGNORECASE) is not None


@dataclass(frozen=True, slots=True)
class Tool:
    """A tool's own files may hold records without addresses, which in other files are a fault."""

    name: str
    signs: str = ""  # it is told by any of these columns; a+b needs both
    misleading: str = ""  # columns that do not hold what their names say elsewhere
    unneeded: str = ""  # a pattern for columns that look like bytes or a rate, and are rightly not used
    two_way: str = ""  # columns that count both directions together
    ends: str = ""  # times that mark a flow's end, though their names do not say so
    durations: Mapping[str, float] = field(default_factory=dict)  # as `names.DURATION_UNITS`
    rules: tuple[Rule, ...] = ()
    not_ip: str = "0"  # a pattern for what stands in place of an address in a record of another protocol
    shortened: str = ""  # a pattern for an IPv6 address that was cut to fit its column
    scaled: bool = False  # the sampling rate in a record has been applied already
    sparse_counts: bool = False  # a record may leave its counters empty
    decimal_addresses: bool = False
    repeats: bool = False  # a field may list several values, of which the first is the outermost header's
    summary: bool = False  # lines of statistics follow the records
    advice: Mapping[str, str] = field(default_factory=dict)  # by the trouble that it mends

    def __bool__(self) -> bool:
        return bool(self.name)

    def advise(self, trouble: str) -> str:
        """The end of a message."""
        return f"; {self.advice[trouble]}" if trouble in self.advice else ""


OTHER_EVENT = "skipped an event that is not a flow"
_INTERIM = "skipped an interim report, whose bytes the flow's last report repeats"
_BOTH_ENDS = "a flow that is logged at both of its ends counts twice; to avoid that, keep one reporter"
# Packetbeat's events for single requests, whose bytes its flows count as well.
_TRANSACTION = r"(network_traffic\.)?(amqp|cassandra|dhcpv4|dns|http|icmp|memcached?|mongodb|mysql|nfs|pgsql"
_TRANSACTION += "|redis|sip|thrift|tls)"
_CEF_BYTES = "give --columns bytes=out,reverse=in, or the other way round if the device means that"
_NOT_LIKE_IPV4 = r"(?![0-9]{1,3}(\.[0-9]*){1,4}$).*"

NO_TOOL = Tool("", two_way="bidirectionalbytes networkbytes")
TOOLS = (
    Tool(
        "Zeek",
        "idorigh srcipbytes+dstipbytes",
        unneeded="(orig|resp|missed|src|dst)bytes",
        sparse_counts=True,
        advice={"bytes": "to count payload alone, give --columns bytes=orig_bytes,reverse=resp_bytes"},
    ),
    Tool(
        "Suricata",
        "flowbytestoserver eventtype+flowid eventtype+netflowbytes",
        unneeded=".*bypassed.*",
        rules=(
            Rule("eventtype", "(?!flow$|netflow$).*", Action.SKIP, OTHER_EVENT),
            Rule("eventtype", "netflow", Action.FALLBACK, OTHER_EVENT),
        ),
    ),
    Tool(
        "Argus",
        "totbytes totpkts flgs sbytes",
        unneeded=".*appbytes|s?rate",
        two_way="totbytes",
        not_ip=_NOT_LIKE_IPV4,  # it prints counters, and the addresses of other protocols, in these columns
        shortened=r".*\*",
        advice={
            "shortened": "widen saddr and daddr in ra's -s",
            "fields": "have ra separate the fields, with -c ,",
            "port": "run ra with -n",
        },
    ),
    Tool("AWS", "logstatus interfaceid accountid vpcid pktsrcaddr"),
    Tool(
        "Azure",
        "bytessrctodest",
        sparse_counts=True,
        rules=(Rule("flowstate", "B", Action.SKIP),),  # a flow begins, and has no counts yet
    ),
    Tool(
        "Google Cloud",
        "connectionsrcip+reporter+srcinstancevmname+destinstancevmname",
        rules=(Rule("reporter", "DEST", Action.WARN, _BOTH_ENDS),),
    ),
    Tool("Google Cloud", "connectionsrcip+reporter"),
    Tool(
        "Calico",
        "reporter+bytesin+bytesout",
        rules=(Rule("reporter", "dst", Action.SWAP), Rule("reporter", "dst", Action.WARN, _BOTH_ENDS)),
    ),
    Tool(
        "FortiGate",
        "logid+vd logid+sentbyte logid+devid",
        unneeded="(lan|wan).*|shaperdrop.*|shaperperipdropbyte",
        ends="eventtime time",
        rules=(
            Rule("type", "(?!traffic$).*", Action.SKIP, OTHER_EVENT),
            Rule("logid", "0*20", Action.SKIP, _INTERIM),
        ),
    ),
    Tool(
        "PAN-OS",
        "threatcontenttype",
        two_way="bytes",
        rules=(
            Rule("type", "(?!traffic$).*", Action.SKIP, OTHER_EVENT),
            Rule("threatcontenttype", "start", Action.SKIP, _INTERIM),
        ),
    ),
    Tool("ElastiFlow", "flowsrcipaddr flowexportipaddr flowbytes+flowsrcaddr", unneeded=".*", scaled=True),
    Tool(
        "Elastic Beats",
        "flowfinal ecsversion final+flowid",
        unneeded="(client|server)bytes|(reverse)?octet(delta|total)count",
        two_way="networkbytes",
        rules=(
            Rule("flowfinal final", "false", Action.SKIP, _INTERIM),
            Rule("eventdataset", _TRANSACTION, Action.SKIP, OTHER_EVENT),
        ),
    ),
    Tool("Elasticsearch's bulk lines", "indexindex"),
    Tool("CEF, netfilter", "spt+dpt", misleading="in out", advice={"bytes": _CEF_BYTES}),
    Tool("sflowtool", "sampletype+agent", rules=(Rule("sampletype", "CNTR", Action.SKIP, OTHER_EVENT),)),
    Tool("flow-tools", "unixsecs+sysuptime", misleading="first last firstswitched lastswitched"),
    Tool(
        "CICFlowMeter",
        "totallengthoffwdpacket totallengthoffwdpackets totlenfwdpkts",
        unneeded=".*(subflow|init|bulk|avg).*",
        durations={"flowduration": 1e-3},
    ),
    Tool("Wireshark", "addressa+addressb", two_way="bytes", not_ip=_NOT_LIKE_IPV4),
    Tool("Wireshark", "no+source+destination+length", misleading="protocol", not_ip=_NOT_LIKE_IPV4),
    Tool(
        "tshark",
        "framelen frametimeepoch frametime framenumber ipsrc+iplen wscolsource wscoldefsrc",
        unneeded=".*tcpanalysis.*",
        not_ip=_NOT_LIKE_IPV4,
        sparse_counts=True,
        repeats=True,
    ),
    Tool(
        "nfdump",
        "ibyt exportsysid src4addr src6addr srcipaddr srcipaddrport datefirstseen firstseen",
        shortened=r".*:.*\.\..*|.*\.\..*:.*",
        summary=True,
        advice={
            "shortened": "run nfdump with -6",
            "rounded": "run nfdump with -N",
            "time": "nfdump -o long prints times",
        },
    ),
    Tool("goflow2", "sampleraddress timereceived timereceivedns", unneeded="custombytes."),
    Tool("pmacct", "eventtype stampinserted peeripsrc"),
    Tool("SiLK", "sip", decimal_addresses=True),
)
_PMACCT_HEADER = {"SRC_IP", "DST_IP", "PACKETS", "BYTES"}  # its CSV is told by the capitals alone
_SIGNS = [(frozenset(sign.split("+")), tool) for tool in TOOLS for sign in sorted(words(tool.signs))]


def find_tool(names: Set[str], plain_names: Set[str]) -> Tool:
    """The first tool whose signs are among the names."""
    if names >= _PMACCT_HEADER:
        plain_names = {*plain_names, "peeripsrc"}
    return next((tool for signs, tool in _SIGNS if signs <= plain_names), NO_TOOL)
