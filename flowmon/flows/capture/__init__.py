"""Records from pcap and pcapng files of export datagrams."""

from flowmon.flows.capture.pcap import CaptureError, is_capture
from flowmon.flows.capture.reader import NoExportsError, read_capture

__all__ = ["CaptureError", "NoExportsError", "is_capture", "read_capture"]
