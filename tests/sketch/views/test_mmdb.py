"""MMDB files from an independent writer, against the lookups of `maxminddb` itself."""

import random
from ipaddress import IPv4Address, IPv6Address, ip_network

import maxminddb
import mmdb_writer
import numpy as np
import pytest
from netaddr import IPSet

from flowmon import FlowmonError, FlowTable
from flowmon.sketch.views.mmdb import AsDatabase
from tests.sketch.views.traffic import listed

LAYOUTS = {
    "GeoLite2 and DB-IP": lambda number, name: {
        "autonomous_system_number": number,
        "autonomous_system_organization": name,
    },
    "IPinfo ASN": lambda number, name: {"asn": f"AS{number}", "name": name},
    "IPinfo Lite": lambda number, name: {"asn": f"AS{number}", "as_name": name, "country": "DE"},
}
PREFIXES = [
    "10.0.0.0/8",
    "10.1.2.0/23",
    "192.0.2.0/25",
    "192.0.2.255/32",
    "2001:db8::/32",
    "2001:db8::1:0/112",
]


def write_database(path, layout=LAYOUTS["GeoLite2 and DB-IP"], ip_version=6):
    writer = mmdb_writer.MMDBWriter(ip_version, "Test", ipv4_compatible=ip_version == 6)
    for number, prefix in enumerate(PREFIXES, 64500):
        if ip_version == 6 or ":" not in prefix:
            writer.insert_network(IPSet([prefix]), layout(number, f"Net {number}"))
    writer.to_db_file(str(path))
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("ip_version", "record_bits"), [(4, 24), (6, 24), (6, 28), (6, 32)])
def test_every_address_has_the_as_that_the_library_finds(
    tmp_path, monkeypatch, layout, ip_version, record_bits
):
    def set_record_size(writer):
        writer.record_size, writer.data_offset = record_bits, record_bits * 2 / 8 * writer._node_counter

    monkeypatch.setattr(mmdb_writer.TreeWriter, "_adjust_record_size", set_record_size)
    path, rng = write_database(tmp_path / "as.mmdb", LAYOUTS[layout], ip_version), random.Random(1)
    addresses = [IPv4Address(rng.getrandbits(32)), IPv6Address(rng.getrandbits(128))]
    for network in map(ip_network, PREFIXES):
        addresses += [network[0] - 1, network[0], network[-1], network[-1] + 1]
    database = AsDatabase(path)
    with maxminddb.open_database(path) as reader:
        assert reader.metadata().record_size == record_bits
        for address in addresses:
            record = reader.get(address) if address.version <= ip_version else None
            number = str(next(iter(record.values()))).removeprefix("AS") if record else None
            table = FlowTable(views=["src_as"], as_database=database)
            table.add(address, 0, 1)
            assert [key for view in table.views().values() for key in view.texts()] == [number] * bool(record)
    assert (database.name_of("64501"), database.name_of(1), database.name_of("unknown")) == (
        "Net 64501",
        None,
        None,
    )


def test_an_exported_as_wins_unless_it_is_zero(tmp_path):
    table = FlowTable(as_database=AsDatabase(write_database(tmp_path / "as.mmdb")))
    table.add(0, np.array([0x0A000001] * 3 + [1], np.uint32), [1, 2, 4, 8], dst_as=[7, 0, 2**32 - 1, 0])
    assert {key: row["bytes"] for key, row in listed(table.views()["dst_as"]).items()} == {
        "7": 1,
        "64500": 6,
        "0": 8,
    }


def test_other_files_are_refused(tmp_path):
    whole = write_database(tmp_path / "as.mmdb").read_bytes()
    for data in b"", b"\x1f\x8b compressed", whole[: len(whole) // 2], whole[-300:]:
        (tmp_path / "bad").write_bytes(data)
        with pytest.raises(FlowmonError, match=r"cannot use .* as an AS database"):
            AsDatabase(tmp_path / "bad")
    with pytest.raises(FlowmonError, match="has no AS numbers"):
        AsDatabase(write_database(tmp_path / "city.mmdb", lambda number, name: {"city": name}))
    with pytest.raises(FlowmonError, match="No such file"):
        AsDatabase(tmp_path / "absent")
