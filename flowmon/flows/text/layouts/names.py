"""The names that tools and people give to columns, in lower case and without punctuation."""

import unicodedata
from typing import NamedTuple

Tiers = tuple[frozenset[str], ...]  # best names first; two matches in one set are ambiguous


class Counters(NamedTuple):
    """Columns that count a connection's two directions. The reverse is given, or is the total's rest."""

    forward: frozenset[str]
    reverse: frozenset[str]
    total: frozenset[str] = frozenset()


def plain(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).lower()))


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _joined(firsts: str, seconds: str) -> frozenset[str]:
    return frozenset(first + second for first in firsts.split() for second in seconds.split())


def _address_tiers(side: str, tools: str, *bare: str) -> Tiers:
    with_ip = _joined(side, "ip ipaddr ipaddress ipaddrport") | _joined("ip", side)
    return with_ip | _words(tools), _joined(side, "addr address"), _joined(side, "host"), *map(_words, bare)


def _family_names(side: str, version: int) -> frozenset[str]:
    after = _joined(side, f"{version}addr ip{version} ipv{version} ipv{version}addr ipv{version}address")
    return after | _joined(f"ipv{version}", " ".join([*side.split(), *_joined(side, "addr address")]))


_FROM, _TO = "src source", "dst dest destination"

SRC = _address_tiers(_FROM, "sa sip idorigh", "src", "saddr source", "from clientip")
DST = _address_tiers(_TO, "da dip idresph", "dst dest", "daddr destination", "to serverip")
# A file can have a pair of columns for each family, of which a record fills one.
FAMILIES = tuple((_family_names(_FROM, version), _family_names(_TO, version)) for version in (4, 6))

COUNTERS = (
    Counters(_words("origipbytes"), _words("respipbytes")),
    Counters(_joined("flowbytes bytes", "toserver"), _joined("flowbytes bytes", "toclient")),
    Counters(_joined("s " + _FROM, "bytes"), _joined("d " + _TO, "bytes"), _words("totbytes networkbytes")),
    Counters(_words("ibyt inbyte inbytes"), _words("obyt outbyte outbytes")),
    Counters(_words("bytessent sentbyte sentbytes"), _words("bytesreceived rcvdbyte receivedbytes")),
    Counters(_words("bytes"), _words("obyt outbyte outbytes reversebytes")),
    Counters(_words("octetdeltacount"), _words("reverseoctetdeltacount")),
    Counters(_words("octettotalcount"), _words("reverseoctettotalcount")),
)
BYTES = (
    _words("bytes"),
    _words("byte byt octets doctets octetdeltacount bytecount bytescount bytestotal bytestransferred")
    | _joined("tot total num n sum size length traffic volume network flow", "bytes octets"),
    *(counters.forward for counters in COUNTERS),
    _words("iplen"),
    _words("size length len framelen volume traffic"),
)
RATE = (_joined("sampling sample sampler", "rate interval"),)
EXPORTER = (_words("sampleraddress peeripsrc"),)

# All that match are kept, best first: a record's time is the first of them that is set.
TIMES = (
    _words("flowstart stime firstseen first start starttime begin datefirstseen dateflowstart")
    | _words("timeflowstart timeflowstartms timeflowstartns timestampstart firstswitched tfirst stimemsec")
    | _joined("flowstart", "seconds milliseconds microseconds nanoseconds time"),
    _words("ts time timestamp datetime epoch unixtime eventtime frametimeepoch stampinserted")
    | _joined("ts time timestamp datetime epoch", "utc s ms us ns"),
    _words("flowend etime te lastseen last end endtime lasttime datelastseen dateflowend")
    | _words("timeflowend timeflowendms timeflowendns timestampend lastswitched tlast")
    | _joined("flowend", "seconds milliseconds microseconds nanoseconds time"),
    _words("tr received timereceived timereceivedns timestamparrival dateflowreceived"),
    _words("date"),
)
DATE = (_words("date"),)

# A tool's own files are told by one of these. They may hold records without addresses or counters.
TOOLS = {
    "zeek": _words("idorigh"),
    "suricata": _words("flowbytestoserver"),
    "argus": _words("totbytes totpkts flgs sbytes"),
    "aws": _words("logstatus interfaceid accountid vpcid pktsrcaddr"),
    "nfdump": _words("ibyt exportsysid src4addr src6addr srcipaddr srcipaddrport datefirstseen firstseen"),
    "goflow2": _words("sampleraddress timereceived timereceivedns"),
    "pmacct": _words("eventtype stampinserted peeripsrc"),
    "silk": _words("sip"),
}
