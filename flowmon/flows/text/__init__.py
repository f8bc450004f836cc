"""Flow records written as text: the output of flow tools, and CSV and JSON as people save them."""

from flowmon.flows.text.options import FileError, NoRecordsError, ReadOptions
from flowmon.flows.text.reader import read_text
from flowmon.flows.text.stream import ExporterRecords, StreamReader

__all__ = ["ExporterRecords", "FileError", "NoRecordsError", "ReadOptions", "StreamReader", "read_text"]
