"""Records from pcap and pcapng files of export datagrams."""

from flowmon.flows.capture.pcap import CaptureError, is_capture
from flowmon.flows.capture.reader import NoExportsError, capture_decoder, decode_capture, read_capture

__all__ = [
    "CaptureError",
    "NoExportsError",
    "capture_decoder",
    "decode_capture",
    "is_capture",
    "read_capture",
]
