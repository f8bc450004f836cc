"""The names that tools and people give to columns, in lower case and without punctuation."""

import re
import unicodedata
from typing import NamedTuple

Tiers = tuple[frozenset[str], ...]  # best names first; two matches in one set are ambiguous

_LONGEST = 200  # of a name; more tells nothing

# Prefixes without a point: those of log shippers, and the type that NEMEA's logger puts before each name.
_PREFIX = re.compile(
    r"(?:\w*_)?(?:netflow|ipfix|sflow)_|(?:nf|flow)_|jsonPayload_(?:connection_)?|iana(?:@reverse)?:"
    r"|(?i:ipaddr|u?int\d+|time) (?=[A-Z_]+$)"
)
_SUFFIX = re.compile(r"\.keyword$|_[sdt]$| ?\[UTC\]$")  # of Elasticsearch and of Azure's Log Analytics
# These prefixes change what a name means: destination.bytes are not the bytes.
_QUALIFIER = re.compile(r"src|source|de?st|destination|client|server|nat|request|response|body|file|log")
_B_TO_A = re.compile(r"a ?(?:<-|←) ?b$")  # in older Wireshark; without its arrow it would read as A to B


def plain(name: str) -> str:
    name = _B_TO_A.sub("ba", unicodedata.normalize("NFKC", name).lower().replace("%", "percent"))
    return "".join(filter(str.isalnum, name))


def spellings(name: str) -> list[str]:
    """The plain name, and then what is left as each prefix is dropped: netflow.in_bytes is also inbytes."""
    name = name[:_LONGEST]
    found = [plain(name)]
    parts = _SUFFIX.sub("", name.strip()).split(".")[-8:]
    for first, part in enumerate(parts):
        found.append(plain("".join(parts[first:])))
        if _QUALIFIER.fullmatch(part.lower()):
            break
    else:
        if prefix := _PREFIX.match(parts[-1]):
            found.append(plain(parts[-1][prefix.end() :]))
    return [found[0], *(each for each in dict.fromkeys(found) if each != found[0] and each not in VAGUE)]


def words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _joined(firsts: str, seconds: str) -> frozenset[str]:
    return frozenset(first + second for first in firsts.split() for second in seconds.split())


def _address_tiers(side: str, tools: str, *bare: str) -> Tiers:
    with_ip = _joined(side, "ip ipaddr ipaddress ipaddrport") | _joined("ip", side)
    return with_ip | words(tools), _joined(side, "addr address"), _joined(side, "host"), *map(words, bare)


def _family_names(side: str, version: int) -> frozenset[str]:
    after = _joined(side, f"{version}addr ip{version} ipv{version} ipv{version}addr ipv{version}address")
    return after | _joined(f"ipv{version}", " ".join([*side.split(), *_joined(side, "addr address")]))


_FROM, _TO = "src source", "dst dest destination"

# Under a prefix these mean too many things, as in http.length or email.from.
VAGUE = words("size length len volume traffic from to source destination in out first last date")

SRC = _address_tiers(
    _FROM, "sa sip idorigh", "src", "saddr source", "from clientip", "addressa",
    "srcendpointip wscolsource wscoldefsrc",
)  # fmt: skip
DST = _address_tiers(
    _TO, "da dip idresph", "dst dest", "daddr destination", "to serverip", "addressb",
    "dstendpointip wscoldestination wscoldefdst",
)  # fmt: skip
# A file can have a pair of columns for each family, of which a record fills one.
FAMILIES = tuple((_family_names(_FROM, version), _family_names(_TO, version)) for version in (4, 6))


class Counters(NamedTuple):
    """Columns that count a connection's two directions. The reverse is given, or is the total's rest."""

    forward: frozenset[str]
    reverse: frozenset[str]
    total: frozenset[str]


# The names of the forward, the reverse and the total counter. A * stands for a word for bytes or packets.
_DIRECTIONS = (
    ("origip*", "respip*", ""),  # Zeek
    ("srcip*", "dstip*", ""),  # Zeek, as ToN_IoT renames it
    ("flow*toserver *toserver", "flow*toclient *toclient", ""),  # Suricata
    ("s* src* source*", "d* dst* dest* destination*", "tot* network*"),  # Argus, Elastic Common Schema
    ("i* in*", "o* out*", ""),  # nfdump, NetFlow v9
    ("*sent sent*", "*received received* rcvd* *rcvd *recv recv*", "* total* *total"),  # firewalls
    ("*", "o* out* reverse* rev* *rev *reverse reply*", ""),  # nfdump, ipfixprobe, conntrack
    ("*deltacount", "reverse*deltacount *deltacountreverse", ""),  # IPFIX (RFC 5103), IPFIXcol2
    ("*totalcount", "reverse*totalcount", ""),
    ("*out", "*in", "* total* *total"),  # Splunk's Common Information Model, Calico
    ("*ab *atob", "*ba *btoa", "*"),  # Wireshark's conversations
    ("src2dst*", "dst2src*", "bidirectional*"),  # NFStream
    ("*srctodest *stod", "*desttosrc *dtos", ""),  # Azure
    ("initiator*", "responder*", ""),  # Cisco's firewalls
    ("client* *fromclient cli2srv*", "server* *fromserver srv2cli*", "* network*"),  # Juniper, ntopng
    ("sourcestatsnet*total", "deststatsnet*total", ""),  # Packetbeat before version 7
    ("fwd* forward* *fwd", "bwd* backward* *bwd rev* reverse*", "* total*"),
    ("tx* *tx", "rx* *rx", "* total*"),
    ("totallengthoffwdpacket totallengthoffwdpackets totlenfwdpkts",  # CICFlowMeter
     "totallengthofbwdpacket totallengthofbwdpackets totlenbwdpkts", ""),
)  # fmt: skip


def _counters(nouns: str, *patterns: str) -> Counters:
    def names(pattern: str) -> frozenset[str]:
        return frozenset(word.replace("*", noun) for word in pattern.split() for noun in nouns.split())

    return Counters(*map(names, patterns))


_PACKET_WORDS = "packets packet pkts pkt frames"
BYTE_COUNTERS = tuple(_counters("bytes byte byt octets octet", *row) for row in _DIRECTIONS)
# In step with BYTE_COUNTERS. Some tools name their packets unlike their bytes.
PACKET_COUNTERS = tuple(
    _counters(_PACKET_WORDS, *row)
    for row in (
        ("orig*", "resp*", ""),
        ("src*", "dst*", ""),
        *_DIRECTIONS[2:-1],
        ("totalfwd* totfwd*", "totalbwd* totalbackward* totbwd*", ""),
    )
)
BYTES = (
    words("bytes"),
    words("byte byt octets doctets octetdeltacount bytecount bytescount bytestotal bytestransferred")
    | _joined("tot total num n sum size length traffic volume network flow", "bytes octets"),
    *(counters.forward for counters in BYTE_COUNTERS),
    words("byteslong bidirectionalbytes"),
    words("iplen"),
    words("size length len framelen volume traffic"),
)
PACKETS = (
    words(_PACKET_WORDS),
    words("dpkts packetcount packetslong pktslong") | _joined("tot total num n network flow", _PACKET_WORDS),
    *(counters.forward for counters in PACKET_COUNTERS),
)


class Sampling(NamedTuple):
    """The rate is the sum of the `packets` columns, divided by the column of those `taken` among them."""

    packets: Tiers
    taken: frozenset[str]


RATE = (
    _joined("sampling sample sampler", "rate interval"),
    words("sampling samplerrandominterval flowsamplerrandominterval samplingpacketinterval"),
)
_INTERVAL = words("samplingpacketinterval")
SAMPLING_PAIRS = (  # RFC 5477
    Sampling((_INTERVAL, words("samplingpacketspace")), _INTERVAL),
    Sampling((words("samplingpopulation"),), words("samplingsize")),
)
EXPORTER = (words("sampleraddress peeripsrc"),)
UNLIKE_BYTES = re.compile(r"(?:addr|address|port|event|flags|action|state|label)$")

# A column with such a name gets a warning if it is not used.
LIKE_BYTES = re.compile(r"byte|octet|byts?$|^(?:sent|rcvd|recv|(?:up|down)(?:load(?:ed)?)?|[rt]x)$")
LIKE_RATE = re.compile(r"sampl\w*(?:rate|interval|ratio|factor|prob|space|population)|^s?rate$|sampling$")
# Unless it is derived from the bytes, as Bytes/s and %Bytes are.
DERIVED = re.compile(r"%|/|(?<![a-z])(?:per|avg|mean|min|max|std|pct)(?![a-z])|Per[A-Z]|PER_")
# So does one named as the bytes that are used, but for the opposite direction.
_OPPOSITES = """in:out up:down tx:rx sent:received sent:rcvd sent:recv orig:reply orig:resp request:response
    req:resp fwd:bwd fwd:rev forward:backward forward:reverse src:dst source:dest client:server"""


def opposites(name: str) -> set[str]:
    """What the other direction of a counter with this plain name might be called."""
    pairs = [pair.split(":") for pair in _OPPOSITES.split()]
    return {name.replace(one, other) for pair in pairs for one, other in (pair, pair[::-1])} - {name}


_UNITS = "seconds milliseconds microseconds nanoseconds time"
STARTS = (
    words("flowstart stime firstseen first start starttime begin datefirstseen dateflowstart")
    | words("timeflowstart timeflowstartms timeflowstartns timestampstart firstswitched tfirst stimemsec")
    | _joined("flowstart", _UNITS),
    words("timefirst bidirectionalfirstseenms starttimestamp absstart"),
)
ENDS = (
    words("flowend etime te lastseen last end endtime lasttime datelastseen dateflowend")
    | words("timeflowend timeflowendms timeflowendns timestampend lastswitched tlast")
    | _joined("flowend", _UNITS),
    words("timelast bidirectionallastseenms endtimestamp ltime"),
)
MOMENTS = words("ts time timestamp datetime epoch unixtime eventtime frametimeepoch stampinserted")
MOMENTS |= _joined("ts time timestamp datetime epoch", "utc s ms us ns")
DATE = (words("date"),)
# A record's time is the first of these that is set. `push` knows a file that it has seen by these times, so
# a new name goes at the end.
TIMES = (
    STARTS[0],
    MOMENTS,
    ENDS[0],
    words("tr received timereceived timereceivedns timestamparrival dateflowreceived"),
    *DATE,
    STARTS[1],
    ENDS[1],
    words("unixsecs timegenerated generatetime receivetime frametime"),
)

# The milliseconds in one unit of a duration, by its column's name.
DURATION_UNITS = {
    **dict.fromkeys(words("duration dur td durations durationsec durationseconds"), 1e3),
    **dict.fromkeys(words("elapsedtime elapsedtimesec"), 1e3),
    **dict.fromkeys(words("durationms durmsec flowdurationmilliseconds bidirectionaldurationms"), 1.0),
    **dict.fromkeys(words("durationus flowdurationmicroseconds"), 1e-3),
    **dict.fromkeys(words("durationns eventduration"), 1e-6),
}


def _port(side: str, tools: str) -> Tiers:
    ports = _joined(side, "port pt transportport l4port l4portid") | _joined("port l4 trns", side)
    return (ports | {f"{layer}{each}port" for layer in ("l4", "trns") for each in side.split()}, words(tools))


def _as(side: str, tools: str) -> Tiers:
    return (_joined(side, "as asn asnumber asasn") | _joined("as asn", side), words(tools))


# The columns that views are made of, other than the packets.
DETAILS = {
    "proto": (
        words(
            "proto pr prot pro ipproto ipprot ipprotocol protocolidentifier l4proto l4protocol l4protoname"
        ),
        words("networkiananumber protocolid protocolnum"),
        words("networktransport"),
        words("protocol transport"),
    ),
    "src_port": _port(_FROM, "sp sport spt idorigp porta srcendpointport"),
    "dst_port": _port(_TO, "dp dport dsport dpt idrespp portb dstendpointport"),
    "in_if": (
        words("inif inputsnmp ingressinterface ifacein iniface intfinput innetifindex"),
        words("in input"),
    ),
    "out_if": (
        words("outif outputsnmp egressinterface ifaceout outiface intfoutput outnetifindex"),
        words("out output"),
    ),
    "src_as": _as(_FROM, "sas bgpsourceasnumber"),
    "dst_as": _as(_TO, "das bgpdestinationasnumber"),
}
