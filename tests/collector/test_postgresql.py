"""PostgreSQL as people have set it up."""

import socket
import time
from urllib.parse import urlsplit

import pytest

from flowmon.collector.settings import CollectorSettings
from flowmon.collector.state import open_state
from flowmon.collector.store.database import Database, _parse
from tests.collector.support import MONDAY, Store


def stores_and_answers(url):
    with Database(url) as database:
        store = Store(open_state(CollectorSettings(), database, time.time()))
        store.put("r", MONDAY, {1: 5})
        store.put("r", MONDAY + 60, {1: 7})
        return store.diff(f"r@{MONDAY}", f"r@{MONDAY + 60}").l1 == 2


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_a_database_in_another_encoding(postgres, encoding):
    import psycopg

    server, name = postgres.new_database().partition("?")[0], encoding.lower()
    with psycopg.connect(server, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} ENCODING {encoding} TEMPLATE template0")
    assert stores_and_answers(server.removesuffix("postgres") + name)


def test_of_several_hosts_the_one_that_answers_is_used(postgres):
    url = postgres.new_database()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        several = url.replace("@", f"@127.0.0.1:{deaf.getsockname()[1]},")
        assert stores_and_answers(several)
    name = Database(several).name
    assert str(urlsplit(url).port) in name and urlsplit(url).password not in name


@pytest.mark.parametrize(
    ("hosts", "host", "port"),
    [
        ("a,b", "a,b", "5432,5432"),
        ("u:p@a:1,[2001:db8::1]:2,c", "a,2001:db8::1,c", "1,2,5432"),
        ("%2Fvar%2Frun%2Fpostgresql", "/var/run/postgresql", "5432"),
    ],
)
def test_hosts_as_libpq_spells_them(hosts, host, port):
    url = _parse(f"postgresql://{hosts}/flows?sslmode=require")
    found = url.query["host"], url.query["port"], url.query["sslmode"], url.database
    assert found == (host, port, "require", "flows")
