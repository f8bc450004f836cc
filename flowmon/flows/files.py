"""Flow files of every kind, recognised by their content and read in bounded memory."""

import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import IO, TypeVar

from flowmon.flows import parquet
from flowmon.flows.capture import NoExportsError, is_capture, read_capture
from flowmon.flows.capture.packets import read_packets
from flowmon.flows.nfcapd import is_nfcapd, read_nfcapd
from flowmon.flows.paths import is_passed_over
from flowmon.flows.protocols import ExporterOptions
from flowmon.flows.records import Records
from flowmon.flows.replay import replayed
from flowmon.flows.text import FileError, NoRecordsError, ReadOptions, read_text
from flowmon.flows.unpacking import DAMAGE, checked, copy_block, seekable, unpacked
from flowmon.sketch.fileformat import MAGIC as SKETCH_MAGIC

__all__ = ["FileError", "NoRecordsError", "ReadOptions", "joined", "read_records", "unpacked"]

Item = TypeVar("Item")
Warn = Callable[[str], None]
NameInterfaces = Callable[[dict[int, str]], None]

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_SPREADSHEET = "a spreadsheet; save the sheet as CSV"
_IN_SPREADSHEETS = frozenset({"xl/workbook.xml", "xl/workbook.bin", "content.xml"})
_UNREADABLE = {
    SKETCH_MAGIC: "a sketch, which holds no records",
    b"\xd0\xcf\x11\xe0": _SPREADSHEET,
    b"\x04\x22\x4d\x18": "compressed with lz4; pipe it through `lz4cat` and name - as the file",
    b"7z\xbc\xaf\x27\x1c": "a 7-Zip archive; unpack it, and name the folder",
    b"\xde\xad\xbe\xef": "a binary SiLK file; pipe it through `rwcut` and name - as the file",
    b"\xcf\x10\x01\x03": "from flow-tools; pipe it through `flow-export -f2` and name - as the file",
}


def read_records(
    stream: IO[bytes],
    name: str,
    options: ReadOptions,
    warn: Warn,
    *,
    name_interfaces: NameInterfaces | None = None,
    in_archive: bool = False,
) -> Iterator[Records]:
    """The records of one file. `name` is for messages, and `stream` need not be seekable.

    `name_interfaces` is given the names that the exporters in a capture announce.
    """
    head, stream = unpacked(stream, name)
    for magic, what in _UNREADABLE.items():
        if head.startswith(magic):
            raise FileError(f"{name}: this is {what}")
    if head[257:263] in (b"ustar\0", b"ustar "):
        raise FileError(f"{name}: this is a tar archive; unpack it, and name the folder")
    if head.startswith(_ZIP):
        if in_archive:
            raise FileError(f"{name}: this is an archive or a spreadsheet inside an archive; unpack it")
        return joined(_read_zip(stream, name, options, warn, name_interfaces), warn)
    if is_capture(head):
        return _read_any_capture(stream, name, options, warn, name_interfaces)
    _warn_of_unused(options.exporter, name, warn)
    if is_nfcapd(head):
        return read_nfcapd(stream, name, options, warn)
    return (parquet.read_parquet if head.startswith(parquet.MAGIC) else read_text)(
        stream, name, options, warn
    )


def joined(files: Iterable[Iterable[Item]], warn: Warn) -> Iterator[Item]:
    """Several files as one. One whose records were all passed over is no error if others have some."""
    first: NoRecordsError | None = None
    has_records = False
    for file in files:
        try:
            for item in file:
                has_records = True
                yield item
        except NoRecordsError as error:
            if first:
                warn(str(error))
            first = first or error
    if first and not has_records:
        raise first
    if first:
        warn(str(first))


def _read_zip(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Warn, name_interfaces: NameInterfaces | None
) -> Iterator[Iterator[Records]]:
    """Each file in the archive, as in a folder."""
    with seekable(stream, name) as file:
        try:
            archive = zipfile.ZipFile(file)
            if not _IN_SPREADSHEETS.isdisjoint(archive.namelist()):
                raise FileError(f"{name}: this is {_SPREADSHEET}")
            members = [
                member
                for member in archive.infolist()
                if not member.filename.endswith("/")
                and not any(map(is_passed_over, member.filename.split("/")))
            ]
            if not members:
                raise FileError(f"{name}: the archive holds no flow files")
            for member in members:
                inner = f"{name}, {member.filename!r}"
                if member.flag_bits & 1:
                    raise FileError(f"{inner}: this is encrypted; unpack it")
                content = checked(archive.open(member).read, "zip", inner)
                yield read_records(
                    content, inner, options, warn, name_interfaces=name_interfaces, in_archive=True
                )
        except NotImplementedError as error:
            raise FileError(
                f"{name}: the archive uses what cannot be read here ({error}); unpack it"
            ) from None
        except (*DAMAGE, ValueError, EOFError):
            raise FileError(f"{name}: the zip archive is cut short or corrupt") from None


def _read_any_capture(
    stream: IO[bytes], name: str, options: ReadOptions, warn: Warn, name_interfaces: NameInterfaces | None
) -> Iterator[Records]:
    """Only its end shows that a capture holds no exports. It is then read again, from a copy if need be."""
    sampling, fields, exporter = options.sampling, options.fields, options.exporter
    if options.capture == "packets":
        yield from read_packets(stream, name, warn=warn, sampling=sampling, fields=fields, options=exporter)
        return
    with tempfile.TemporaryFile() as copy:
        is_copying = options.capture == "auto" and not stream.seekable()
        source = replayed(
            b"", lambda size: copy_block(stream, copy, name, size) if is_copying else stream.read(size)
        )
        try:
            for records in read_capture(
                source,
                name,
                warn=warn,
                sampling=sampling,
                fields=fields,
                options=exporter,
                name_interfaces=name_interfaces,
                offers_packets=options.capture == "auto",
            ):
                is_copying = False
                yield records
        except NoExportsError:
            if options.capture == "exports":
                raise
            again = copy if is_copying else stream
            again.seek(0)
            yield from _read_any_capture(again, name, replace(options, capture="packets"), warn, None)
            warn(f"{name}: holds no flow exports, so its packets were counted, each by its IP length")


def _warn_of_unused(given: ExporterOptions, name: str, warn: Warn) -> None:
    for setting in ("direction", "nat", "tunnels", "out_bytes"):
        if getattr(given, setting) != getattr(ExporterOptions(), setting):
            warn(f"{name}: --{setting.replace('_', '-')} applies only to captures, and this is none")
