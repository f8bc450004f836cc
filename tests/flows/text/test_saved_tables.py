"""CSV as people save it. Short files are read line by line and long ones are scanned, so both are tried."""

import codecs

import pytest

from flowmon.errors import FlowmonError
from flowmon.flows.text import lines
from tests.flows.reading import A, B, C, read, refusal

HEADER = "src,dst,bytes\n"
ROWS = f"{A},{B},1500\n{C},{A},40\n"
MANY = ROWS * 50


@pytest.fixture(params=[1, 60], ids=["short", "long"])
def repeats(request):
    return request.param


def expected(repeats):
    return {(A, B): 1500 * repeats, (C, A): 40 * repeats}


QUIETLY = {
    "plain": (HEADER, ROWS),
    "semicolons": ("src;dst;bytes\n", ROWS.replace(",", ";")),
    "tabs": ("src\tdst\tbytes\n", ROWS.replace(",", "\t")),
    "bars": ("src|dst|bytes\n", ROWS.replace(",", "|")),
    "spaces": ("src   dst  bytes\n", f"  {A}  {B}   1500\n{C} {A} 40 \n"),
    "markdown": (
        "```\n| src | dst | bytes |\n|:--|---|--:|\n",
        f"| {A} | {B} | 1500 |\n| {C} | {A} | 40 |\n",
    ),
    "spaces, with date and time apart": (
        "date time src dst bytes\n",
        "".join(f"2023-11-14 22:14:00 {row}\n" for row in ROWS.replace(",", " ").splitlines()),
    ),
    "crlf": ("src,dst,bytes\r\n", ROWS.replace("\n", "\r\n")),
    "cr": ("src,dst,bytes\r", ROWS.replace("\n", "\r")),
    "quoted": ('"src","dst","bytes"\n', f'"{A}","{B}","1500"\n"{C}", "{A}" ," 40"\n'),
    "padded": (" src , dst , bytes \n", f" {A} , {B} , 1500 \n{C},\u00a0{A},40\n"),
    "order and case": ("BYTES,Dst,SRC\n", f"1500,{B},{A}\n40,{A},{C}\n"),
    "words": ("Source IP,Destination Address,Total Bytes\n", ROWS),
    "ipfix names": ("sourceIPv4Address,destinationIPv4Address,octetDeltaCount\n", ROWS),
    "unit in the name": ("src_ip,dest_ip,Size (bytes)\n", ROWS),
    "hash before the header": ("# exported today\n#src,dst,bytes\n", ROWS),
    "excel's hint": ("sep=,\n" + HEADER, ROWS),
    "blank rows": ("\n" + HEADER, f"{A},{B},1500\n\n  \n,,\n{C},{A},40\n"),
    "comments": (HEADER, f"{A},{B},1500\n# the afternoon\n{C},{A},40\n"),
    "trailing separators": ("src,dst,bytes,\n", ROWS.replace("\n", ",\n")),
    "trailing separators in rows only": (HEADER, ROWS.replace("\n", ",\n")),
    "trailing separator in the header only": ("src,dst,bytes,\n", ROWS),
    "data frame": (",src,dst,bytes\n", f"0,{A},{B},1500.0\n1,{C},{A},40.0\n"),
    "separator in a quoted note": ("note,src,dst,bytes\n", f'"a,""b"",c",{A},{B},1500\n,{C},{A},40\n'),
    "line break in a note": ("src,dst,bytes,note\n", f'{A},{B},1500,"one\n\ntwo"\n{C},{A},40,\n'),
    "inch mark in a note": ("note,src,dst,bytes\n", f'19" rack,{A},{B},1500\n5" disk,{C},{A},40\n'),
    "label with a hash": ("note,src,dst,bytes\n", f"#1,{A},{B},1500\n#2,{C},{A},40\n"),
    "joined files": ("", f"\ufeff{HEADER}{A},{B},1500\n\ufeffbytes;src;dst\n40;{C};{A}\n"),
    "ports": (HEADER, f"{A}:443,{B}/32,1500\n[{C}]:53,::ffff:{A},40\n"),
    "zero-padded": (HEADER, "192.000.002.001,198.051.100.002,01500\n2001:0DB8:0:0:0:0:0:0003,192.0.2.1,40\n"),
    "a pair of columns for each family": (
        "IPV4_SRC_ADDR,IPV4_DST_ADDR,IPV6_SRC_ADDR,IPV6_DST_ADDR,IN_BYTES\n",
        f"{A},{B},::,::,1500\n0.0.0.0,0.0.0.0,{C},::ffff:{A},40\n",
    ),
    "times that are not needed": ("time,src,dst,bytes\n", f"noon,{A},{B},1500\n,{C},{A},40\n"),
}


@pytest.mark.parametrize("name", QUIETLY)
def test_reads_like_a_clean_file(name, repeats):
    header, rows = QUIETLY[name]
    result = read(header + rows * repeats)
    assert (result.sums, result.warnings) == (expected(repeats), [])


@pytest.mark.parametrize("name", QUIETLY)
def test_blocks_may_end_anywhere(name, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 17)
    header, rows = QUIETLY[name]
    assert read(header + rows * 17).sums == expected(17)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "marked utf-16-be"]
)
def test_encodings(encoding, repeats):
    text = "src\tdst\tbytes\tGröße\r\n" + f"{A}\t{B}\t1\u00a0500\té\r\n{C}\t{A}\t40\t€\r\n" * repeats
    mark = codecs.BOM_UTF16_BE if "marked" in encoding else b""
    assert read(mark + text.encode(encoding.split()[-1])).sums == expected(repeats)


@pytest.mark.parametrize("end", ["", "\n\n\n", "\n\x1a"])
def test_last_line(end, repeats):
    assert read(HEADER + (ROWS * repeats).rstrip() + end).sums == expected(repeats)


@pytest.mark.parametrize(
    ("above", "below", "first", "more"),
    [
        (f"Traffic from {A} to {B}\nRouter:,{A},\n\n", "", 1, " and 1 more"),
        ("Bytes by source and destination\n", "", 1, ""),
        ("Filter: src=any dst=any proto=tcp port=443 limit=9\n", "", 1, ""),
        ("Addresses,,Volume\n", "", 1, ""),
        ("", "Total,,1540\n", None, ""),
        ("", ",,1540\n", None, ""),
        ("", "TOTAL,all,1540\nflows,bytes\n2,1540\n", None, " and 2 more"),
        ("", f"(2 rows)\nExported from {A}\n", None, " and 1 more"),
    ],
)
def test_titles_and_totals_are_skipped_aloud(above, below, first, more, repeats):
    result = read(above + HEADER + ROWS * repeats + below)
    assert result.sums == expected(repeats)
    [warning] = result.warnings
    assert warning.startswith(f"flows, line {first or 2 * repeats + 2}{more}: skipped a title, total")


def test_subtotals_and_a_row_of_units(repeats):
    result = read(HEADER + ",,B\n" + (ROWS * repeats + "Subtotal,,1540\n") * 2)
    assert result.sums == expected(2 * repeats)
    assert "line 2 and 2 more" in result.warnings[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"#{A},{B},7", "commented out"),
        ("00:11:22:33:44:55,ff:ff:ff:ff:ff:ff,60", "without two IP addresses"),
        (f"{A},-,60", "without two IP addresses"),
        (f"{A},{B},-", "no byte count"),
    ],
)
def test_rows_that_count_nothing_are_named(row, cause):
    result = read(f"{HEADER}{MANY}{row}\n{MANY}")
    assert result.sums == expected(100)
    assert result.warnings[0].startswith("flows, line 102: ") and cause in result.warnings[0]


BROKEN = {
    f"{A},198.51.100.256,5": "column 'dst': '198.51.100.256' is not an IP address",
    "www.example.com,example.org,5": "column 'src': 'www.example.com' is not an IP address",
    f"192.0.2.0/24,{B},5": "'192.0.2.0/24' is not an IP address",
    f",{B},5": "column 'src': it is empty",
    f"{A},{B},": "column 'bytes': it is empty",
    f"{A},{B},-5": "'-5' is negative",
    f"{A},{B},NaN": "'NaN' is not a number",
    f"{A},{B},12.5": "'12.5' is not a whole number",
    f"{A},{B},5\0": r"'5\x00' is not a number",
    f"{A},{B},9223372036854775808": "over the limit",
    f"{A},{B},1,500": "4 fields where the header has 3; a number with a comma in it needs quotes",
    f"{A},{B},1,500,": "5 fields",
    f"{A},{B}": "2 fields where the header has 3",
    "192.0": "1 field",
    f'{A},{B},"5': "a quote is never closed",
}


@pytest.mark.parametrize("row", BROKEN)
@pytest.mark.parametrize(("before", "after"), [(0, 0), (1, 1), (60, 60), (60, 0)])
def test_a_broken_row_is_named_with_its_cause(row, before, after):
    message = refusal(f"{HEADER}{ROWS * before}{row}\n{ROWS * after}")
    assert message.startswith(f"flows, line {2 * before + 2}: ") and BROKEN[row] in message


def test_text_between_records_is_a_broken_record(repeats):
    assert refusal(f"{HEADER}{ROWS * repeats}connection lost\n{MANY}").startswith(
        f"flows, line {2 * repeats + 2}:"
    )


def test_a_last_row_of_words_is_no_footer():
    assert refusal(f"{HEADER}{ROWS}here,there,lots\n").startswith("flows, line 4: ")


def test_a_stray_quote_does_not_swallow_rows():
    rows = f'{A},{B},1,"oops\n{A},{B},2,\n{A},{B},3,"fine"\n'
    assert refusal("src,dst,bytes,note\n" + rows).startswith("flows, line 2: ")


def test_a_record_inside_a_quoted_note_is_not_counted():
    result = read("src,dst,bytes,note\n" + f'{A},{B},1,"was\n{A},{B},2,\nbefore"\n' * 60)
    assert result.sums == {(A, B): 60}
    assert "line 3 and 59 more" in result.warnings[0]


@pytest.mark.parametrize(
    ("separator", "counts", "total"),
    [
        (",", ['"1,234"', '"12,345,678"', "7"], 12_346_919),
        (",", ['"1,000"'], 1000),
        (",", ['"12,34,567"', '"1,234.00"'], 1_235_801),
        (",", ["1 234", "1\u202f000", "1'000", "１２"], 3246),  # noqa: RUF001
        (",", ["1.5e3", "2E+2", "+4", "12 B", "1 byte"], 1717),
        (",", ["100.000", "1500.000"], 1600),
        (",", ["100.000", "1.500.000"], 1_600_000),
        (";", ["1.234", "156.000"], 157_234),
        (";", ["100,000", "1.234,00"], 1334),
        (";", ["1,234", "5,000"], 6234),
        (",", ["9223372036854775807"], 2**63 - 1),
    ],
)
def test_spellings_of_counts(separator, counts, total):
    rows = [["src", "dst", "bytes"]] + [[A, B, count] for count in counts]
    result = read("\n".join(separator.join(row) for row in rows))
    assert (result.sums, result.warnings) == ({(A, B): total}, [])


@pytest.mark.parametrize(
    ("count", "total"), [("1.5 MB", 1_500_000), ("2KiB", 2048), ("1.23457E+11", 123457 * 10**6)]
)
def test_rounded_counts_get_a_warning(count, total):
    result = read(f"{HEADER}{A},{B},{count}\n")
    assert result.sums == {(A, B): total}
    assert "rounded" in result.warnings[0]


@pytest.mark.parametrize(
    ("content", "start", "cause"),
    [
        (f"{HEADER}{A},{B},7\n{A},{B},1.000\n", "line 3", "'1.000' is ambiguous"),
        (f"src;dst;bytes\n{A};{B};1,000\n", "line 2", "'1,000' is ambiguous"),
        (f"src;dst;bytes\n{A};{B};1.000.000\n{A};{B};1,000,000\n", "line 3", "does not fit"),
        (f"{HEADER}{A},{B},3 Mb\n", "line 2", "not a number"),
        (f"src,dst,bytes,Bytes\n{A},{B},1,2\n", "line 1", "(column 3) and 'Bytes' (column 4) could be bytes"),
        (f"Report\nsrc,dst,packets\n{ROWS}", "line 2", "no byte counts among 'src', 'dst', 'packets'"),
        (f"src,dst,Size (KB)\n{MANY * 2}", "line 1", "--columns bytes=NAME"),
        (f"#src,dst,packets\n{ROWS}", "line 1", "needs a count of bytes in each record"),
        (f"a,b,c\n{ROWS}", "line 1", "no source addresses or destination addresses or byte counts"),
        (f"7,{A},{B},9\n", "line 1", "--columns src=2,dst=3,bytes=NUMBER"),
        (f"7,{A},{B},9\n" + HEADER + ROWS, "line 1", "no header above this row"),
        ("Dear diary\n", "line 1", "found no header"),
    ],
)
def test_ambiguous_files_are_refused(content, start, cause):
    message = refusal(content)
    assert message.startswith(f"flows, {start}: ") and cause in message


def test_a_column_that_was_passed_over_is_named():
    result = read(f"src,dst,octets,bytes\n{A},{B},1,2\n")
    assert result.sums == {(A, B): 2}
    assert "read 'bytes' and not 'octets'" in result.warnings[0]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("client,server,n\n", "src=client,dst=Server,bytes=n"),
        ("client,server,n\n", "client,server,n"),
        ("client,server,n\n", "src=1,dst=2,bytes=3"),
        ("src,dst,n\n", "bytes=n"),
        ("dst,src,bytes\n", "src=dst,dst=src"),
        ("", "src=1, dst=2, bytes=3"),
        ("", "1,2,3"),
        ("", "src,dst,bytes"),
        (HEADER, "src,dst,bytes"),
    ],
)
def test_columns_by_name_or_number(header, columns, repeats):
    assert read(header + ROWS * repeats, columns=columns).sums == expected(repeats)


def test_columns_for_the_reverse_and_the_rate(repeats):
    result = read(
        "src,dst,up,down,n\n" + f"{A},{B},5,7,10\n" * repeats, columns="bytes=up,reverse=down,rate=n"
    )
    assert result.sums == {(A, B): 50 * repeats, (B, A): 70 * repeats}


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("bytes=nope", "found no 'nope' among"),
        ("time=nope", "found no 'nope' among"),
        ("src=dst", "two roles"),
        ("src=1,dst=2,bytes=9", "line 2: the row does not fit --columns"),
        ("colour=red", "--columns takes"),
        ("src=1,src=2", "--columns takes"),
        ("a,b", "--columns takes"),
    ],
)
def test_wrong_columns(columns, cause):
    with pytest.raises(FlowmonError, match=cause):
        read(HEADER + ROWS, columns=columns)


def test_a_header_alone_is_no_traffic():
    assert read(HEADER).sums == {}


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Bytes (MB)", 10**6),
        ("traffic_kb", 1000),
        ("TotalGiB", 2**30),
        ("MBytes", 10**6),
        ("Kilobytes sent", 1000),
        ("number", 1),
        ("smb_bytes", 1),
        ("KBPORT", 1),
        ("orbit", 1),
        ("uppers", 1),
    ],
)
def test_a_unit_in_a_column_s_name_scales_its_counts(name, unit):
    result = read(f"src,dst,{name}\n" + f"{A},{B},100\n" * 200, columns=f"bytes={name}")
    assert result.sums == {(A, B): 20_000 * unit}
    assert bool(result.warnings) == (unit > 1)


def test_each_column_has_its_unit_and_a_cell_s_own_wins():
    text = f"src,dst,up MB,down kB\n{A},{B},1.5,2\n{A},{B},7 B,0\n"
    assert read(text, columns="bytes=3,reverse=4").sums == {(A, B): 1_500_007, (B, A): 2000}
    as_json = f'{{"src": "{A}", "dst": "{B}", "mb": 0.25}}\n'
    assert read(as_json, columns="bytes=mb").sums == {(A, B): 250_000}


def test_megabytes_may_well_have_a_fraction():
    assert "ambiguous" in refusal(f"src;dst;MB\n{A};{B};1,500\n", columns="bytes=MB")


@pytest.mark.parametrize("name", ["Bits", "Traffic (Mb)", "kbit", "Mbps", "Bytes/s", "bytesPerSecond"])
def test_bits_and_rates_are_no_byte_counts(name):
    assert "bits or a rate" in refusal(f"src,dst,{name}\n{A},{B},100\n", columns=f"bytes={name}")


def test_a_spreadsheet_s_million_blank_rows():
    assert read(HEADER + ROWS + ",,\r\n" * 2**20).sums == expected(1)
