"""What the operator is told when certificates or tokens are wrong."""

import socket
import ssl
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from http.client import HTTPSConnection
from urllib.parse import urlsplit

import pytest
import trustme

from bench.processes import until
from flowmon.api.client import CollectorClient, CollectorError


def tls_files(folder, days, **more):
    authority, end = trustme.CA(), datetime.now(UTC).replace(microsecond=0) + timedelta(days)
    issued = authority.issue_cert("127.0.0.1", not_after=end)
    issued.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    authority.cert_pem.write_to_path(folder / "ca.pem")
    return {"cert_file": folder / "server.pem", "key_file": folder / "server.pem", **more}, end


@pytest.mark.parametrize(("days", "warning"), [(-1, "expired at"), (3, "expires at")])
def test_a_certificate_at_its_end_is_warned_of(serve, tmp_path, caplog, days, warning):
    files, end = tls_files(tmp_path, days)
    serve(tls=files)
    until(lambda: f"tls.cert_file {warning} {end:%Y-%m-%dT%H:%M:%S}Z" in caplog.text, "the warning")


def test_the_expiry_is_exported(serve, tmp_path, caplog):
    files, end = tls_files(tmp_path, 90)
    url, trust = serve(tls=files).url, ssl.create_default_context(cafile=tmp_path / "ca.pem")
    with closing(HTTPSConnection(urlsplit(url).netloc, context=trust)) as connection:
        connection.request("GET", "/metrics")
        lines = connection.getresponse().read().decode().splitlines()
    samples = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
    name = 'flowmon_collector_certificate_expiry_timestamp_seconds{file="cert_file"}'
    assert float(samples[name]) == end.timestamp() > time.time()
    assert "renew" not in caplog.text


def test_refused_handshakes_are_logged_once_for_each_cause(serve, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("flowmon.collector.http.tls._Connection.throttled._logged_at", {})
    url = serve(tls=tls_files(tmp_path, 90, client_ca_file=tmp_path / "ca.pem")[0]).url
    socket.create_connection(("127.0.0.1", urlsplit(url).port)).close()  # a probe is no fault
    clients = [
        CollectorClient(url.replace("https", "http")),
        CollectorClient(url),
        CollectorClient(url, ca_file=tmp_path / "ca.pem"),
    ]
    for client in clients * 3:
        with pytest.raises(CollectorError):
            client.get("/healthz")
    logged = [message for message in caplog.messages if "handshake" in message]
    assert len(logged) == 3
    for advice in ("speaks plain HTTP", "does not trust the CA", "has no certificate"):
        assert advice in caplog.text


def test_refused_tokens_are_logged_once_and_never_shown(serve, caplog):
    http = serve(tokens=[{"kind": "read", "token": "reader-0123456789abcdef"}])
    for number in range(30):
        assert http.get("/api/v1/routers", token=f"guess-{number}").status == 401
    logged = [message for message in caplog.messages if "refused" in message]
    assert logged == ["refused a request from 127.0.0.1: the token is not one of this collector's"]
