"""What the operator should be told about an exporter."""

from typing import NamedTuple


class ExporterWarning(NamedTuple):
    kind: str  # one of a few fixed words, by which to limit how often it is logged
    text: str  # what is wrong and what to configure; it does not name the exporter


_TEXTS = {
    "undecodable": (
        "sent datagrams that are cut short, malformed, or not NetFlow v5, v9, IPFIX or sFlow v5; "
        "check its export version, and that its datagrams fit the path's MTU"
    ),
    "no_template": (
        "sent data without a template that fits and is current ({}), "
        "which is skipped until the template arrives; "
        "set its template refresh to 60 seconds or less"
    ),
    "bad_template": "sent a malformed template; unless it repeats the one before, its records are skipped",
    "swapped_rate": (
        "writes its sampling rate with the bytes in reverse order, as RouterOS 6 does, so {}; "
        "if that is wrong, set override_rate"
    ),
    "no_addresses": (
        "sent records without source and destination addresses ({}), which cannot be counted; "
        "have it export both IP addresses"
    ),
    "no_bytes": (
        "sent records without a byte count ({}), which cannot be counted; "
        "add a byte counter, such as octetDeltaCount, to its flow record"
    ),
    "unknown_rate": (
        "sent sampled records but no rate for them ({}), so their bytes are not scaled; "
        "have it export its sampler table and the sampler id, or set default_rate (for files, --default-rate)"
    ),
    "rate_change": (
        "went from sampling rate {}; if the rate only came late, "
        "have it send options data more often, or set default_rate (for files, --default-rate)"
    ),
    "both_directions": (
        "exports both ingress and egress records. That is right if it watches one interface, as softflowd "
        "does; otherwise flows count twice, so export one direction, "
        "or set direction: ingress (for files, --direction ingress)"
    ),
    "nat": (
        "translates addresses, so downloads count for its outside address; "
        "to count them for the real hosts, set nat: inside (for files, --nat inside)"
    ),
    "tunnels": (
        "carries mostly tunnels, which count for their two ends; "
        "to count the hosts inside, set tunnels: inner (for files, --tunnels inner)"
    ),
    "out_bytes": (
        "sends a second byte count (element 23) that is unlike the first and is not counted; if it is "
        "the reply, as from a Meraki MX, set out_bytes: reply (for files, --out-bytes reply)"
    ),
    "over_limit": "sent more than a limit allows ({}), and the excess is ignored",
}


def warning(kind: str, detail: str = "") -> ExporterWarning:
    return ExporterWarning(kind, _TEXTS[kind].format(detail))
